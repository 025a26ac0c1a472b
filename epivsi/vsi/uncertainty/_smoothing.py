"""The strengths of the fields' priors, chosen from the data."""

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.optimize import minimize

from epivsi._types import Array
from epivsi.vsi.uncertainty._resamples import Resamples

_DRAWS = 64
_REACH = 4.0  # the furthest that a log strength moves on one linearisation
_RANGE = (1e-3, 1e6)  # in the misfit's units


def choose_strengths(resamples: Resamples) -> dict[str, float]:
    """Minimise Mallows' Cp, the expected misfit to fresh counts, on the linearised fit.

        Cp = misfit(x) + 2 mean over draws of f' H^-1 f,    f = J' e

    The errors e are independent from day to day: a lasting departure is what a field is for.
    Leaving out weeks would not do: a cumulative count remembers the weeks before it.
    The shared coefficients are held, as they do not depend much on the fields' smoothness.
    """
    optimum, shared = resamples.optimum, resamples.unknowns.shared
    prior, z = optimum.problem.prior, optimum.x[shared:]
    parts = {part: (root.T @ root)[shared:, shared:].tocoo() for part, root in prior.roots.items()}
    parts = {part: matrix for part, matrix in parts.items() if not part.endswith(" end")}
    base = parts.pop("first state") * prior.strength("first state")
    gram = optimum.linearisation.gram[shared:, shared:]
    # Not the adjoint's gradient: with a grouped Jacobian, it could promise a negative misfit.
    slope = -resamples.residual_force()[shared:]
    noise = resamples.noise_forces(_DRAWS, lasting=False)[shared:]

    scale = 0.03 * optimum.value  # so that the first step of the search is of order one

    def risk(logs: Array) -> tuple[float, Array]:
        terms = [np.exp(log) * part for log, part in zip(logs, parts.values(), strict=True)]
        precision = sum(terms, base).tocoo()
        hessian = gram.copy()
        hessian[precision.row, precision.col] += precision.data
        factor = cho_factor(hessian.T, overwrite_a=True, check_finite=False)
        step = cho_solve(factor, -slope - precision @ z, check_finite=False)
        spread = cho_solve(factor, noise, check_finite=False)
        bias = cho_solve(factor, precision @ (z + step), check_finite=False)
        value = step @ (2 * slope + gram @ step) + 2 * np.vdot(noise, spread) / noise.shape[1]
        gradient = [
            2 * bias @ (term @ (z + step)) - 2 * np.vdot(spread, term @ spread) / noise.shape[1]
            for term in terms
        ]
        return value / scale, np.array(gradient) / scale

    start = np.log([prior.strength(part) for part in parts])
    limits = np.log(np.multiply(_RANGE, prior.unit))
    bounds = np.clip(start[:, None] + [-_REACH, _REACH], *limits)
    options = {"maxfun": 15, "ftol": 1e-4}
    best = minimize(risk, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
    return dict(zip(parts, np.exp(best.x).tolist(), strict=True))
