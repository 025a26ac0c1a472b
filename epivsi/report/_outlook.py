"""A forecast's finding, and its quantiles as the explorer's charts."""

import pandas as pd

from epivsi.forecast import Forecast
from epivsi.report._explorer import Chart
from epivsi.report._forecast_figures import NOUNS
from epivsi.report._page import Page
from epivsi.report._wording import day

_LEVELS = {0.5: "value", 0.025: "lower", 0.975: "upper", 0.25: "inner_lower", 0.75: "inner_upper"}
_NAMES = {"target_end_date": "date", "location": "region"}
_HISTORY = pd.Timedelta(weeks=12)


def outlook(forecast: Forecast) -> str:
    """The total that is expected in the last week, with its 95% interval."""
    target = forecast.summary["targets"][0]
    rows = _quantiles(forecast, target)
    last = rows[rows["region"] == "all"].sort_values("date").iloc[-1]
    value, lower, upper = (f"{float(f'{v:.2g}'):,.0f}" for v in last[["value", "lower", "upper"]])
    return (
        f"Expect about {value} new {NOUNS[target]} in the week to {day(last['date'])} "
        f"(95% interval {lower} to {upper})"
    )


def explore_forecast(page: Page, forecast: Forecast) -> None:
    """A backtest shows each week as it was forecast at the shortest and the longest horizon."""
    summary, charts = forecast.summary, []
    horizons = [None] if forecast.scores is None else sorted({1, summary["weeks"]})
    start = pd.Timestamp(summary["origins"][0]) - _HISTORY
    for target in summary["targets"]:
        rows = _quantiles(forecast, target)
        seen = forecast.observed[forecast.observed["target"] == target].rename(columns=_NAMES)
        seen = seen[seen["date"].between(start, rows["date"].max())]
        for horizon in horizons:
            ahead = f", {horizon} week{'s' * (horizon > 1)} ahead" if horizon else " a week"
            own = rows[rows["horizon"] == horizon] if horizon else rows
            table = own.merge(seen, "outer", ["date", "region"])
            title = f"New {NOUNS[target]}{ahead}"
            charts.append(Chart(title, table, line="forecast", band="95% interval"))
    page.explorer(
        charts,
        names=summary["region_names"],
        boundaries=forecast.boundaries,
        population=summary["population"],
    )


def _quantiles(forecast: Forecast, target: str) -> pd.DataFrame:
    rows = forecast.quantiles
    rows = rows[(rows["target"] == target) & rows["output_type_id"].isin(_LEVELS)]
    wide = rows.pivot(index=["horizon", *_NAMES], columns="output_type_id", values="value")
    return wide.reset_index().rename(columns=_LEVELS | _NAMES)
