"""Whether a single region's shocks are independent or last: the evidence has a peak for each."""

from dataclasses import replace

import numpy as np

from epivsi._types import Array
from epivsi.epidemic.elimination import RegionalFit
from epivsi.epidemic.fitting._problem import Problem
from epivsi.epidemic.reports import SHOCK_MEMORY


def with_likelier_shocks(problem: Problem, fit: RegionalFit) -> RegionalFit:
    """Search again from the other peak where a series' errors speak for it, and keep the higher."""
    posterior, point = fit.posterior, fit.point
    swapped: dict[str, float] = {}
    likelihood, strengths = posterior.likelihood, posterior.prior.strengths
    for series, used, places in zip(
        likelihood.series, likelihood.used, likelihood.places, strict=True
    ):
        brief, lasting = f"{series.name} shock", f"{series.name} lasting shock"
        if lasting not in strengths or used.sum() < 3:
            continue
        due = series.expected(point.outputs, point.x[places.parameters])[used].clip(0.0)
        memory = _memory(np.log((series.counts[used] + 0.5) / (due + 0.5)))
        if (memory > SHOCK_MEMORY / 2) != (strengths[lasting] > strengths[brief]):
            swapped |= {brief: strengths[lasting], lasting: strengths[brief]}
    if not swapped:
        return fit
    other = replace(posterior, prior=posterior.prior.knowing(swapped))
    other_fit = problem.explore("Trying other shocks", other, point.x, rival=fit.evidence)
    return max(fit, other_fit, key=lambda found: found.evidence)


def _memory(errors: Array) -> float:
    """The correlation of each error's rank with the next one's, which a backlog cannot sway."""
    ranks = errors.argsort().argsort() - (len(errors) - 1) / 2
    return float(ranks[1:] @ ranks[:-1] / (ranks @ ranks))
