"""The optimisers, each a stage of a training schedule."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotrs

from epivsi._types import Array
from epivsi.errors import InputError

if TYPE_CHECKING:
    from epivsi.nn.ude._objective import Objective

_PATIENCE = 5
_TRIES = 3
_PROBE = 0.1


@dataclass(frozen=True)
class Stage:
    """What the optimisers share.

    Args:
        steps: The most steps that a member takes.
        window: The share of each member's targets that is fitted, from the start.
        bias_weight: The weight of the learning biases' penalty.
        target: A member stops once its data loss is below this ...
        bias_target: ... and its penalty is below this.
    """

    steps: int
    _: KW_ONLY
    window: float = 1.0
    bias_weight: float = 1.0
    target: float = 0.0
    bias_target: float = np.inf

    def __post_init__(self) -> None:
        if self.steps < 0 or not 0 < self.window <= 1:
            raise InputError(f"A stage needs steps >= 0 and a window in (0, 1], unlike {self}.")

    def run(self, objective: "Objective", z: Array, members: Array) -> tuple[Array, Array]:
        """Improve the rows `members` of z in place.

        Returns, for every row, the steps taken and whether it stopped of its own accord.
        """
        raise NotImplementedError

    def _reached(self, objective: "Objective", residuals: Array) -> Array:
        loss, penalty = objective.parts(residuals)
        return (loss < self.target) & (penalty < self.bias_target)


@dataclass(frozen=True)
class Adam(Stage):
    """Adam, keeping each member's best point. It is for leaving a random start."""

    learning_rate: float = 0.02

    def run(self, objective: "Objective", z: Array, members: Array) -> tuple[Array, Array]:
        steps, settled = np.zeros(len(z), int), np.zeros(len(z), bool)
        for batch in _batches(members, objective.solver.batch):
            point, lowest = z[batch], np.full(len(batch), np.inf)
            mean, square = np.zeros((2, *point.shape))
            # The learning rate is in units of theta, whatever an unknown's reach.
            rate = self.learning_rate / np.maximum(objective.reach[batch], 1.0)
            for k in range(1, self.steps + 1):
                residuals, jacobian = objective.linearise(point, batch)
                total = objective.total(residuals, point, batch)
                better = (total < lowest) & ~settled[batch]
                z[batch[better]], lowest[better] = point[better], total[better]
                steps[batch] += ~settled[batch]
                settled[batch] |= better & self._reached(objective, residuals)
                if settled[batch].all():
                    break
                gradient = (residuals[:, None] @ jacobian)[:, 0]
                gradient += objective.ridge[batch, None] * point
                mean += 0.1 * (gradient - mean)
                square += 0.001 * (gradient**2 - square)
                point -= rate * mean / (1 - 0.9**k) / (np.sqrt(square / (1 - 0.999**k)) + 1e-12)
        return steps, settled


@dataclass(frozen=True)
class GaussNewton(Stage):
    """Levenberg-Marquardt with geodesic acceleration, each member with its own damping.

    A member stops when five steps lower its objective by less than the share `tolerance`, and
    then leaves the batch, so that the work is in proportion to the members still moving.
    """

    tolerance: float = 0.01

    def run(self, objective: "Objective", z: Array, members: Array) -> tuple[Array, Array]:
        steps, settled = np.zeros(len(z), int), np.zeros(len(z), bool)
        damping = np.full(len(z), np.nan)
        history = np.full((self.steps, len(z)), np.inf)
        for k in range(self.steps):
            for batch in _batches(members, objective.solver.batch):
                residuals, history[k, batch] = _improve(objective, z, damping, batch)
                settled[batch] = self._reached(objective, residuals)
            steps[members] += 1
            if k >= _PATIENCE:
                earlier = history[k - _PATIENCE, members]
                settled[members] |= history[k, members] > (1 - self.tolerance) * earlier
            members = members[~settled[members] & np.isfinite(history[k, members])]
            if not members.size:
                break
        return steps, settled


def _improve(objective: "Objective", z: Array, damping: Array, batch: Array) -> tuple[Array, Array]:
    """One step, in place; returns the new residuals and objective."""
    residuals, jacobian = objective.linearise(z[batch], batch)
    total = objective.total(residuals, z[batch], batch)
    ridge = objective.ridge[batch]
    systems = [_Normal(rows) for rows in jacobian]
    sizes = np.array([system.size for system in systems])
    total[~np.isfinite(sizes)] = np.inf
    first = np.where(np.isnan(damping[batch]), 1e-3 * sizes + total, damping[batch])
    damping[batch] = np.maximum(first, 1e-14 * sizes + 1e-300)
    waiting = np.flatnonzero(np.isfinite(total))
    for _ in range(_TRIES):
        if not waiting.size:
            break
        members, here = batch[waiting], z[batch[waiting]]
        solvers = [systems[i].factor(damping[batch[i]] + ridge[i]) for i in waiting]
        pulls = zip(solvers, residuals[waiting], ridge[waiting, None] * here, strict=True)
        velocity = np.array([solve(r, pull) for solve, r, pull in pulls])
        linear = np.array([jacobian[i] @ v for i, v in zip(waiting, velocity, strict=True)])
        probed = objective.residuals(here + _PROBE * velocity, members)
        curvature = ((probed - residuals[waiting]) / _PROBE - linear) / _PROBE
        bend = np.array([solve(r, 0.0) for solve, r in zip(solvers, curvature, strict=True)])
        gentle = np.linalg.norm(bend, axis=1) < 0.75 * np.linalg.norm(velocity, axis=1)
        trial = here + velocity + np.where(gentle[:, None], bend, 0.0)
        outcome = objective.residuals(trial, members)
        reached = objective.total(outcome, trial, members)
        promised = objective.total(residuals[waiting] + linear, here + velocity, members)
        gain = (total[waiting] - reached) / (total[waiting] - promised)
        good = reached < total[waiting]
        factor = np.where(gain > 0.6, 0.2, np.where(gain > 0.25, 0.7, 1.5))
        damping[members] *= np.where(good, factor, 5.0)
        z[members[good]] = trial[good]
        residuals[waiting[good]], total[waiting[good]] = outcome[good], reached[good]
        waiting = waiting[~good]
    return residuals, total


class _Normal:
    """Solves (J'J + shift) d = -(J'r + pull), through JJ' if that is the smaller matrix."""

    def __init__(self, jacobian: Array) -> None:
        self._used = jacobian.any(1)
        rows = self._rows = jacobian if self._used.all() else jacobian[self._used]
        self._wide = 0 < rows.shape[0] < rows.shape[1]
        self._gram = rows @ rows.T if self._wide else rows.T @ rows
        self.size = np.trace(self._gram)

    def factor(self, shift: float) -> Callable[[Array, Array | float], Array]:
        shifted = self._gram.copy()
        shifted.flat[:: len(shifted) + 1] += shift
        root, rows = dpotrf(shifted.T, overwrite_a=True, clean=False)[0], self._rows

        def solve(residuals: Array, pull: Array | float) -> Array:
            if not self._wide:
                return -dpotrs(root, residuals[self._used] @ rows + pull)[0]
            drift = np.broadcast_to(-pull / shift, rows.shape[1])
            return drift - dpotrs(root, residuals[self._used] + rows @ drift)[0] @ rows

        return solve


def _batches(members: Array, size: int) -> list[Array]:
    return [members[first : first + size] for first in range(0, len(members), size)]
