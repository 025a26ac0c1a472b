"""A fit's tables."""

import re

import numpy as np
import pandas as pd

from epivsi.report._checks import coverage, totals
from epivsi.report._glossary import Glossary
from epivsi.report._wording import number, percent
from epivsi.results import Fit, SeriesSummary

_WEEKDAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")


def terms_table(fit: Fit, words: Glossary) -> pd.DataFrame:
    """Each candidate rate, its curve, and the strength of the evidence for it."""
    curves, evidence = fit.summary.get("curves", {}), fit.summary.get("evidence", {})
    rows = []
    for name in (k for k in dict.fromkeys([*curves, *evidence]) if k not in words.unreported):
        known, support, limit = evidence.get(name, {}), "", ""
        if others := known.get("confounded_with"):
            support = f"confounded with {', '.join(map(words.spelt, others))}"
        elif known:
            support = percent(known["inclusion_frequency"])
            limit = f" (at most {known['upper_limit']:.2g})" if known.get("upper_limit") else ""
        curve = re.sub(r"^\(([^ ]+)\)", r"\1", curves.get(name, "0" + limit))
        rows.append((words.title(name), curve, words.unit(name), support))
    return _filled(pd.DataFrame(rows, columns=["rate", "value on day t", "unit", "support"]))


def observations_table(fit: Fit) -> pd.DataFrame:
    """How each series was observed."""
    rows = [
        (
            name,
            f"{'level of' if known['kind'] == 'prevalence' else 'new'} {known['of']}",
            f"{100 * known['fraction']:.3g}%",
            "{:.3g} days (SD {:.2g})".format(*known["delay"]) if known["delay"] else "none",
            _rhythm(known["weekday"]),
            _noise(known),
        )
        for name, known in fit.summary.get("observations", {}).items()
    ]
    columns = ["series", "counts", "reported", "delay", "weekday rhythm", "dispersion"]
    return _filled(pd.DataFrame(rows, columns=columns))


def agreement_table(fit: Fit) -> pd.DataFrame:
    """The raw counts against the fit, for each series."""
    rows, known = [], fit.summary.get("observations", {})
    for name, own in () if fit.incidence is None else fit.incidence.groupby("series", sort=False):
        whole, series = own["region"] == "all", known.get(name, {})
        sums = [f"{total:,.0f}" for total in totals(own[whole])]
        shares = [f"{k / n:.0%}" if n else "" for k, n in map(coverage, (own[whole], own[~whole]))]
        strays = f"{series['strays']:,} of {series['counts']:,}" if series.get("strays") else ""
        rows.append((name, *sums, *shares, strays))
    columns = ["series", "observed", "fitted", "in the band", "in the band, by region", "strays"]
    return _filled(pd.DataFrame(rows, columns=columns))


def errors_table(fit: Fit, words: Glossary) -> pd.DataFrame:
    """The smoothed totals against the fit; empty if no compartment was observed."""
    table = fit.errors.map(lambda error: "" if pd.isna(error) else f"{error:.1%}")
    several = fit.fitted["region"].nunique() > 1
    table.columns = ["RMSE over range", "regional error" if several else "mean error"]
    table = table[~table.index.isin([*words.idle, *words.derived])]
    return _filled(table.rename(index=words.title).rename_axis("series").reset_index())


def truth_table(fit: Fit, words: Glossary) -> pd.DataFrame:
    """For a simulated outbreak: recovered beside true values."""
    rows = pd.DataFrame(fit.summary.get("truth", []))
    rows = rows.map(lambda cell: number(cell) if isinstance(cell, float) else cell)
    return rows.assign(rate=rows["rate"].map(words.spelt)) if len(rows) else rows


def regions_table(fit: Fit, words: Glossary) -> pd.DataFrame:
    names, rows = fit.summary.get("region_names", {}), []
    for region, own in fit.summary["regions"].items():
        worst = max((e for e in own.get("errors", {}).values() if pd.notna(e)), default=None)
        rates = ", ".join(map(words.spelt, own.get("active_rates", [])))
        label = region if names.get(region, region) == region else f"{names[region]} ({region})"
        rows.append((label, rates, "" if worst is None else f"{worst:.1%}"))
    return _filled(pd.DataFrame(rows, columns=["region", "active rates", "worst RMSE over range"]))


def _rhythm(factors: list[float] | None) -> str:
    if not factors or max(factors) == min(factors):
        return ""
    low, high = int(np.argmin(factors)), int(np.argmax(factors))
    return f"{_WEEKDAYS[low]} {factors[low]:.2f} to {_WEEKDAYS[high]} {factors[high]:.2f}"


def _noise(known: SeriesSummary) -> str:
    noise = known["noise"]
    own = f"k = {number(noise['size'], 2)}" if "size" in noise else f"SD {number(noise['sd'], 2)}"
    return own + (f", {noise['shock_sd']:.0%} by date" if noise.get("shock_sd") else "")


def _filled(table: pd.DataFrame) -> pd.DataFrame:
    return table.loc[:, (table != "").any()]
