"""The most probable unknowns of many series at once, and how sure they are."""

from dataclasses import dataclass

import numpy as np
from scipy.special import xlogy

from epivsi._types import Array
from epivsi.forecast._priors import Prior
from epivsi.forecast._runs import Run

_TAILS = 8.0  # degrees of freedom: one wild week, such as a backlog, is partly set aside
_ITERATIONS = 30
_HALVINGS = 4
_LONGEST_STEP = 1.0
_SETTLED = 0.02  # in -2 log posterior


@dataclass(frozen=True)
class Posterior:
    """Laplace's approximation. Each array's first axis is over locations.

    Attributes:
        theta: The unknowns.
        counts: The weekly counts that they give, (locations, targets, weeks).
        variance: Of the logarithm of `counts`.
        cost: -2 log evidence, up to a constant, by which priors are compared.
    """

    prior: Prior
    theta: Array
    counts: Array
    variance: Array
    cost: Array
    converged: Array


def posterior(run: Run, prior: Prior, mean: Array, observed: Array, theta: Array) -> Posterior:
    """Gauss-Newton from `theta`, with a step of its own length for each series.

    With theta = mean + L z it minimises |z|^2 plus the sum over weeks of (nu + 1) log(1 + d / nu),
    where d is the deviance of a count of mean m and variance dispersion m + (noise m)^2.
    On a mesh the misfit is the PDE's, while the ODEs' sensitivities steer the steps.
    """
    snapshot, factor = run.snapshot, prior.factor(run.knots, run.start.stay)
    dispersion, window = snapshot.dispersion[:, None], snapshot.window
    size = dispersion / np.square(prior.noise[: len(dispersion)])[:, None]

    def assess(z: Array) -> tuple[Array, Array, Array]:
        counts = run.counts(mean + z @ factor.T)
        y, m = observed, counts[..., :window]
        deviance = xlogy(y, y / m) - (y + size) * np.log((y + size) / (m + size))
        tempered = 1 + 2 * deviance / (dispersion * _TAILS)
        return (_TAILS + 1) * np.log(tempered).sum(axis=(1, 2)) + (z * z).sum(1), counts, tempered

    z = np.linalg.solve(factor, (theta - mean).T).T
    cost, counts, tempered = assess(z)
    active = np.ones(len(z), dtype=bool)
    for _ in range(_ITERATIONS):
        jacobian = run.sensitivities(mean + z @ factor.T)[1] @ factor
        m = counts[..., :window]
        weights = (1 + 1 / _TAILS) / tempered * m / (dispersion * (1 + m / size))
        rows = jacobian[:, :, :window].reshape(len(z), -1, len(factor))
        weighted = rows.swapaxes(1, 2) * weights.reshape(len(z), 1, -1)
        hessian = weighted @ rows + np.eye(len(factor))
        descent = weighted @ (observed / m - 1).reshape(len(z), -1, 1) - z[..., None]
        step = np.linalg.solve(hessian, descent)[..., 0]
        active &= (step * descent[..., 0]).sum(axis=1) > _SETTLED
        if not active.any():
            break
        step /= (np.abs(step @ factor.T).max(axis=1, keepdims=True) / _LONGEST_STEP).clip(1.0)
        step[~active] = 0.0
        for _ in range(_HALVINGS):
            trial = assess(z + step)
            worse = active & ~(trial[0] < cost)
            if not worse.any():
                break
            step[worse] /= 2
        else:
            step[worse] = 0.0
            trial = assess(z + step)
        active &= trial[0] < cost - _SETTLED
        z, (cost, counts, tempered) = z + step, trial
    variance = ((jacobian @ np.linalg.inv(hessian)[:, None]) * jacobian).sum(axis=-1)
    cost = cost + np.linalg.slogdet(hessian)[1] + np.log1p(observed / size).sum(axis=(1, 2))
    return Posterior(prior, mean + z @ factor.T, counts, variance, cost, ~active)
