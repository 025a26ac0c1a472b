"""The report of a fit."""

import pandas as pd

from epivsi.report import _words
from epivsi.report._maps import count_maps, mapped_compartment, rate_maps
from epivsi.report._page import Page
from epivsi.report._path import path_figure
from epivsi.report._series import fit_figure, rates_figure
from epivsi.results import Fit


def fit_page(fit: Fit) -> Page:
    page, summary = Page(_words.headline(fit)), fit.summary
    if summary.get("simulated"):
        page.notice(_words.SIMULATED)
    page.bullets(_words.findings(fit))
    for caveat in _words.caveats(fit):
        page.notice(caveat)
    page.heading("Equations").equations(fit.equations)
    if len(terms := _words.terms_table(fit)):
        page.table(
            terms, "An eliminated rate shows the largest constant that the data allow (95%)."
        )
    if len(truth := _words.truth_table(fit)):
        page.table(truth, "Recovered beside true values.")
    page.heading("Rates").figure(rates_figure(fit), "The whole domain's rates, with 90% intervals.")
    if summary.get("field_rates"):
        for name in filter(None, [summary["field_rates"][0], "Rt" * ("Rt" in summary["derived"])]):
            page.figure(rate_maps(fit, name), f"{name} by region, above its uncertainty.")
    page.heading("Fit against data")
    page.figure(fit_figure(fit), "The whole domain: the model, and the smoothed counts.")
    page.table(_words.errors_table(fit))
    if fit.boundaries is not None:
        page.figure(count_maps(fit), f"{mapped_compartment(fit)} in each region, in persons.")
    if summary.get("regions"):
        page.table(_regions_table(fit), "Each region's own fit.")
    if summary.get("elimination"):
        page.heading("Elimination path").figure(
            path_figure(summary["elimination"]),
            "Each stem ends where its term was eliminated. The F-test stopped at the dashed line; "
            "later steps show what further elimination would have cost.",
        )
    if summary.get("overlaps"):
        overlaps = [(" and ".join(pair["rates"]), pair["overlap"]) for pair in summary["overlaps"]]
        page.table(
            pd.DataFrame(overlaps, columns=["rates", "overlap"]),
            "How closely a change of one rate can mimic one of the other: from 0 to exactly, 1.",
        )
    page.heading("Data repairs")
    if summary.get("repairs"):
        return page.table(pd.DataFrame(summary["repairs"])[["kind", "message"]])
    return page.text("The data needed none.")


def _regions_table(fit: Fit) -> pd.DataFrame:
    names, rows = fit.summary.get("region_names", {}), []
    for region, own in fit.summary["regions"].items():
        errors = own.get("errors", {})
        worst = max((e for e in errors.values() if pd.notna(e)), default=None)
        rates = ", ".join(own.get("active_rates", []))
        rows.append((region, names.get(region, ""), rates, worst and f"{worst:.1%}"))
    return pd.DataFrame(rows, columns=["region", "name", "active rates", "worst RMSE over range"])
