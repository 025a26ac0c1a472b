"""Inside a kernel: inputs from the control points to the nodes, and their slopes back.

The reactions want one input of several nodes in a register. Gathering that from k is slow, so each
node's inputs are interpolated as a row, and a square of such rows is transposed.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from epivsi._types import Array
from epivsi.solver._control_points import corners
from epivsi.solver._lanes import REGISTER, Value, Variable, loop, transposed, when
from epivsi.solver._memory import Doubles, Indices, Scratch, Span


def packed(basis: sparse.csr_array) -> tuple[Array, Array]:
    """Each node's control points and weights, in the fewest corners: none for a uniform basis."""
    basis = basis.copy()
    basis.eliminate_zeros()
    points, weights = corners(basis)
    count = 0 if basis.shape[1] == 1 else np.diff(basis.indptr).max(initial=1)
    return points[:, :count].copy(), weights[:, :count].copy()


def corners_of(points: Indices, weights: Doubles, count: int, i: Any) -> list[tuple[Any, Any]]:
    """Node i's control points and their weights, from the `packed` arrays."""
    entries = [i * count + corner for corner in range(count)]
    return [(points[entry], weights[entry]) for entry in entries] or [(0, 1.0)]


def _runs(columns: Sequence[int]) -> list[Span]:
    """Spans of at most a register that cover the sorted `columns`."""
    if not columns:
        return []
    near = [j for j in columns if j < columns[0] + REGISTER]
    return [Span(near[0], near[-1] - near[0] + 1), *_runs(columns[len(near) :])]


class Coefficients:
    """The `used` columns of k, (control points, inputs). With no `corners` it has one row."""

    def __init__(
        self, k: Doubles, points: Indices, weights: Doubles, corners: int, used: Sequence[int]
    ) -> None:
        self._k, self._points, self._weights, self._used = k, points, weights, used
        self.corners, self._uniform = corners, {j: k[j] for j in used}

    def corners_of(self, i: Any) -> list[tuple[Any, Any]]:
        return corners_of(self._points, self._weights, self.corners, i)

    def at(self, nodes: Span) -> dict[int, Value]:
        if not self.corners:
            return self._uniform
        if nodes.width == 1:
            return {j: self._interpolated(nodes.start, j) for j in self._used}
        inputs: dict[int, Value] = {}
        for run in _runs(self._used):
            rows = [self._interpolated(nodes.start + n, run) for n in range(REGISTER)]
            square = [row.take(j % run.width for j in range(REGISTER)) for row in rows]
            inputs |= dict(enumerate(transposed(square)[: run.width], run.start))
        return inputs

    def _interpolated(self, i: Any, columns: int | Span) -> Value:
        first, *others = (weight * self._k[a, columns] for a, weight in self.corners_of(i))
        return sum(others, first)


class Slopes:
    """The transpose of `Coefficients`: it adds to the `varied` columns of `gradient`."""

    def __init__(
        self, coefficients: Coefficients, gradient: Doubles, varied: Sequence[int]
    ) -> None:
        self._coefficients, self._gradient, self._varied = coefficients, gradient, varied
        self._totals = {} if coefficients.corners else {j: Variable(REGISTER) for j in varied}

    def add(self, nodes: Span, slopes: Sequence[Value]) -> None:
        """Take the slope by each varied input at these nodes."""
        by_input = dict(zip(self._varied, slopes, strict=True))
        if self._totals:
            for j, total in self._totals.items():
                total += by_input[j] * (nodes.width / REGISTER)  # a lone node fills every lane
        elif nodes.width == 1:
            self._scatter(nodes.start, list(by_input.items()))
        elif runs := _runs(self._varied):
            rows, zero = Scratch(len(runs), REGISTER, REGISTER), Variable(REGISTER)
            for r, run in enumerate(runs):
                square = [by_input.get(run.start + j, zero) for j in range(REGISTER)]
                for n, row in enumerate(transposed(square)):
                    rows[r, n, Span(0, REGISTER)] = row
            for n in loop(0, REGISTER):
                parts = [(run, rows[r, n, Span(0, run.width)]) for r, run in enumerate(runs)]
                self._scatter(nodes.start + n, parts)

    def finish(self) -> None:
        for j, total in self._totals.items():
            self._gradient[j] += total.folded(1)

    def _scatter(self, i: Any, parts: Sequence[tuple[Any, Value]]) -> None:
        for a, weight in self._coefficients.corners_of(i):
            with when(~weight.equals(0.0)):
                for columns, slopes in parts:
                    self._gradient[a, columns] += weight * slopes
