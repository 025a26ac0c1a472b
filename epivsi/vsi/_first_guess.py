"""Where a refinement starts: the weak-form regression, and the first day's fields."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.optimize import nnls

from epivsi._types import Array
from epivsi.vsi._domain import Domain
from epivsi.vsi._observations import Observations, census_weights
from epivsi.vsi._settings import Settings
from epivsi.vsi._stages import Stages, identify_in_stages
from epivsi.vsi._weak_form import assemble_weak_form

_DAYS_AT_ONCE = 8
_HIDDEN_DAYS = 5.0  # a hidden compartment starts with this many days of new reports
_LEAST_SEED = 0.2  # persons: a count of zero does not rule out an infection


def regress(observations: Observations, domain: Domain, settings: Settings) -> Stages:
    """Collective: both stages of variational system identification.

    The paper smooths the counts; by default the equations are smoothed instead.
    """
    model, space = observations.model, domain.space
    reports = observations.smoothed if settings.as_published else observations.reports
    states = observations.compartments(reports).clip(0.0).swapaxes(1, 2)
    transfer = domain.filter or domain.transfer
    shares = sparse.csr_array(space.observation.T / space.mass[:, None])

    def frames() -> Iterator[tuple[float, Array, dict[str, Array]]]:
        for start in range(0, len(states), _DAYS_AT_ONCE):
            for day, u in enumerate(transfer(states[start : start + _DAYS_AT_ONCE]), start):
                covariates = (shares @ observations.covariates[day]).T
                yield day, u, dict(zip(model.covariates, covariates, strict=True))

    form = assemble_weak_form(model, space, frames(), backward_euler=settings.as_published)
    candidates = settings.candidates(model, observations.days)
    return identify_in_stages(
        model,
        form,
        candidates,
        spatial=domain.spatial,
        as_published=settings.as_published,
        window=settings.smoothing,
        necessary=observations.necessary_rates,
    )


def seeded_compartments(observations: Observations, active: list[str]) -> list[int]:
    """Those whose first value is estimated: the hidden ones, and those that drive a flow."""
    model = observations.model
    laws = (law for flow, law in zip(model.flows, model.laws, strict=True) if flow.rate in active)
    drivers = {symbol.name for law in laws for symbol in law.free_symbols}
    return [
        c
        for c, name in enumerate(model.compartments)
        if c > 0 and (name in drivers or c in observations.hidden)
    ]


def first_totals(observations: Observations, seeded: list[int], smoothed: bool) -> Array:
    """The first day's totals, (compartments, regions)."""
    reports = observations.smoothed if smoothed else observations.reports
    totals = _consistent_first_day(observations, reports)
    # Seeds are estimated as multiples of their guess, which therefore must not be zero.
    totals[seeded] = totals[seeded].clip(_LEAST_SEED)
    persons = census_weights(observations.model)
    if persons[0]:
        totals[0] += (observations.population - persons @ totals) / persons[0]
    return totals.clip(0.0)


def _consistent_first_day(observations: Observations, reports: Array) -> Array:
    if not observations.hidden:
        return observations.compartments(reports[:1])[0].T.clip(0.0)
    week = min(7, observations.days)
    daily = (observations.smoothed[week] - observations.smoothed[0]).max(axis=1) / week
    guessed = np.eye(len(observations.model.compartments))[[c for c in observations.hidden if c]]
    # Least squares, with the reports weighted to hold almost exactly.
    matrix = np.vstack([1e3 * observations.reporting, guessed])
    targets = np.hstack([1e3 * reports[0], np.outer(_HIDDEN_DAYS * daily, np.ones(len(guessed)))])
    return np.array([nnls(matrix, target)[0] for target in targets]).T
