"""Run several methods from each of several origins, each seeing only its own past."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from epivsi._parallel import map_ranks, world
from epivsi._progress import progress
from epivsi._types import Array
from epivsi.errors import InputError
from epivsi.forecast._equations import Equations
from epivsi.forecast._learned import by_network, by_sindy
from epivsi.forecast._mechanism import Mechanism
from epivsi.forecast._priors import RETURNING, STEADY
from epivsi.forecast._simple import baseline, trend
from epivsi.forecast._skill import Outcome, weights, widening
from epivsi.forecast._snapshot import Snapshot, new_counts
from epivsi.forecast._spread import Prediction
from epivsi.forecast._state import recent_start
from epivsi.models import SIRD, Model
from epivsi.regions import Outbreak
from epivsi.results import Fit

if TYPE_CHECKING:
    from epivsi.meshes import RegionMesh

WEEK = pd.Timedelta(weeks=1)


@dataclass(frozen=True, kw_only=True)
class Plan:
    """What to forecast, and how.

    Attributes:
        as_of: The outbreak as it was known on a day. It is a forecast's only source of data.
        methods: Those to run, besides the baseline and the ensemble of them.
        published: The one whose quantiles are kept.
        calibration_weeks: How many earlier origins teach each forecast its width.
        mesh: For the PDE; every rank holds the whole of it.
        trainers: For each network among the methods, the collective function that fits it.
    """

    as_of: Callable[[pd.Timestamp], Outbreak]
    model: Model
    infectious_period: float
    methods: Sequence[str]
    published: str
    weeks: int
    calibration_weeks: int
    mesh: "RegionMesh | None" = None
    trainers: Mapping[str, Callable[[Outbreak], Fit]] = field(default_factory=dict)

    @cached_property
    def mechanism(self) -> Mechanism:
        return Mechanism(self.model, self.infectious_period)


@dataclass(frozen=True)
class Draft:
    """One origin's uncalibrated forecasts, and the weeks up to it as they were then known."""

    predictions: dict[str, Prediction]
    baseline: Array | None
    known: Array


@dataclass(frozen=True)
class Issue:
    """One origin's quantiles by method, with what the summary says of them."""

    quantiles: dict[str, Array]
    findings: dict[str, dict[str, Any]]


def drafts(
    plan: Plan, origins: pd.DatetimeIndex, targets: tuple[str, ...]
) -> dict[pd.Timestamp, Draft]:
    """Collective: a draft for each origin, and for those before that calibrate them."""

    def snapshot(origin: pd.Timestamp) -> Snapshot:
        return Snapshot(plan.as_of(origin), origin, targets, plan.weeks)

    def draft(origin: pd.Timestamp) -> Draft | None:
        advance(f"{origin:%Y-%m-%d}")
        try:
            seen = snapshot(origin)
        except InputError:
            if origin in origins:
                raise
            return None  # too early to forecast from, so it teaches nothing
        ends = pd.date_range(end=origin, periods=plan.calibration_weeks, freq=WEEK)
        yardstick = baseline(seen) if origin in origins else None
        return Draft(_predictions(plan, seen), yardstick, new_counts(seen.outbreak, targets, ends))

    days = list(pd.date_range(origins[0] - plan.calibration_weeks * WEEK, origins[-1], freq=WEEK))
    with progress("Forecasting from each origin", -(-len(days) // world().size)) as advance:
        found = {day: d for day, d in zip(days, map_ranks(draft, days), strict=True) if d}
    # A network's training is itself shared among the ranks, so they take each origin together.
    for name, train in plan.trainers.items():
        mechanism = plan.mechanism if name == "ude" else Mechanism(SIRD, plan.infectious_period)
        with progress(f"Training the {name.upper()} at each origin", len(found)) as advance:
            for day, own in found.items():
                own.predictions[name] = by_network(snapshot(day), mechanism, train)
                advance(f"{day:%Y-%m-%d}")
    return found


def issue(plan: Plan, origin: pd.Timestamp, found: Mapping[pd.Timestamp, Draft]) -> Issue:
    """Calibrate an origin's drafts on the errors known there, and weigh them into an ensemble."""
    own = found[origin]
    known = np.pad(own.known, ((0, 0), (0, plan.weeks), (0, 0)), constant_values=np.nan)
    outcomes = [
        Outcome(found[day].predictions, known[:, week : week + plan.weeks])
        for week in range(plan.calibration_weeks)
        if (day := origin - (plan.calibration_weeks - week) * WEEK) in found
    ]
    scales = {method: widening(method, outcomes) for method in plan.methods}
    quantiles = {method: own.predictions[method].quantiles(scales[method]) for method in scales}
    findings = {method: own.predictions[method].findings for method in scales}
    if scales:
        shares = weights(scales, outcomes)
        members = np.array(list(quantiles.values()))
        quantiles["ensemble"] = (shares[..., None, None, None] * members).sum(axis=0).round(2)
        findings["ensemble"] = {"weights": dict(zip(scales, shares.tolist(), strict=True))}
    assert own.baseline is not None
    return Issue(quantiles | {"baseline": own.baseline}, findings)


def _predictions(plan: Plan, snapshot: Snapshot) -> dict[str, Prediction]:
    found, wanted, mechanism = {}, set(plan.methods), plan.mechanism
    if wanted & {"pde", "ode", "steady"}:
        start = recent_start(snapshot, mechanism)
    if wanted & {"pde", "ode"}:
        equations = Equations(snapshot, mechanism, start, RETURNING)
        found["ode"] = equations.ode()
        if "pde" in wanted and plan.mesh is not None:
            found["pde"] = equations.pde(plan.mesh)
    if "steady" in wanted:
        found["steady"] = Equations(snapshot, mechanism, start, STEADY).ode()
    if "sindy" in wanted:
        found["sindy"] = by_sindy(snapshot)
    return found | {"trend": trend(snapshot)}
