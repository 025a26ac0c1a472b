"""One Levenberg-Marquardt step for each member of a batch."""

from typing import TYPE_CHECKING

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotrs

from epivsi._types import Array

if TYPE_CHECKING:
    from epivsi.nn.ude._objective import Objective

_TRIES = 3
_PROBE = 0.1
_EXCHANGES = 8


def improve(objective: "Objective", z: Array, damping: Array, batch: Array) -> tuple[Array, Array]:
    """Update the rows `batch` of z and `damping`; returns their residuals and objective.

    The step follows the valley's curve to second order (Transtrum and Sethna's geodesic
    acceleration), which one more solve gives by a finite difference.
    """
    residuals, jacobian = objective.linearise(z[batch], batch)
    total, ridge = objective.total(residuals, z[batch], batch), objective.ridge[batch]
    models = [_Linearised(objective, *pair) for pair in zip(residuals, jacobian, strict=True)]
    sizes = np.array([model.size for model in models])
    total[~np.isfinite(sizes)] = np.inf
    first = np.where(np.isnan(damping[batch]), 1e-3 * sizes + total, damping[batch])
    damping[batch] = np.maximum(first, 1e-14 * sizes + 1e-300)
    waiting = np.flatnonzero(np.isfinite(total))
    for _ in range(_TRIES):
        if not waiting.size:
            break
        members, here = batch[waiting], z[batch[waiting]]
        shifts, pulls = damping[batch] + ridge, ridge[:, None] * z[batch]
        velocity = np.array([models[i].step(shifts[i], pulls[i]) for i in waiting])
        linear = np.array([jacobian[i] @ v for i, v in zip(waiting, velocity, strict=True)])
        probed = objective.residuals(here + _PROBE * velocity, members)
        curvature = ((probed - residuals[waiting]) / _PROBE - linear) / _PROBE
        bend = np.array([models[i].solve(r, 0.0) for i, r in zip(waiting, curvature, strict=True)])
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


class _Linearised:
    """One member's objective with r + J d in place of its residuals."""

    def __init__(self, objective: "Objective", residuals: Array, jacobian: Array) -> None:
        self._counted, self._residuals, self._jacobian = objective.counted, residuals, jacobian
        self._select(self._counted(residuals))
        self.size = np.trace(self._gram)

    def step(self, shift: float, pull: Array) -> Array:
        """The d that minimises |r + J d|^2 + shift |d|^2 + 2 pull . d.

        Rules that the step would break join the system, and those that it would obey leave.
        """
        for exchange in range(_EXCHANGES, -1, -1):
            shifted = self._gram.copy()
            shifted.flat[:: len(shifted) + 1] += shift
            self._root, self._shift = dpotrf(shifted.T, overwrite_a=True, clean=False)[0], shift
            step = self.solve(self._residuals, pull)
            counted = self._counted(self._residuals + self._jacobian @ step)
            if not exchange or (counted == self._used).all():
                break
            # Rules leave only in the first exchanges; otherwise the sets can cycle.
            counted = counted if exchange > _EXCHANGES // 2 else counted | self._used
            if (counted == self._used).all():
                break
            self._select(counted)
        return step

    def solve(self, residuals: Array, pull: Array | float) -> Array:
        """-(J'J + shift)^-1 (J'r + pull), through JJ' where that is the smaller matrix."""
        rows, residuals = self._rows, residuals[self._used]
        if not self._wide:
            return -dpotrs(self._root, residuals @ rows + pull)[0]
        drift = np.zeros(rows.shape[1]) - pull / self._shift
        return drift - dpotrs(self._root, residuals + rows @ drift)[0] @ rows

    def _select(self, used: Array) -> None:
        rows = self._jacobian if used.all() else self._jacobian[used]
        self._used, self._rows, self._wide = used, rows, rows.shape[0] < rows.shape[1]
        self._gram = rows @ rows.T if self._wide else rows.T @ rows
