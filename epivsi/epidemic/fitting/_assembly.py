"""A posterior put together from its parts, and varied one part at a time."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from epivsi._types import Array
from epivsi.epidemic.dynamics import Courses, FirstState, Forward
from epivsi.epidemic.elimination import Laplace, Posterior, Prior
from epivsi.epidemic.fitting._domain import Domain
from epivsi.epidemic.fitting._first_guess import least_seed
from epivsi.epidemic.fitting._problem import Problem
from epivsi.epidemic.reports import Likelihood
from epivsi.inference import Process, course_process, drift_process, level_process, spread_process
from epivsi.models import Expansion, LogSpline
from epivsi.solver import Contacts, Points

# SDs of a seed's logarithm: for a large count, and for a guess.
_COUNTED_SD, _GUESSED_SD = 0.15, 2.0
POWER, _POWER_SD = 2.0, 1.0  # gravity's, as in Newton's law; fitted values lie from 1 to 4
_COUPLING_SD = 1.5  # of its logarithm: from 0.3% to 40% of contacts, about a guess of 3%
_GROWTH_ERROR = 2e-3  # a day: the most that halving the time step may move the growth rate
_MOST_STEPS_PER_DAY = 32


def posterior_of(
    problem: Problem,
    forward: Forward,
    likelihood: Likelihood,
    x: Array,
    learnt: Prior | None = None,
    centres: Mapping[str, float] = {},
) -> Posterior:
    """The weak priors on the rates' levels centre on `centres`, or else on x."""
    unknowns, mean = forward.unknowns, np.zeros(forward.unknowns.shared)
    shared = [(unknowns.coefficients + places, p) for places, p in likelihood.processes()]
    for name, course in unknowns.structure.items():
        places = unknowns.indices(name)
        if name == forward.dynamics.power and course.size:
            mean[places] = POWER
            shared.append((places, spread_process(1, _POWER_SD)))
        elif isinstance(course, LogSpline) or course.knots:
            mean[places] = level = centres.get(name, x[places].mean())
            process = course_process(
                name, course.size, unknowns.regions if name in unknowns.fields else 1
            )
            if course.size == 1 and name != forward.dynamics.importation:
                process = spread_process(1, _COUPLING_SD)
            size = 1.0 if isinstance(course, LogSpline) else max(abs(level), 1e-3)
            shared.append((places, process.scaled(size)))
    modes = problem.geography.modes if unknowns.fields else np.zeros((unknowns.regions, 0))
    independent = list(_effects(unknowns.fields, "regional"))
    smooth = list(_effects(unknowns.fields, "smooth")) if modes.size else []
    seeds = _seed_sds(problem, unknowns.first_state) ** -2.0
    first = unknowns.first_state.totals[:, unknowns.first_state.seeded]
    unseen = (first < 2 * least_seed(problem)) & (unknowns.regions > 1)
    prior = Prior(mean, shared, seeds, independent, smooth, modes, unseen=unseen)
    if learnt:
        prior = replace(
            prior,
            known_strengths=learnt.strengths,
            weights=learnt.weights,
            unseen_mean=learnt.unseen_mean,
        )
    return Posterior(forward, likelihood, prior, comm=problem.geography.comm)


def varied(
    problem: Problem,
    fit: Laplace,
    courses: Courses | None = None,
    *,
    guesses: Mapping[str, float] = {},
    centres: Mapping[str, float] = {},
    domain: Domain | None = None,
    contacts: Contacts | None = None,
    likelihood: Likelihood | None = None,
    fields: Courses | None = None,
) -> tuple[Posterior, Array]:
    """Collective: `fit`'s posterior with these parts changed, and the x in it nearest its mode."""
    posterior, old = fit.posterior, fit.posterior.unknowns
    likelihood, state = likelihood or posterior.likelihood, old.first_state
    if domain:
        state = FirstState(
            state.dynamics, domain.space, domain.transfer(state.totals.T), state.seeded
        )
    structure = {**old.structure, **(courses or {})}
    fields = {
        k: e for k, e in (old.fields if fields is None else fields).items() if structure[k].size
    }
    new = replace(
        old, structure=structure, first_state=state, fields=fields, reporting=likelihood.size
    )
    forward = replace(
        posterior.forward, unknowns=new, contacts=contacts or posterior.forward.contacts
    )
    x, prior = new.adopt(old, fit.point.x, guesses), posterior.prior
    centres = {k: prior.mean[old.indices(k)][0] for k, e in old.structure.items() if e.size} | dict(
        centres
    )
    return posterior_of(problem, forward, likelihood, x, prior, centres), x


def with_settled_step(problem: Problem, posterior: Posterior, x: Array) -> tuple[Posterior, float]:
    """Halve the step, unless it was chosen, until the growth rate holds still; and its error."""
    forward, chosen = posterior.forward, problem.settings.steps_per_day
    most = _MOST_STEPS_PER_DAY // (1 if isinstance(forward.space, Points) else 4)
    totals = forward.totals(x)
    while True:
        finer = replace(forward, steps_per_day=2 * forward.steps_per_day)
        finer_totals = finer.totals(x)
        error = growth_error(totals, finer_totals)
        if chosen or not error > _GROWTH_ERROR or finer.steps_per_day > most:
            return replace(posterior, forward=forward), error
        forward, totals = finer, finer_totals


def growth_error(totals: Array, finer: Array) -> float:
    """The RMS gap between two runs' growth rates of all flows, weighted by their size."""
    a, b = (np.abs(np.diff(run.sum(axis=1), axis=0)).sum(axis=1) + 1e-9 for run in (totals, finer))
    # A run that has drifted from the other depletes sooner; the early days show the step alone.
    weights = np.sqrt(b[1:]) * (np.abs(np.log(a / b))[:-1] < 0.05)
    return float(np.sqrt(np.average(np.diff(np.log(a / b)) ** 2, weights=weights + 1e-12)))


def _effects(fields: Courses, kind: str) -> Iterator[Process]:
    for name, course in fields.items():
        yield level_process(f"{name} {kind} level")
        if not isinstance(course, Expansion):
            yield drift_process(f"{name} {kind}", course.size - 1)


def _seed_sds(problem: Problem, state: FirstState) -> Array:
    counted = np.sqrt(_COUNTED_SD**2 + 1.0 / state.totals[:, state.seeded].clip(0.2))
    derived = "recovered" in problem.outbreak.unreported and "recovered" in "".join(
        problem.counts.names
    )
    guessed = np.isin(state.seeded, problem.counts.hidden) | derived
    return np.where(guessed, _GUESSED_SD, counted.clip(max=_GUESSED_SD))
