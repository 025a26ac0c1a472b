"""Normal equations with the local unknowns eliminated."""

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from epivsi._types import Array


class NormalEquations:
    """(hessian + diag(extra)) dx = force, reduced to the first `shared` unknowns.

    `reduced` is the Schur complement: the curvature in the shared coefficients when the local
    unknowns are free to follow. Only those few then need the constrained solve.
    """

    def __init__(self, hessian: Array, shared: int, extra: Array | float = 0.0) -> None:
        self._shared = shared
        extra = extra + 1e-12 * np.diag(hessian)
        local = hessian[shared:, shared:].copy()
        local[np.diag_indices_from(local)] += extra[shared:]
        self._factor = cho_factor(local.T, overwrite_a=True, check_finite=False)
        self._following = self._solve_local(hessian[shared:, :shared])
        reduced = hessian[:shared, :shared] - hessian[:shared, shared:] @ self._following
        self.reduced = (reduced + reduced.T) / 2 + np.diag(extra[:shared])

    def reduce(self, force: Array) -> Array:
        return force[: self._shared] - self._following.T @ force[self._shared :]

    def complete(self, dc: Array, force: Array) -> Array:
        """The whole dx, given its shared part."""
        return np.concatenate([dc, self._solve_local(force[self._shared :]) - self._following @ dc])

    def _solve_local(self, force: Array) -> Array:
        return cho_solve(self._factor, force, check_finite=False)
