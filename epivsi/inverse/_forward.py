"""From the unknowns, through the form, to the means of the data."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse

from epivsi._types import Array
from epivsi.inverse._layout import Layout
from epivsi.inverse.data import Data
from epivsi.solver.forms import FormModel, Run, Slope, TimeGrid

_BLOCK = 10_000_000  # the state's unknowns times the columns that are carried through it at once
_FEWEST_COLUMNS = 25


@dataclass(frozen=True, eq=False)
class Tape:
    """`readings` has, for each set of data, its means' derivatives by its series' values."""

    x: Array
    run: Run
    outputs: Array
    readings: Sequence[sparse.csr_array]

    @cached_property
    def by_step(self) -> dict[int, list[tuple[int, Array, sparse.csr_array]]]:
        """The sets of data that read each step: which, their rows, and those rows by channel."""
        found, first = dict[int, list[Any]](), 0
        for which, reading in enumerate(self.readings):
            entries = reading.tocoo()
            width = reading.shape[1] // (self.run.grid.steps + 1)
            steps, channels = np.divmod(entries.col, width)
            order = np.argsort(steps, kind="stable")
            for at in (
                np.split(order, np.flatnonzero(np.diff(steps[order])) + 1) if len(order) else []
            ):
                rows, place = np.unique(entries.row[at], return_inverse=True)
                matrix = sparse.csr_array(
                    (entries.data[at], (place, channels[at])), (len(rows), width)
                )
                found.setdefault(int(steps[at[0]]), []).append((which, first + rows, matrix))
            first += reading.shape[0]
        return found


class FormForward:
    """The core's `Forward`. All is collective, and the outputs are the same on every rank."""

    def __init__(
        self, model: FormModel, layout: Layout, data: Sequence[Data], grid: TimeGrid
    ) -> None:
        self.model, self.layout, self.data, self.grid = model, layout, data, grid
        self._recent: list[Tape] = []

    def on(self, grid: TimeGrid) -> "FormForward":
        return FormForward(self.model, self.layout, self.data, grid)

    def by_data(self, *arrays: Array) -> Iterator[tuple[Any, ...]]:
        """Each set of data, with its part of each of these arrays over the outputs."""
        ends = np.cumsum([each.size for each in self.data])[:-1]
        return zip(self.data, *(np.split(array, ends) for array in arrays), strict=True)

    def run(self, x: Array) -> Tape:
        """The last two runs are kept, since the search comes back to the better of them."""
        known = [tape for tape in self._recent if np.array_equal(tape.x, x)]
        self._recent = [tape for tape in self._recent if tape not in known][-1:]
        self._recent.append(known[0] if known else self._new_run(x))
        return self._recent[-1]

    def jvp(self, tape: Tape, directions: Array) -> Array:
        return self.pushed(tape, self.layout.local(directions))

    def vjp(self, tape: Tape, weights: Array) -> Array:
        return self.layout.of_dual(self.pulled(tape, weights[:, None])[:, 0])

    def pushed(self, tape: Tape, directions: Array) -> Array:
        """The outputs' changes for a primal block of changes to the unknowns."""
        changes = np.zeros((len(tape.outputs), directions.shape[1]))
        for part in self._parts(directions.shape[1]) if tape.by_step else []:
            some = np.ascontiguousarray(directions[:, part])
            for step, of_state in self.model.tangents(tape.run, some):
                for which, rows, reading in tape.by_step.get(step, []):
                    by_state, by_theta = self._slopes(self.data[which])
                    channels = by_state @ of_state + by_theta @ some
                    changes[rows, part] += reading @ channels
                if step == max(tape.by_step):
                    break
        return self.layout.summed(changes)

    def pulled(self, tape: Tape, weights: Array) -> Array:
        """The dual gradients of a block of weighted sums of the outputs."""
        gradients = np.zeros((self.layout.controls.size, weights.shape[1]))
        for part in self._parts(weights.shape[1]) if tape.by_step else []:
            gradients[:, part] = self._pulled(tape, weights[:, part])
        return gradients

    def _pulled(self, tape: Tape, weights: Array) -> Array:
        gradient = np.zeros((self.layout.controls.size, weights.shape[1]))

        def of_state(step: int) -> Array:
            parts = []
            for which, rows, reading in tape.by_step.get(step, []):
                by_state, by_theta = self._slopes(self.data[which])
                channels = reading.T @ weights[rows]
                by_theta.pull(channels, gradient)
                parts.append(by_state.T @ channels)
            return (
                sum(parts[1:], parts[0])
                if parts
                else np.zeros((self.model.dofs.size, weights.shape[1]))
            )

        self.model.adjoint(tape.run, max(tape.by_step), of_state, gradient)
        return gradient

    def _new_run(self, x: Array) -> Tape:
        grid, data = self.grid, self.data
        series = [np.zeros((grid.steps + 1, each.gather.shape[0])) for each in data]

        def visit(step: int) -> bool:
            for each, values in zip(data, series, strict=True):
                values[step] = self.layout.summed(each.gather @ each.pointwise.values())
            return all(d.has_enough(s[: step + 1], grid) for d, s in zip(data, series, strict=True))

        with np.errstate(all="ignore"):
            run = self.model.run(self.layout.local(x), grid, visit)
            if run.failure or not all(np.isfinite(values).all() for values in series):
                return Tape(x, run, np.full(sum(each.size for each in data), np.nan), [])
            means, readings = zip(
                *(d.read(s, grid) for d, s in zip(data, series, strict=True)), strict=True
            )
        return Tape(x, run, np.concatenate(means), readings)

    def _slopes(self, data: Data) -> tuple[Any, Slope]:
        """Of its channels, at the symbols' present values: by the state, and by the unknowns."""
        u, controls, count = self.model.u, self.layout.controls, data.gather.shape[0]
        found = data.pointwise.derivatives({u, *controls.slices})
        found = {symbol: data.gather @ part for symbol, part in found.items()}
        by_state = found[u] if u in found else sparse.csr_array((count, self.model.dofs.size))
        return by_state, controls.slope(count, found)

    def _parts(self, columns: int) -> list[slice]:
        widest = max(_BLOCK // self.model.dofs.total, _FEWEST_COLUMNS)
        edges = np.linspace(0, columns, -(-columns // widest) + 1).astype(int)
        return [slice(*ends) for ends in pairwise(edges)]
