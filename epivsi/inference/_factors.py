"""Dense symmetric matrices by Cholesky's factors."""

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotri, dpotrs

from epivsi._types import Array

_ROUNDING = 1e-11  # of the diagonal, so that what nothing determines stays where it is


def upper_root(matrix: Array) -> Array:
    """R with R'R = `matrix`, of which only the lower triangle is read."""
    if not matrix.size:
        return matrix
    root, failed = dpotrf(matrix.T)
    if failed:
        raise np.linalg.LinAlgError("The matrix is not positive definite.")
    return root


def solved(root: Array, right: Array) -> Array:
    return dpotrs(root, right)[0] if right.size else right


def inverse_of(root: Array) -> Array:
    if not root.size:
        return root
    upper = dpotri(root)[0]
    inverse = upper + upper.T
    inverse[np.diag_indices(len(root))] /= 2
    return inverse


class Factored:
    """A precision matrix, with the `outer` unknowns last, so that one factor also holds them.

    `size` is the diagonal before any cancellation, which sets the scale of the rounding errors.
    """

    def __init__(self, matrix: Array, outer: Array, size: Array | None = None) -> None:
        self._inner = np.setdiff1d(np.arange(len(matrix)), outer)
        self._order = np.append(self._inner, outer)
        size = np.diag(matrix) if size is None else size
        ordered = matrix[self._order][:, self._order]
        ordered[np.diag_indices(len(matrix))] += _ROUNDING * size[self._order] + 1e-100
        self._root = upper_root(ordered)
        self.half_log_det = float(np.log(np.diag(self._root)[: len(self._inner)]).sum())

    def solve(self, right: Array) -> Array:
        solution = np.empty_like(right)
        solution[self._order] = solved(self._root, right[self._order])
        return solution

    def covariance(self, places: Array) -> Array:
        picked = np.zeros((len(self._order), len(places)))
        picked[places, np.arange(len(places))] = 1.0
        return self.solve(picked)[places]

    def inverses(self) -> tuple[Array, Array]:
        """The covariance with the outer unknowns held, and the whole of it."""
        count, back = len(self._inner), np.argsort(self._order)
        held, last = np.zeros(self._root.shape), np.eye(len(back), len(back) - count, -count)
        held[:count, :count] = inverse_of(self._root[:count, :count])
        held = held[back][:, back]
        columns = solved(self._root, last @ self._root[count:, count:].T)[back]
        return held, held + columns @ columns.T
