"""The report of a fit."""

import pandas as pd

from epivsi.report._caveats import caveats
from epivsi.report._findings import crossing, findings, headline, subject
from epivsi.report._fit_explorer import explore_fit
from epivsi.report._fit_tables import errors_table, terms_table, truth_table
from epivsi.report._glossary import Glossary
from epivsi.report._maps import count_maps, rate_maps
from epivsi.report._page import Page
from epivsi.report._path import path_figure
from epivsi.report._series import fit_figure, main_series, rates_figure, shown_rates
from epivsi.report._wording import day
from epivsi.results import Fit

_STAGES = {
    "Reactions": "The flows between compartments, by regression on the counts.",
    "Transport": "Movement between places, by regression on what the flows left unexplained.",
    "Refinement": "The terms tested again, with the solved model set against the counts.",
}


def fit_page(fit: Fit) -> Page:
    """The whole report."""
    words = Glossary(fit)
    page = _opening(fit, words)
    several = fit.fitted["region"].nunique() > 1
    explore_fit(page.heading("Region by region" if several else "Counts and rates"), fit, words)
    _add_equations(page.heading("Equations"), fit, words)
    _add_errors(page.heading("Fit against data"), fit, words)
    if fit.summary.get("elimination"):
        _add_path(page.heading("Elimination path"), fit, words)
    page.repairs(fit.summary.get("repairs", []))
    if fit.summary.get("regions"):
        page.heading("Each region's own fit", folded=True).table(_regions_table(fit, words))
    _add_stills(page.heading("Still figures", folded=True), fit, words)
    return page


def fit_brief(fit: Fit) -> Page:
    """The finding and the equations, without figures: what a notebook shows."""
    words = Glossary(fit)
    page = _opening(fit, words)
    _add_equations(page, fit, words)
    return page.table(errors_table(fit, words))


def _opening(fit: Fit, words: Glossary) -> Page:
    page = Page(headline(fit), subject(fit), simulated=bool(fit.summary.get("simulated")))
    return page.bullets(findings(fit, words)).caveats(caveats(fit, words))


def _add_equations(page: Page, fit: Fit, words: Glossary) -> None:
    summary = fit.summary
    derived = [f"{name} = {text}" for name, text in summary.get("derived", {}).items()]
    page.equations([*fit.equations, *derived], partial=summary["method"] == "pde")
    if len(terms := terms_table(fit, words)):
        caption = f"Day 0 is {day(fit.fitted['date'].min())}."
        if "support" in terms:
            caption += (
                " Support is the share of resampled data sets in which the term is kept. "
                '"At most" is the largest constant that the counts allow (95%).'
            )
        page.table(terms, caption)
    if line := crossing(fit, "r0"):
        page.text(line)
    if len(truth := truth_table(fit, words)):
        page.table(truth, "The rates recovered, beside those that the simulation used.")


def _add_errors(page: Page, fit: Fit, words: Glossary) -> None:
    table = errors_table(fit, words)
    page.table(
        table,
        "RMSE over range is the whole area's root-mean-square error, as a share of the range of "
        "its counts. The other error is the sum of |fitted \N{MINUS SIGN} observed| over all "
        "regions and days, as a share of the counts' sum. Observed counts are repaired and "
        "smoothed ones.",
    )


def _add_path(page: Page, fit: Fit, words: Glossary) -> None:
    page.text(
        "The search starts with every candidate term and removes the least useful, step by step. "
        "A stem ends at its term's last step. An F-test stopped the search at the dashed line, "
        "so filled dots were kept; later steps show what removing them would have cost."
    )
    for stage, path in fit.summary["elimination"].items():
        page.figure(path_figure({stage: path}), _STAGES.get(stage, stage))
    if overlaps := fit.summary.get("overlaps"):
        rows = [(" and ".join(map(words.spelt, p["rates"])), p["overlap"]) for p in overlaps]
        page.table(
            pd.DataFrame(rows, columns=["rates", "overlap"]),
            "How well a change of one rate can mimic a change of the other: 0 is not at all, "
            "and 1 is exactly.",
        )


def _add_stills(page: Page, fit: Fit, words: Glossary) -> None:
    page.figure(fit_figure(fit), "The whole area: the model, and the smoothed counts.")
    page.figure(rates_figure(fit), "The whole area's rates. Bands are 90% intervals.")
    if fit.boundaries is None:
        return
    name = main_series(fit)
    page.figure(count_maps(fit, name), f"{words.title(name)}: observed, fitted and the error.")
    if fields := fit.summary.get("field_rates"):
        for name in [fields[0], *{"Rt"}.intersection(shown_rates(fit.rates))]:
            page.figure(rate_maps(fit, name), f"{words.title(name)}, above its uncertainty.")


def _regions_table(fit: Fit, words: Glossary) -> pd.DataFrame:
    names, rows = fit.summary.get("region_names", {}), []
    for region, own in fit.summary["regions"].items():
        worst = max((e for e in own.get("errors", {}).values() if pd.notna(e)), default=None)
        rates = ", ".join(map(words.spelt, own.get("active_rates", [])))
        label = region if names.get(region, region) == region else f"{names[region]} ({region})"
        rows.append((label, rates, "" if worst is None else f"{worst:.1%}"))
    return pd.DataFrame(rows, columns=["region", "active rates", "worst RMSE over range"])
