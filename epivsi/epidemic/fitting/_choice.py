"""The movement that the counts make likeliest."""

from typing import NamedTuple

import numpy as np

from epivsi.epidemic.elimination import Laplace
from epivsi.epidemic.fitting._assembly import varied
from epivsi.epidemic.fitting._first_guess import Proposal
from epivsi.epidemic.fitting._movement import chances, fit_candidates
from epivsi.epidemic.fitting._problem import Problem
from epivsi.epidemic.fitting._terms import absent_terms
from epivsi.epidemic.tables._solution import QUANTILE
from epivsi.models import LogSpline
from epivsi.regression import Path
from epivsi.results import TermEvidence


class Choice(NamedTuple):
    """`rejected` has the transport terms' evidence, if diffusion was tried and lost."""

    fit: Laplace
    selected: str
    log_evidence: dict[str, float]
    paths: dict[str, Path]
    rejected: dict[str, TermEvidence]


def choose_movement(
    problem: Problem, proposal: Proposal, base: Laplace, kinds: list[str], declared: bool
) -> Choice:
    """Collective. `base` has no movement; with `declared`, the user's own model has its mixing."""
    fits: dict[str, Laplace] = {}
    evidence: dict[str, float] = {}
    paths: dict[str, Path] = {}
    for kind, fit, path in fit_candidates(problem, proposal, base, kinds, declared):
        fits[kind], evidence[kind] = fit.without_matrices(), fit.log_evidence
        paths |= path
        del fit
    if _likeliest(evidence) == "diffusion" and "none" in evidence:
        # A hot spot within a region burns out early, which mimics an outflow.
        uneven = varied(problem, base, domain=problem.geography.blocks)
        still = problem.search("Trying uneven regions", *uneven, rival=evidence["diffusion"])
        if still.log_evidence > evidence["none"]:
            fits["none"], evidence["none"] = still.without_matrices(), still.log_evidence
        del still
    selected, rejected = _likeliest(evidence), {}
    if selected != "diffusion" and "diffusion" in fits:
        rejected = _rejected_transport(
            problem, fits.pop("diffusion"), chances(evidence)["diffusion"]
        )
    return Choice(fits[selected], selected, evidence, paths, rejected)


def _likeliest(evidence: dict[str, float]) -> str:
    return max(evidence, key=chances(evidence).__getitem__)


def _rejected_transport(problem: Problem, fit: Laplace, chance: float) -> dict[str, TermEvidence]:
    """The transport terms' evidence, where diffusion lost and has the posterior `chance`."""
    unknowns, found = fit.posterior.unknowns, absent_terms(problem, fit)
    for name in (name for name in problem.model.transport_rates if name in unknowns.active):
        if name in unknowns.structure:
            place = unknowns.indices(name)[:1]
            limit = fit.point.x[place[0]] + QUANTILE * np.sqrt(
                fit.equations.covariance(place)[0, 0]
            )
            limit = np.exp(limit) if isinstance(unknowns.structure[name], LogSpline) else limit
            found[name] = {"inclusion_frequency": 1.0, "upper_limit": float(limit)}
    for known in found.values():
        known["inclusion_frequency"] *= float(chance)
    return {name: found[name] for name in problem.model.transport_rates if name in found}
