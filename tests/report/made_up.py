"""Results whose every number is known by formula, so that no solver is needed."""

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from epivsi.forecast import Forecast
from epivsi.models import SIRD
from epivsi.results import Fit, long_table

START = pd.Timestamp("2030-01-01")
ACTIVE = ["beta", "mu", "alpha"]


def squares(count, columns=3):
    """Regions r0, r1, ... in rows from the south-west."""
    corners = [divmod(i, columns)[::-1] for i in range(count)]
    shapes = [shapely.box(x, y, x + 1, y + 1) for x, y in corners]
    return gpd.GeoDataFrame(geometry=shapes, index=[f"r{i}" for i in range(count)])


def made_up_fit(regions=6, days=40, columns=3, **summary):
    """In region i of 200,000 people, on day t, I = 100 (i + 1) + t is seen, and fitted i too high.

    Rt = 2.02 - t / 20, give or take 0.1 (i + 1) in a region and 0.1 in the whole.
    """
    boundaries = squares(regions, columns)
    ids, dates = list(boundaries.index), pd.date_range(START, periods=days)
    t, i = np.meshgrid(np.arange(days), np.arange(regions), indexing="ij")
    I, R, D = 100.0 * (i + 1) + t, 10.0 * t, 1.0 * t
    observed = np.stack([2e5 - I - R - D, I, R, D], axis=-1)
    fitted = observed + i[..., None] * [-1, 1, 0, 0]
    counts = {"observed": observed, "fitted": fitted, "lower": fitted - 5, "upper": fitted + 5}
    t, i = np.meshgrid(np.arange(days), [*range(regions), 0], indexing="ij")
    Rt = np.maximum(2.02 - t / 20, 0.2)
    value = np.stack([0.1 * Rt, 0 * t, 0.09 + 0 * t, 0.01 + 0 * t, Rt / 0.9, Rt], axis=-1)
    half = (i[..., None] + 1) * np.array([0.01, 0, 0.001, 0.001, 0.1, 0.1])
    rates = {"value": value, "lower": value - half, "upper": value + half}
    terms = [{"beta": ["1", "t"], "gamma": ["1"]}, {"beta": ["1", "t"]}, {"beta": ["1"]}]
    steps = [{"terms": own, "loss": 10.0**k} for k, own in enumerate(terms)]
    summary = {
        "method": "pde",
        "model": "SIRD",
        "converged": True,
        "equations": SIRD.equations(ACTIVE),
        "active_rates": ACTIVE,
        "field_rates": ["beta"],
        "derived": dict(SIRD.derived),
        "curves": dict.fromkeys(ACTIVE, "0.1"),
        "elimination": {"Reactions": {"chosen": 1, "steps": steps}},
        "region_names": {region: f"County {region[1:]}" for region in ids},
        **summary,
    }
    names = ["beta", "gamma", "mu", "alpha", "r0", "Rt"]
    return Fit(
        long_table(dates, [*ids, "all"], "rate", names, rates),
        long_table(dates, ids, "compartment", list("SIRD"), counts),
        summary,
        boundaries=boundaries,
    )


def made_up_forecast():
    """Location i saw 7 cases a week; h weeks ahead its quantile q is 1000 q h (i + 1)."""
    places, week = ["r0", "r1", "r2", "all"], pd.Timedelta(weeks=1)
    quantiles = [
        (START, "wk inc case", h, START + h * week, place, q, 1000 * q * h * (i + 1))
        for i, place in enumerate(places)
        for h in (1, 2)
        for q in (0.025, 0.25, 0.5, 0.75, 0.975)
    ]
    keys = ["target_end_date", "location"]
    columns = ["reference_date", "target", "horizon", *keys, "output_type_id", "value"]
    seen = [("wk inc case", START - k * week, place, 7.0) for k in (2, 1, 0) for place in places]
    summary = {
        "method": "trend",
        "model": "SIRD",
        "origins": [f"{START:%Y-%m-%d}"],
        "weeks": 2,
        "targets": ["wk inc case"],
        "converged": True,
        "failed": {},
        "simulated": True,
        "population": dict.fromkeys(places[:-1], 2e5),
        "region_names": {},
        "repairs": [],
    }
    observed = pd.DataFrame(seen, columns=["target", *keys, "observed"])
    return Forecast(pd.DataFrame(quantiles, columns=columns), observed, summary, None, squares(3))
