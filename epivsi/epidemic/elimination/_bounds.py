"""The Gauss-Newton step, held to the unknowns' bounds and to the range of the linear model."""

import numpy as np
from scipy.optimize import nnls

from epivsi._types import Array
from epivsi.epidemic.dynamics._unknowns import Unknowns
from epivsi.epidemic.elimination._normal import NormalEquations

_LONGEST = 2.0  # the most that a logarithm moves in one step
_DEEPEST = 0.8  # the share of itself that a constant may lose in one step


class BoundedSolver:
    """Solves the normal equations while holding the bounds that the `step` from x runs into.

    `held` is the part of the step that only takes x onto those bounds.
    """

    def __init__(
        self, unknowns: Unknowns, equations: NormalEquations, x: Array, gradient: Array
    ) -> None:
        self._unknowns, self._equations, self.held = unknowns, equations, np.zeros_like(x)
        self.step = free = -equations.solve(gradient)
        self._normals = self._responses = np.zeros((len(free), 0))
        places, bounds, limits = unknowns.constraints
        rows = np.zeros((len(bounds), unknowns.coefficients))
        rows[:, places], reach = bounds, np.eye(unknowns.coefficients)[unknowns.logarithms]
        limits = np.concatenate([limits - bounds @ x[places], *-_ranges(unknowns)])
        rows, shared = np.vstack([rows, reach, -reach]), slice(unknowns.coefficients)
        if not ((shortfall := limits - rows @ free[shared]) > 0).any():
            return
        # The dual problem: the least push along the bounds' normals that mends the step.
        gram = rows @ equations.covariance(np.arange(unknowns.coefficients)) @ rows.T
        scale = np.sqrt(np.diag(gram))
        root = np.linalg.cholesky(gram / np.outer(scale, scale) + 1e-10 * np.eye(len(gram)))
        push = nnls(root.T, np.linalg.solve(root, shortfall / scale), maxiter=50 * len(gram))[0]
        self._normals = np.zeros((len(free), np.count_nonzero(push)))
        self._normals[shared] = (rows / scale[:, None])[push > 0].T
        self._responses = equations.solve(self._normals)
        self.step = free + self._responses @ push[push > 0]
        self.held = self.step + self.solve(gradient)

    def solve(self, right: Array) -> Array:
        """The solution that leaves those bounds as they are."""
        free = self._equations.solve(right)
        if not self._normals.size:
            return free
        push = np.linalg.lstsq(self._normals.T @ self._responses, self._normals.T @ free)[0]
        return free - self._responses @ push

    def tempered(self, step: Array, gradient: Array) -> Array:
        """A linear model can ask a logarithm to move much too far, above all in a quiet region."""
        moves = step[self._unknowns.logarithms]
        step = step / np.max(np.array([-moves, moves]) / _ranges(self._unknowns), initial=1.0)
        shorter = self._equations.damped_by_region(step, _LONGEST)
        return shorter if shorter @ gradient < step @ gradient / 2 else step


def stepped(unknowns: Unknowns, x: Array, dx: Array) -> Array:
    """x + dx to first order, within the bounds.

    Counts are linear in a constant such as a coupling, and so it moves by its share dx of itself.
    """
    after, places = x + dx, unknowns.amplitudes
    after[places] = x[places] + np.log1p(dx[places].clip(-(1 + _DEEPEST) / 2))
    return unknowns.feasible(after)


def _ranges(unknowns: Unknowns) -> Array:
    """How far down, and how far up, each shared logarithm's step may go."""
    down = np.where(np.isin(unknowns.logarithms, unknowns.amplitudes), _DEEPEST, _LONGEST)
    return np.array([down, np.full(len(down), _LONGEST)])
