"""The symbols of a form that derivatives are taken by, and their values theta as one vector."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from dolfinx import fem

from epivsi._types import Array
from epivsi.solver.forms._dofs import Dofs
from epivsi.solver.forms._time_grid import TimeGrid


@dataclass(frozen=True, eq=False)
class Control:
    """A Function, whose part of theta is its values; or a Constant.

    A Constant's part is its values at the `knots`, or their logarithms if it is `positive`.
    """

    symbol: Any
    dofs: Dofs
    knots: TimeGrid = TimeGrid()  # noqa: RUF009
    positive: bool = False

    @property
    def is_field(self) -> bool:
        return isinstance(self.symbol, fem.Function)

    def weights(self, t: float) -> Array:
        weights = np.ones(1)
        if self.knots.steps:
            (steps,), (near,) = self.knots.stencils(np.array([t]))
            weights = np.bincount(steps, near, self.dofs.size)
        return weights

    def value(self, own: Array, t: float) -> Array:
        """The symbol's, for its own part of theta or of a block of them."""
        if self.is_field:
            return own
        return np.exp(self.weights(t) @ own) if self.positive else self.weights(t) @ own


class Controls:
    """Each rank's theta is primal, and a gradient by it is dual. The constants come first."""

    def __init__(self, controls: Sequence[Control]) -> None:
        self._all = sorted(controls, key=lambda control: control.is_field)
        ends = np.cumsum([0, *(control.dofs.size for control in self._all)])
        self.slices = {c.symbol: slice(*ends[i : i + 2]) for i, c in enumerate(self._all)}
        self.size, self._time = int(ends[-1]), 0.0
        self._constants = [control for control in self._all if not control.is_field]
        self._shared = int(ends[len(self._constants)])

    def __iter__(self) -> Iterator[Control]:
        return iter(self._all)

    def __contains__(self, symbol: Any) -> bool:
        return symbol in self.slices

    def assign(self, theta: Array) -> None:
        """Give the symbols these values. Call `advance` next."""
        self._theta = theta
        for control in self._all[len(self._constants) :]:
            control.symbol.x.array[:] = theta[self.slices[control.symbol]]

    def advance(self, t: float) -> None:
        self._time = t
        for control in self._constants:
            control.symbol.value = control.value(self._theta[self.slices[control.symbol]], t)

    def slope(self, rows: int, by_symbol: Mapping[Any, Any]) -> "Slope":
        """From a sparse derivative by each Function and a column by each Constant, at this time."""
        used = [control for control in self._constants if control.symbol in by_symbol]
        columns, chain = np.empty((rows, len(used))), np.zeros((len(used), self._shared))
        for i, control in enumerate(used):
            scale = float(control.symbol.value) if control.positive else 1.0
            columns[:, i] = by_symbol[control.symbol]
            chain[i, self.slices[control.symbol]] = scale * control.weights(self._time)
        fields = (c.symbol for c in self._all if c.is_field and c.symbol in by_symbol)
        return Slope(columns, chain, [(self.slices[f], by_symbol[f]) for f in fields])


@dataclass(frozen=True, eq=False)
class Slope:
    """A derivative by theta: `columns` @ `chain` for the constants, and a matrix for each field."""

    columns: Array
    chain: Array
    fields: Sequence[tuple[slice, Any]]

    def __bool__(self) -> bool:
        return bool(len(self.chain) or self.fields)

    def __matmul__(self, block: Array) -> Array:
        product = self.columns @ (self.chain @ block[: self.chain.shape[1]])
        for part, matrix in self.fields:
            product += matrix @ block[part]
        return product

    def pull(self, weights: Array, gradient: Array) -> None:
        """Add the transpose times a block of `weights` to `gradient`."""
        gradient[: self.chain.shape[1]] += self.chain.T @ (self.columns.T @ weights)
        for part, matrix in self.fields:
            gradient[part] += matrix.T @ weights
