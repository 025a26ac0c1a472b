"""The method of Wang et al. (2020) as published.

It smooths the counts, filters the fields, steps by backward Euler, lets rates go negative, takes
the F-test's verdict as final, and fits the cumulative curves from a first state that is not
estimated.
"""

from dataclasses import replace

import numpy as np

from epivsi._progress import progress
from epivsi.epidemic.dynamics import FirstState, Forward, Unknowns
from epivsi.epidemic.fitting._assembly import Start, growth_error, posterior_of
from epivsi.epidemic.fitting._courses import first_vector, regional_courses
from epivsi.epidemic.fitting._first_guess import (
    Proposal,
    candidate_terms,
    first_state,
    gaussian_filter,
    propose,
    weak_form,
)
from epivsi.epidemic.fitting._inference import Inference
from epivsi.epidemic.fitting._problem import Problem
from epivsi.epidemic.fitting._squares import by_least_squares
from epivsi.epidemic.reports import CumulativeLeastSquares
from epivsi.models import Constant, Expansion, Model, Parameter, Polynomial
from epivsi.solver import BACKWARD_EULER
from epivsi.vsi import identify_in_stages

_SHRINKINGS = (1.0, 0.5, 0.1, 0.01, 0.0)  # of a first guess that blows up


def with_signed_rates(model: Model) -> Model:
    signed = dict.fromkeys(model.reaction_rates, Parameter(lower=-np.inf))
    return replace(model, parameters={**signed, **model.parameters})


def infer_as_published(problem: Problem) -> Inference:
    """Collective."""
    model, settings, geography, counts = (
        problem.model,
        problem.settings,
        problem.geography,
        problem.counts,
    )
    domain = geography.meshed if geography.mesh else geography.regional
    states = (
        propose(problem).states if counts.hidden else counts.compartments(counts.smoothed).clip(0)
    )
    filtered = domain.spatial and settings.transfer != "smooth"
    with progress("Identifying terms"):
        transfer = gaussian_filter(problem) if filtered else domain.transfer
        form = weak_form(problem, states, domain.space, transfer, backward_euler=True)
        terms = candidate_terms(problem, Polynomial(3), Polynomial(3))
        stages = identify_in_stages(model, form, terms, spatial=domain.spatial, as_published=True)
    structure = {
        name: Expansion(problem.days)
        if name in model.rates
        else (p.basis or Constant()).over(problem.days)
        for name in model.coefficients
        if not (p := model.parameter(name)).fixed
    } | {name: expansion for name, (expansion, _) in stages.curves.items()}
    squares = settings.likelihood != "negative-binomial"
    likelihood, shape = problem.likelihood, (problem.days + 1, len(problem.dynamics.compartments))
    if squares:
        likelihood = CumulativeLeastSquares.comparing(counts, shape, literal=True)
    varying = [k for k in model.reaction_rates if k in structure and structure[k].size]
    unknowns = Unknowns(
        structure,
        FirstState(
            problem.dynamics, domain.space, domain.transfer(first_state(problem, states, [])), []
        ),
        counts.covariates,
        regional_courses(problem, varying, signed=True) if settings.rates == "field" else {},
        likelihood.size,
    )
    forward = Forward(
        unknowns,
        problem.days,
        settings.steps_per_day or 1,
        BACKWARD_EULER,
        memory=1e9 * settings.memory_gb,
    )
    x = first_vector(problem, Proposal(stages, states, states[:, :, 0]), unknowns)
    posterior = posterior_of(problem, forward, likelihood, x)
    starts = (unknowns.limits.feasible(share * x) for share in _SHRINKINGS)
    start = Start(posterior, min(starts, key=lambda x: posterior.trial(x).value))
    fit = by_least_squares(problem, start) if squares else problem.search("Refining", *start)
    finer = replace(forward, steps_per_day=2 * forward.steps_per_day).totals(fit.point.x)
    moves = set(model.transport_rates) & set(unknowns.active) and domain.spatial
    error = growth_error(fit.point.outputs, finer)
    return Inference(problem, fit, dict(stages.paths), "diffusion" if moves else "none", error)
