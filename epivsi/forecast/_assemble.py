"""A forecast or a backtest, from a plan to its result."""

from typing import Any

import numpy as np
import pandas as pd

from epivsi._parallel import map_ranks, world
from epivsi._progress import progress
from epivsi._types import Array
from epivsi.forecast._result import Forecast
from epivsi.forecast._rolling import WEEK, Plan, drafts, issue
from epivsi.forecast._scores import MEASURES, SIZES, score_rows, size_classes
from epivsi.forecast._snapshot import TARGETS, locations_of, new_counts
from epivsi.forecast._spread import LEVELS
from epivsi.regions import Outbreak

_SCORE_COLUMNS = [
    *("reference_date", "method", "target", "horizon", "size", "count"),
    *MEASURES,
    *(f"below_{level}" for level in LEVELS),
]


def forecast_from(
    plan: Plan, origins: pd.DatetimeIndex, latest: Outbreak, *, scored: bool
) -> Forecast:
    """Collective: forecasts from `origins`, which are a week apart.

    The `latest` data are shown beside the forecasts and, if `scored`, score them.
    """
    targets = tuple(name for name in plan.mechanism.reporting if name not in latest.unreported)
    names, sizes = [TARGETS[name] for name in targets], size_classes(latest.population)
    origins = origins.as_unit("us")  # as a reloaded table has them
    found = drafts(plan, origins, targets)

    def finish(origin: pd.Timestamp) -> tuple[Array, dict[str, Any], list[Any]]:
        advance(f"{origin:%Y-%m-%d}")
        issued = issue(plan, origin, found)
        ahead = pd.date_range(origin + WEEK, periods=plan.weeks, freq=WEEK)
        rows = score_rows(issued.quantiles, new_counts(latest, targets, ahead), names, sizes)
        return issued.quantiles[plan.published], issued.findings, [(origin, *r) for r in rows]

    with progress("Calibrating", -(-len(origins) // world().size)) as advance:
        quantiles, findings, rows = zip(*map_ranks(finish, list(origins)), strict=True)
    table = _hubverse(np.array(quantiles), origins, names, locations_of(latest))
    summary = _summary(plan, origins, findings) | {"targets": names}
    result = Forecast(table, _observed(latest, targets, origins[0]), summary)
    if plan.mesh is not None:
        result.boundaries = plan.mesh.boundaries.frame
    summary["population"] = dict(zip(latest.regions, latest.population.tolist(), strict=True))
    if scored:
        result.scores = pd.DataFrame([row for own in rows for row in own], columns=_SCORE_COLUMNS)
        summary |= _headline(result) | {"sizes": _size_ranges(latest.population, sizes)}
    return result


def _hubverse(
    quantiles: Array, origins: pd.DatetimeIndex, targets: list[str], locations: list[str]
) -> pd.DataFrame:
    axes = [origins, targets, np.arange(1, quantiles.shape[2] + 1), locations, LEVELS]
    keys = ["reference_date", "target", "horizon", "location", "output_type_id"]
    table = pd.MultiIndex.from_product(axes, names=keys).to_frame(index=False)
    table.insert(3, "target_end_date", table["reference_date"] + table["horizon"] * WEEK)
    table.insert(5, "output_type", "quantile")
    return table.assign(value=quantiles.ravel().astype(float))


def _observed(latest: Outbreak, targets: tuple[str, ...], origin: pd.Timestamp) -> pd.DataFrame:
    ends = latest.dates[7:][latest.dates[7:].day_of_week == origin.day_of_week]
    axes = [[TARGETS[name] for name in targets], ends, locations_of(latest)]
    index = pd.MultiIndex.from_product(axes, names=["target", "target_end_date", "location"])
    return index.to_frame(index=False).assign(observed=new_counts(latest, targets, ends).ravel())


def _summary(
    plan: Plan, origins: pd.DatetimeIndex, findings: tuple[dict[str, Any], ...]
) -> dict[str, Any]:
    mechanism, last = plan.mechanism, findings[-1]
    own = last.get(plan.published, {})
    summary = {
        "method": plan.published,
        "model": plan.model.name,
        "origins": [f"{origin:%Y-%m-%d}" for origin in origins],
        "weeks": plan.weeks,
        "converged": all(f.get(plan.published, {}).get("converged", True) for f in findings),
        "leaps": own.get("leaps", []),
        "active_rates": [],
        "equations": [],
        "failed": {
            method: float(np.mean([f[method]["failed"] for f in findings]))
            for method in last
            if "failed" in last[method]
        },
    }
    if "rates" in own:
        values = mechanism.values | own.get("diffusivities", {})
        rates = plan.model.rates if plan.published == "pde" else plan.model.reaction_rates
        active = [name for name in rates if values[name]]
        summary |= {"active_rates": active, "equations": plan.model.equations(active)}
        summary |= {"rates": own["rates"], "held_rates": mechanism.held}
        summary["diffusivities"] = own.get("diffusivities", {})
    if len(plan.methods) > 1:
        summary["ensemble_weights"] = last["ensemble"]["weights"]
    return summary


def _headline(result: Forecast) -> dict[str, Any]:
    methods = {
        method: rows.set_index("target")[["relative_wis", *MEASURES]].to_dict()
        for method, rows in result.score().groupby("method", sort=False)
    }
    own = methods[result.summary["method"]]
    return {name: own[name] for name in ("relative_wis", "coverage_95")} | {"methods": methods}


def _size_ranges(population: Array, sizes: Array) -> dict[str, list[float]]:
    groups = {SIZES[size]: population[sizes[:-1] == size] for size in np.unique(sizes[:-1])}
    return {name: [float(own.min()), float(own.max())] for name, own in groups.items()}
