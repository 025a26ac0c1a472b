"""Doubtful terms, settled by the evidence.

The regression proposes. A term stays if the counts are clearly likelier with it than without, and
one that was dropped returns on the same condition. Its support is its posterior probability, from
even odds.
"""

from collections.abc import Collection
from itertools import combinations

import numpy as np
from scipy.special import expit, log_ndtr, ndtri_exp

from epivsi.epidemic.elimination import RegionalFit
from epivsi.epidemic.fitting._assembly import Start, varied
from epivsi.epidemic.fitting._first_guess import necessary_rates
from epivsi.epidemic.fitting._problem import Problem
from epivsi.models import Constant, Expansion, LogSpline
from epivsi.regression import confounded_rates
from epivsi.results import Overlap, TermEvidence
from epivsi.solver import Points

WORTHWHILE = np.log(3.0)  # a Bayes factor below this is barely worth a mention (Jeffreys 1961)
DECISIVE = np.log(100.0)  # beyond which no refit is needed to be sure


def settle_terms(
    problem: Problem, fit: RegionalFit, kept: Collection[str]
) -> tuple[RegionalFit, dict[str, TermEvidence]]:
    """Collective: the fit with the terms that the evidence keeps, besides those `kept` anyway."""
    odds: dict[str, float] = {}
    for _ in range(2):
        fit = _pruned(problem, fit, {*kept, *necessary_rates(problem)}, odds)
        absent = absent_terms(problem, fit)
        wanted = [
            k
            for k, e in absent.items()
            if e["inclusion_frequency"] > expit(WORTHWHILE) and k not in odds
        ]
        if not (wanted := [name for name in wanted if "confounded_with" not in absent[name]]):
            break
        constants = dict.fromkeys(wanted, Constant().over(problem.days))
        fit = problem.explore("Putting terms back", *varied(problem, Start.of(fit), constants))
    else:
        absent = absent_terms(problem, fit)
    found: dict[str, TermEvidence] = {}
    for name in _present(problem, fit):
        necessary = name in necessary_rates(problem)
        log_odds = _without_refit(fit, name) if necessary else _linearised(fit, name)
        found[name] = {"inclusion_frequency": float(expit(odds.get(name, log_odds)))}
    for name in absent.keys() & odds.keys():
        absent[name]["inclusion_frequency"] = float(expit(odds[name]))
    return fit, found | absent


def absent_terms(problem: Problem, fit: RegionalFit) -> dict[str, TermEvidence]:
    """Collective: each eliminated term put back as a constant, on the linearised fit."""
    model, unknowns = problem.model, fit.posterior.unknowns
    spatial = not isinstance(fit.posterior.forward.space, Points)
    named = [*(model.rates if spatial else model.reaction_rates), problem.dynamics.importation]
    names = [k for k in named if k and k in unknowns.structure and not unknowns.structure[k].size]
    if not names:
        return {}
    wider = RegionalFit.at(
        *varied(problem, Start.of(fit), dict.fromkeys(names, Constant().over(problem.days)))
    )
    places = wider.posterior.unknowns.indices(*names)
    precision = np.linalg.pinv(wider.curvature.covariance(places), 0.0, hermitian=True)
    gradient = wider.posterior.gradient(wider.point) + wider.log_det_gradient
    pull = precision @ -wider.curvature.solve(gradient)[places]
    found: dict[str, TermEvidence] = {}
    for name, force, information in zip(names, pull, np.diag(precision).clip(1e-100), strict=True):
        sd, z, signed = (
            information**-0.5,
            force * information**-0.5,
            model.parameter(name).lower < 0,
        )
        # The upper 5% point of a normal that is cut off at -z, unless the rate may be negative.
        quantile = -ndtri_exp(np.log(0.05) + (0.0 if signed else log_ndtr(z)))
        found[name] = {
            "inclusion_frequency": float(expit(_log_odds(z, signed) - fit.unit_cost)),
            "upper_limit": float(sd * (z + quantile)),
        }
        if rivals := _confounded_with(problem, fit, name):
            found[name]["confounded_with"] = rivals
    return found


def overlaps(fit: RegionalFit, rates: Collection[str]) -> list[Overlap]:
    """For each pair of rates, the correlation between the errors of their mean levels."""
    unknowns = fit.posterior.unknowns
    covariance = fit.curvature.covariance(np.arange(unknowns.coefficients))
    means = {}
    for name in rates:
        course, means[name] = unknowns.structure[name], np.zeros(unknowns.coefficients)
        means[name][unknowns.indices(name)] = course.matrix(np.linspace(0, course.span)).mean(
            axis=0
        )
    sds = {name: np.sqrt(w @ covariance @ w) for name, w in means.items()}
    return [
        {"rates": [a, b], "overlap": float(abs(means[a] @ covariance @ means[b]) / sds[a] / sds[b])}
        for a, b in combinations(rates, 2)
    ]


def _pruned(
    problem: Problem, fit: RegionalFit, kept: set[str], odds: dict[str, float]
) -> RegionalFit:
    """Refit without each doubtful term, the weakest first; `odds` gains their log Bayes factors."""
    while True:
        free = [k for k in _present(problem, fit) if problem.model.parameter(k).removable]
        doubts = {k: _linearised(fit, k) for k in free if k not in kept and k not in odds}
        if not doubts or doubts[name := min(doubts, key=doubts.__getitem__)] > DECISIVE:
            return fit
        simpler = varied(problem, Start.of(fit), {name: Expansion(problem.days)})
        if np.isinf(simpler[0].trial(simpler[1]).value):
            odds[name] = np.inf
            continue
        without = problem.explore(f"Trying without {name}", *simpler, rival=fit.evidence)
        odds[name] = fit.evidence - without.evidence
        if odds[name] < WORTHWHILE:
            fit = without.ended(without.status, fit.iterations + without.iterations)


def _present(problem: Problem, fit: RegionalFit) -> list[str]:
    structure, names = fit.posterior.unknowns.structure, problem.model.rates
    names += tuple(filter(None, [problem.dynamics.importation]))
    return [name for name in names if name in structure and structure[name].size]


def _linearised(fit: RegionalFit, name: str) -> float:
    """The log Bayes factor for a term, from how far its size lies from zero."""
    unknowns = fit.posterior.unknowns
    places, course = unknowns.indices(name), unknowns.structure[name]
    size = np.ones(course.size) if isinstance(course, LogSpline) else fit.point.x[places]
    wald = size @ np.linalg.pinv(fit.curvature.covariance(places), 1e-14, hermitian=True) @ size
    signed = unknowns.model.parameter(name).lower < 0
    return _log_odds(np.sqrt(max(wald, 0.0)), signed) - fit.unit_cost


def _without_refit(fit: RegionalFit, name: str) -> float:
    """The log likelihood ratio against a rate of zero, which no other rate could make up for."""
    posterior, x = fit.posterior, fit.point.x.copy()
    course = posterior.unknowns.structure[name]
    x[posterior.unknowns.indices(name)] = -100.0 if isinstance(course, LogSpline) else 0.0
    return (
        float(np.nan_to_num(posterior.trial(x).misfit, nan=np.inf))
        - fit.point.misfit
        - fit.unit_cost
    )


def _log_odds(z: float, signed: bool) -> float:
    """Savage and Dickey's ratio for an estimate z SDs from zero, but for the prior's width."""
    return float(z**2 / 2 + (0.0 if signed else np.log(2.0) + log_ndtr(z)))


def _confounded_with(problem: Problem, fit: RegionalFit, name: str) -> list[str]:
    """The rates whose changes in time can mimic this one exactly."""
    model, structure = problem.model, fit.posterior.unknowns.structure
    hidden = bool(problem.counts.hidden) or "recovered" in problem.outbreak.unreported
    # Where a compartment goes unreported, even a fixed rate's flow is free to follow.
    free = [
        k for k in model.reaction_rates if (structure[k].size > 1 if k in structure else hidden)
    ]
    cycle = confounded_rates(dict.fromkeys([*free, name], Expansion(1, (0, 1))), model.directions)
    rivals = [other for other in cycle if other != name and other in structure]
    return rivals if name in cycle else []
