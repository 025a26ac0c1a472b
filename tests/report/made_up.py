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


def reported_fit(counts, *, fitted=None, half=0.01, period=1, delay=None, regions=1, **summary):
    """A fit with raw `counts` of cases, a report every `period` days, and no deaths.

    Region i has (i + 1) times the counts. The fit is exact unless `fitted` is given, and its band
    is half to twice that. Growth is the fit's own, `delay` days earlier, give or take `half`.
    """
    counts = np.asarray(counts, float)
    fitted = np.maximum(counts if fitted is None else fitted, 0.1)
    days = period * (len(counts) - 1) + 1
    observed = {"of": "infections", "kind": "flow", "period": period, "fraction": 0.25}
    observed |= {"delay": delay and [delay, 2.0], "weekday": [1.2, 1, 1, 1, 1, 1, 0.8]}
    observed |= {"noise": {"size": 12.0, "shock_sd": 0.0}, "counts": len(counts), "strays": 0}
    summary = {
        "equations": SIRD.equations(["beta", "mu"]),
        "active_rates": ["beta", "mu"],
        "curves": {"beta": "0.1", "mu": "0.09 (fixed)"},
        "fixed_rates": ["mu"],
        "assumed_rates": ["mu", "alpha"],
        "evidence": {"beta": {"inclusion_frequency": 1.0}},
        "observations": {"cases": observed},
        "reproduction": {"basis": "assumed", "generation_interval": [4.0, 2.0]},
        "movement": {"selected": "none", "log_evidence": {"none": 0}, "probability": {"none": 1}},
        "elimination": {},
        "simulated": True,
        **({"region_names": {}} if regions == 1 else {}),
        **summary,
    }
    fit = made_up_fit(regions, days, int(np.ceil(regions**0.5)), **summary)
    fit.fitted["observed"] = np.nan
    ids, dates, t = [*fit.boundaries.index, "all"], pd.date_range(START, periods=days), range(days)
    logs = np.interp(t, t[::period], np.log(fitted))
    growth = np.interp(np.add(t, delay or 0), t, np.gradient(logs))[:, None].repeat(len(ids), 1)
    half = np.reshape(half, (-1, 1)) * np.append(1 + np.arange(regions) / regions, 1)
    bands = {"value": growth, "lower": growth - half, "upper": growth + half}
    growth = long_table(dates, ids, "rate", ["growth"], bands)
    fit.rates = pd.concat([fit.rates[fit.rates["rate"] != "alpha"], growth], ignore_index=True)
    sizes = np.append(np.arange(regions) + 1, regions * (regions + 1) / 2)
    columns = {"observed": counts, "fitted": fitted, "lower": fitted // 2, "upper": 2 * fitted + 1}
    columns = {name: np.outer(values, sizes) for name, values in columns.items()}
    fit.incidence = long_table(dates[::period], ids, "series", ["cases"], columns)
    return fit


def bell(days, peak, size, width=8.0):
    return size * np.exp(-(((np.arange(days) - peak) / width) ** 2) / 2)


def mixing(regions):
    """A summary's movement: region i caught (i + 1) in 20 of its infections elsewhere."""
    return {
        "selected": "gravity",
        "log_evidence": {"none": -112.0, "gravity": -100.0, "diffusion": -106.0},
        "probability": {"none": 0.0, "gravity": 0.998, "diffusion": 0.002},
        "share_elsewhere": 0.12,
        "regional_share_elsewhere": {f"r{i}": (i % 19 + 1) / 20 for i in range(regions)},
        "reach_km": 43.0,
        "flows": [
            {"origin": "r0", "destination": "r1", "infections": 30.0},
            {"origin": "r2", "destination": "r0", "infections": 70.0},
        ],
    }


def said(fit):
    return " ".join(str(fit).split())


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
