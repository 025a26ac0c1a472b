"""The movement that the counts make likeliest."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from epivsi.epidemic.elimination import RegionalFit
from epivsi.epidemic.fitting._assembly import Start
from epivsi.epidemic.fitting._effects import without_effects
from epivsi.epidemic.fitting._movement import Candidates, chances
from epivsi.epidemic.fitting._problem import Problem
from epivsi.epidemic.fitting._terms import DECISIVE, absent_terms
from epivsi.epidemic.tables._solution import QUANTILE
from epivsi.inference import Status
from epivsi.models import LogSpline
from epivsi.results import TermEvidence


class Choice(NamedTuple):
    """`rejected` has the transport terms' evidence, if diffusion was tried and lost.

    The searches of those that were `stopped` early did not reach their greatest evidence.
    """

    fit: RegionalFit
    selected: str
    log_evidence: dict[str, float]
    stopped: list[str]
    rejected: dict[str, TermEvidence]


def choose_movement(
    problem: Problem, candidates: Candidates, base: Start, pilot: float, kinds: list[str]
) -> Choice:
    """Collective. `base` has no movement, and all the regional effects that the fit may have.

    `pilot` is its evidence.
    """
    fits: dict[str, RegionalFit] = {}

    def rival() -> float:
        return max((fit.evidence for fit in fits.values()), default=-np.inf)

    def offer(kind: str, fit: RegionalFit) -> None:
        if kind not in fits or fit.evidence > fits[kind].evidence:
            fits[kind] = fit.without_matrices()

    if "none" in kinds:
        offer("none", problem.explore("Trying no movement", *candidates.start("none", base)))
    floor, plain = max(rival(), pilot), set()
    for kind, start in _plain_starts(problem, candidates, base, kinds):
        title = f"Trying {_named(kind)} without regional effects"
        fit = problem.explore(title, *problem.approach(title, *start), rival=max(rival(), floor))
        if fit.evidence > max(rival(), floor):
            plain.add(kind)
        offer(kind, fit)
    # Where a fit without regional effects has led, they are tried from there, if it wins.
    for kind in (kind for kind in kinds if kind not in {*plain, "none"}):
        best = [Start.of(fit) for fit in fits.values() if fit.evidence == rival() and not plain]
        start = candidates.start(kind, base, *best[:1])
        offer(kind, problem.explore(f"Trying {_named(kind)}", *start, rival=rival()))
    if _likeliest(fits) == "diffusion" and "none" in fits:
        # A hot spot within a region burns out early, which mimics an outflow.
        uneven = candidates.at_rest(Start.of(fits["diffusion"]))
        offer("none", problem.explore("Trying uneven regions", *uneven, rival=rival()))
    close = [kind for kind, fit in fits.items() if fit.evidence > rival() - DECISIVE]
    for kind in close * (len(close) > 1):
        fit = problem.search(f"Refining {_named(kind)}", *Start.of(fits[kind]))
        fits[kind] = fit.without_matrices()
    evidence, selected, rejected = (
        {k: fit.evidence for k, fit in fits.items()},
        _likeliest(fits),
        {},
    )
    if selected != "diffusion" and "diffusion" in fits:
        rejected = _rejected_transport(problem, fits["diffusion"], chances(evidence)["diffusion"])
    stopped = [kind for kind, fit in fits.items() if fit.status == Status.OUTCLASSED]
    return Choice(fits[selected], selected, evidence, stopped, rejected)


def _plain_starts(
    problem: Problem, candidates: Candidates, base: Start, kinds: list[str]
) -> Iterator[tuple[str, Start]]:
    """Regional effects can take up a front, and a search that starts from them may never let go."""
    if kinds != ["none"] and (base.posterior.unknowns.fields or base.posterior.likelihood.spells):
        plain = without_effects(problem, base)
        plain.posterior.unknowns.by_region(plain.x)[:] = 0.0
        yield from ((kind, candidates.start(kind, plain)) for kind in reversed(kinds))


def _named(kind: str) -> str:
    return "no movement" if kind == "none" else kind


def _likeliest(fits: dict[str, RegionalFit]) -> str:
    return max(fits, key=chances({kind: fit.evidence for kind, fit in fits.items()}).__getitem__)


def _rejected_transport(
    problem: Problem, fit: RegionalFit, chance: float
) -> dict[str, TermEvidence]:
    """The transport terms' evidence, where diffusion lost and has the posterior `chance`.

    A search that was stopped early says nothing of how large they could be.
    """
    unknowns, rates = fit.posterior.unknowns, problem.model.transport_rates
    if fit.status == Status.OUTCLASSED:
        return {k: {"inclusion_frequency": float(chance)} for k in rates if k in unknowns.structure}
    found = absent_terms(problem, fit)
    for name in (name for name in rates if name in unknowns.active and name in unknowns.structure):
        place = unknowns.indices(name)[:1]
        limit = fit.point.x[place[0]] + QUANTILE * np.sqrt(fit.curvature.covariance(place)[0, 0])
        limit = np.exp(limit) if isinstance(unknowns.structure[name], LogSpline) else limit
        found[name] = {"inclusion_frequency": 1.0, "upper_limit": float(limit)}
    for known in found.values():
        known["inclusion_frequency"] *= float(chance)
    return {name: found[name] for name in rates if name in found}
