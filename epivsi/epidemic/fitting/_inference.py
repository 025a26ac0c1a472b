"""From a problem to its posterior: propose terms, refine, choose the movement, settle doubts."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import cast

import numpy as np

from epivsi._progress import progress
from epivsi.epidemic.dynamics import Courses, FirstState, Forward, Unknowns
from epivsi.epidemic.elimination import Laplace
from epivsi.epidemic.fitting._assembly import posterior_of, varied, with_settled_step
from epivsi.epidemic.fitting._choice import choose_movement
from epivsi.epidemic.fitting._courses import (
    first_vector,
    flexible_rates,
    importation_course,
    regional_courses,
    shared_courses,
)
from epivsi.epidemic.fitting._domain import Domain
from epivsi.epidemic.fitting._first_guess import (
    Proposal,
    driving_compartments,
    first_state,
    propose,
)
from epivsi.epidemic.fitting._problem import Problem
from epivsi.epidemic.fitting._terms import settle_terms
from epivsi.epidemic.reports import CumulativeLeastSquares, ReportLikelihood
from epivsi.regression import Path
from epivsi.results import TermEvidence
from epivsi.solver import Points

_WALK_DAYS = 14.0  # over which a diffusion's reach is held against the mesh's size
_ROUGH = 30.0  # times the tolerance, for a search that only has to come near

# Carries a finished fit further, as `nn` does by putting networks into its posterior.
type Extension = Callable[[Problem, Laplace], Laplace]


def as_it_is(problem: Problem, fit: Laplace) -> Laplace:
    return fit


@dataclass(frozen=True)
class Inference:
    """The posterior, and what was learnt on the way to it."""

    fit: Laplace
    paths: dict[str, Path]
    movement: str
    step_error: float
    log_evidence: dict[str, float] = field(default_factory=dict)
    terms: dict[str, TermEvidence] = field(default_factory=dict)


def infer(
    problem: Problem, movements: list[str], declared: list[str], cumulative: bool
) -> Inference:
    """Collective. `declared` names the movement's rates that the user's own model has.

    With `cumulative`, the terms that the raw counts settle are then refitted by least squares.
    """
    with progress("Identifying terms"):
        proposal = propose(problem)
    base, step_error = _without_movement(problem, proposal, rough=movements[0] != "none")
    own, base = problem.dynamics.coupling in declared, base.without_matrices()
    fit, selected, evidence, paths, diffusing = choose_movement(
        problem, proposal, base, movements, own
    )
    spatial, geography = not isinstance(fit.posterior.forward.space, Points), problem.geography
    moving = [k for k in problem.model.transport_rates if k in fit.posterior.unknowns.active]
    fit, terms = settle_terms(problem, fit, moving if len(moving) == 1 and not own else [])
    if spatial and (domain := _final_domain(problem, fit)).space is not fit.posterior.forward.space:
        title = "Refining on the mesh" if domain.spatial else "Refining"
        fit = problem.search(title, *varied(problem, fit, domain=domain))
    if cumulative:
        fields: Courses | None = (
            {} if geography.mesh and problem.settings.rates == "uniform" else None
        )
        likelihood = CumulativeLeastSquares.of(problem.counts, apart=not geography.mesh)
        fit = problem.search(
            "Least squares", *varied(problem, fit, likelihood=likelihood, fields=fields)
        )
    return Inference(
        fit, proposal.stages.paths | paths, selected, step_error, evidence, terms | diffusing
    )


def _final_domain(problem: Problem, fit: Laplace) -> Domain:
    """The mesh, unless it is too coarse for the diffusion, which its own smearing would drown."""
    unknowns, geography = fit.posterior.unknowns, problem.geography
    assert geography.mesh is not None
    moving = [name for name in problem.model.transport_rates if name in unknowns.active]
    if fit.posterior.forward.space is geography.meshed.space:
        return geography.meshed
    if not moving:
        return geography.regional
    D = max(
        unknowns.curve(name, fit.point.x, np.arange(problem.days + 1.0)).mean() for name in moving
    )
    return (
        geography.meshed if np.sqrt(D * _WALK_DAYS) > geography.mesh.size / 2 else geography.blocks
    )


def _without_movement(problem: Problem, proposal: Proposal, rough: bool) -> tuple[Laplace, float]:
    """The fit in well-mixed regions that meet only by importation; and its time step's error."""
    model, settings, domain = problem.model, problem.settings, problem.geography.regional
    structure, importation = shared_courses(problem, proposal), problem.dynamics.importation
    if importation in structure:
        structure[importation] = importation_course(problem)
    active = [
        k
        for k in model.rates
        if (structure[k].size if k in structure else model.parameter(k).value)
    ]
    seeded = driving_compartments(problem.counts, active)
    reference = domain.transfer(first_state(problem, proposal.states, seeded))
    unknowns = Unknowns(
        structure,
        FirstState(problem.dynamics, domain.space, reference, seeded),
        problem.counts.covariates,
        regional_courses(problem, flexible_rates(problem, proposal)),
        problem.likelihood.size,
        problem.lead,
    )
    x = first_vector(problem, proposal, unknowns)
    steps = settings.steps_per_day or _stable_steps(unknowns, x)
    forward = Forward(unknowns, problem.days, steps, memory=1e9 * settings.memory_gb)
    posterior = posterior_of(problem, forward, problem.likelihood.rough(), x)
    x = (near := problem.search("Finding a start", posterior, x, slack=_ROUGH, learn=False)).point.x
    posterior, step_error = with_settled_step(problem, near.posterior, x)
    del near
    posterior = replace(posterior, likelihood=problem.likelihood)
    if problem.geography.count > 1:
        near = problem.search("Measuring the noise", posterior, x, slack=_ROUGH)
        x, likelihood = near.point.x, cast(ReportLikelihood, near.posterior.likelihood)
        likelihood = likelihood.discounted(near.point.totals, unknowns.own(x))
        posterior = replace(near.posterior, likelihood=likelihood)
        del near
    return problem.search("Refining", posterior, x, slack=_ROUGH if rough else 1.0), step_error


def _stable_steps(unknowns: Unknowns, x: np.ndarray) -> int:
    """Enough that no half step is longer than the time in which the fastest flows could empty."""
    model, t = unknowns.model, np.arange(len(unknowns.covariates), dtype=float)
    rates = [flow.rate for flow in model.flows if flow not in model.infections]
    total = sum(
        np.abs(unknowns.curve(name, x, t)).max() for name in rates if name in unknowns.active
    )
    return int(np.clip(np.ceil(total / 2), 1, 8))
