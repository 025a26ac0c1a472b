"""The report of a forecast or a backtest, and its few lines for the terminal."""

import pandas as pd

from epivsi.forecast import Forecast
from epivsi.report import _forecast_figures as figures
from epivsi.report._forecast_figures import NOUNS
from epivsi.report._outlook import explore_forecast, outlook
from epivsi.report._page import Page
from epivsi.report._wording import SIMULATED

_METHODS = {
    "ode": "the {model} ODEs",
    "pde": "the {model} PDE",
    "steady": "the {model} ODEs at steady rates",
    "sindy": "SINDy",
    "ude": "the {model} UDE",
    "dnn": "the DNN",
    "bnn": "the BNN",
    "trend": "the damped trend",
    "baseline": "the Forecast Hub's baseline",
    "ensemble": "the ensemble",
}
_HEADINGS = {
    "relative_wis": "relative WIS",
    "wis": "WIS",
    "mae": "MAE",
    "coverage_50": "50% coverage",
    "coverage_95": "95% coverage",
}


def describe_forecast(forecast: Forecast) -> str:
    table = _main_table(forecast)
    lines = [
        _headline(forecast),
        *[SIMULATED] * forecast.summary["simulated"],
        *_verdicts(forecast),
    ]
    shown = table.to_string(index=False, float_format=lambda value: f"{value:,.2f}")
    return "\n".join([*lines, "", shown, *(f"\n{caveat}" for caveat in _caveats(forecast))])


def forecast_page(forecast: Forecast) -> Page:
    page, summary = _opening(forecast), forecast.summary
    explore_forecast(page.heading("Forecasts"), forecast)
    if forecast.scores is None:
        page.table(_total_table(forecast))
    if forecast.scores is not None:
        _add_scores(page, forecast)
    if "rates" in summary:
        _add_model(page, forecast)
    page.repairs(summary["repairs"]).heading("Still figures", folded=True)
    page.figure(figures.fan_figure(forecast), "The total, with 50% and 95% intervals.")
    if len(summary["population"]) > 1:
        page.figure(figures.regions_figure(forecast), "New cases a week, large regions to small.")
    if forecast.boundaries is not None:
        caption = f"The median forecast from {summary['origins'][-1]}, above its uncertainty."
        page.figure(figures.forecast_maps(forecast), caption)
    return page


def forecast_brief(forecast: Forecast) -> Page:
    """The finding and its table, without figures: what a notebook shows."""
    return _opening(forecast).table(_main_table(forecast))


def _opening(forecast: Forecast) -> Page:
    subject = _headline(forecast)
    title, subtitle = (outlook(forecast), subject) if forecast.scores is None else (subject, "")
    page = Page(title, subtitle, simulated=forecast.summary["simulated"])
    return page.bullets(_verdicts(forecast)).caveats(_caveats(forecast))


def _main_table(forecast: Forecast) -> pd.DataFrame:
    return _total_table(forecast) if forecast.scores is None else _readable(forecast.score())


def _add_scores(page: Page, forecast: Forecast) -> None:
    page.heading("Scores").table(
        _readable(forecast.score()),
        "Means over the regions, origins and horizons. The weighted interval score (WIS) and the "
        "median's absolute error (MAE) are in persons; relative WIS under 1 beats the baseline. "
        "The counts are as the files now give them, perhaps better than was known at the time.",
    )
    page.figure(figures.scores_figure(forecast), "Where the scores were won and lost.")
    page.figure(
        figures.calibration_figure(forecast),
        "A calibrated method follows the diagonal; a flatter curve means too narrow intervals.",
    )
    sizes = forecast.summary["sizes"].items()
    ranges = "; ".join(f"{name}: {low:,.0f} to {high:,.0f} people" for name, (low, high) in sizes)
    for by, caption in (("horizon", "Weeks ahead."), ("size", f"Size of region. {ranges}")):
        scores = forecast.score(by)
        cells = scores.set_index(["target", "method", by])
        text = cells.apply(_cell, axis=1).unstack(sort=False).reset_index()
        page.table(_readable(text), f"Relative WIS (WIS / MAE / 95% coverage). {caption}")
    if weights := forecast.summary.get("ensemble_weights"):
        table = pd.DataFrame(weights, forecast.summary["targets"]).round(2).rename_axis("target")
        page.table(_readable(table.reset_index()), "The ensemble's weights at the last origin.")


def _cell(row: pd.Series) -> str:
    wis, mae = (f"{row[name]:,.{0 if row[name] >= 10 else 1}f}" for name in ("wis", "mae"))
    return f"{row['relative_wis']:.2f} ({wis} / {mae} / {row['coverage_95']:.0%})"


def _add_model(page: Page, forecast: Forecast) -> None:
    summary = forecast.summary
    page.heading("Model").equations(summary["equations"], partial=summary["method"] == "pde")
    rates = pd.DataFrame(summary["rates"])
    rates.insert(
        1,
        "source",
        ["inferred"] * (len(rates) - summary["weeks"]) + ["carried on"] * summary["weeks"],
    )
    held = [f"{name} = {value:.3g}" for name, value in summary["held_rates"].items()]
    moving = [f"{name} = {value:.3g} km²/day" for name, value in summary["diffusivities"].items()]
    notes = [f" {kind}: {', '.join(v)}." for kind, v in (("Held", held), ("Inferred", moving)) if v]
    page.table(rates, f"The total's rates at the last origin, per day.{''.join(notes)}")


def _headline(forecast: Forecast) -> str:
    summary = forecast.summary
    origins, method = summary["origins"], _METHODS[summary["method"]].format(model=summary["model"])
    if forecast.scores is None:
        return f"Forecast from {origins[0]} by {method}"
    return f"Backtest of {method}, origins {origins[0]} to {origins[-1]}"


def _verdicts(forecast: Forecast) -> list[str]:
    summary = forecast.summary
    if forecast.scores is None:
        return ["Run `epivsi backtest` on the same study to see how far to trust it."]
    lines = []
    for target, rows in forecast.score().dropna().groupby("target", sort=False):
        scores = rows.set_index("method")["relative_wis"]
        own, best = scores[summary["method"]], scores.idxmin()
        line = f"{NOUNS[str(target)].title()}: relative WIS {own:.2f}"
        line += ", which beats the baseline" if own < 1 else ", no better than the baseline"
        line += f"; the 95% intervals held {summary['coverage_95'][target]:.1%} of the counts."
        if scores[best] < own - 0.01:
            line += f" --publish {best} did better, at {scores[best]:.2f}."
        lines.append(line)
    return lines


def _caveats(forecast: Forecast) -> list[str]:
    summary = forecast.summary
    caveats = [
        f"{method} failed or ran away in {share:.1%} of its forecasts; the last count stood in."
        for method, share in summary["failed"].items()
        if share
    ]
    if summary.get("leaps"):
        names = ", ".join(summary["region_names"].get(id, id) for id in summary["leaps"][:5])
        caveats.append(
            f"The week to {summary['origins'][-1]} leapt in {len(summary['leaps'])} region(s) "
            f"({names}). It was taken partly for a backlog; if it is real, the forecast is too low."
        )
    if len(summary["targets"]) == 1:
        caveats.append("Deaths are not forecast: the counts or the model do not have them apart.")
    if not summary["converged"]:
        caveats.append("Some region's fit had not settled when its iterations ran out.")
    return caveats


def _total_table(forecast: Forecast) -> pd.DataFrame:
    rows = forecast.quantiles[forecast.quantiles["location"] == "all"]
    wide = rows.pivot(index=["target", "target_end_date"], columns="output_type_id", values="value")
    shown = wide[[0.5, 0.025, 0.975]].map("{:,.0f}".format).reset_index()
    columns = {
        "total": shown["target"].map(NOUNS),
        "week to": shown["target_end_date"].dt.strftime("%Y-%m-%d"),
        "median": shown[0.5],
        "95% interval": shown[0.025] + " to " + shown[0.975],
    }
    return pd.DataFrame(columns)


def _readable(scores: pd.DataFrame) -> pd.DataFrame:
    table = scores.sort_values("target", kind="stable").drop(columns="count", errors="ignore")
    return table.assign(target=table["target"].map(NOUNS)).rename(columns=_HEADINGS)
