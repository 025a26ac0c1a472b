"""The study's findings and its page."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from epivsi._types import Array
from epivsi.report import COLOURS, Page, panels, title
from epivsi.studies._ude_shared import opening
from epivsi.studies.regional_ude._generator import REGIONS, SCENARIOS, Geography
from epivsi.studies.regional_ude._models import TRAINING_DAYS
from epivsi.studies.regional_ude._scores import PAPER


def findings(medians: pd.DataFrame, weights: pd.DataFrame) -> list[str]:
    lines = []
    for scenario in SCENARIOS:
        for error in ("test MAE", "test AIE"):
            ours = ", ".join(f"{name} {x:.3g}" for name, x in medians.loc[scenario, error].items())
            paper = PAPER.loc[(scenario, "SIR+UDE, additive"), error]
            lines.append(
                f"Simulated, {scenario}: median {error} of {ours} (paper's best: {paper})."
            )
    agreement = weights.corr()["true"]
    return [
        *lines,
        f"Distilled neighbour weights correlate {agreement['pooled']:.2f} with the true mobility "
        f"when the outbreaks are pooled, and {agreement['single']:.2f} when each stands alone.",
    ]


def page(
    summary: dict[str, Any],
    table: pd.DataFrame,
    medians: pd.DataFrame,
    weights: pd.DataFrame,
    geography: Geography,
    curves: dict[str, Array],
) -> Page:
    result = opening("Imported infections (Rojas-Campos, Stelz and Nieters, 2023)", summary)
    result.notice(
        "These data are simulated. The paper's generator couples regions differently, so its "
        "figures are a guide and not the same experiment."
    )
    result.heading("Predictions").figure(
        _curves(curves), "All regions of the first outbreak. Training ends at the dashed line."
    )
    for period, days in (("test", "251 to 500"), ("whole", "1 to 500")):
        columns = [f"{period} MAE", f"{period} AIE"]
        both = medians[columns].join(PAPER[columns].add_suffix(", paper"))
        result.table(both.reset_index(), f"Medians over outbreaks and regions, days {days}.")
    by_region = table.groupby(["scenario", "region", "model"], sort=False)["test MAE"].median()
    result.table(by_region.unstack(sort=False).reset_index(), "Median test MAE by region.")
    result.heading("Formulas").equations([summary["example_formula"]])
    result.text(
        "Above is region 1's formula in the first outbreak; Ik is the infected of its k-th "
        "neighbour over all neighbours' population. In the paper's Table 4, distilling changes "
        "the test MAE by -0.6% and +0.1%."
    )
    return result.figure(
        _weights(weights, geography), "The regions, and the weights of their 90 pairs."
    )


def _curves(curves: dict[str, Array]) -> Figure:
    figure, axes = panels(6, 3, 2.4)
    for (name, persons), colour in zip(curves.items(), ("0.75", *COLOURS), strict=False):
        totals = persons.reshape(2, -1, REGIONS, *persons.shape[1:])[:, 0].sum(1)
        for axis, curve in zip(axes, np.concatenate(totals.swapaxes(1, 2)), strict=True):
            axis.plot(curve, color=colour, linewidth=4 if name == "simulated" else 1, label=name)
    names = [f"{compartment}, {scenario}" for scenario in SCENARIOS for compartment in "SIR"]
    for axis, name in zip(axes, names, strict=True):
        axis.axvline(TRAINING_DAYS, color="grey", linewidth=0.8, linestyle="--")
        axis.set_xlabel("day")
        title(axis, name)
    figure.legend(
        *axes[0].get_legend_handles_labels(),
        loc="outside lower center",
        ncols=6,
        frameon=False,
        fontsize=8,
    )
    return figure


def _weights(weights: pd.DataFrame, geography: Geography) -> Figure:
    figure, (plan, *axes) = panels(3, 3, 2.8)
    for index, cell in enumerate(geography.cells):
        plan.plot(*cell.exterior.xy, color="grey", linewidth=0.8)
        plan.annotate(str(index + 1), geography.centres[index], ha="center", va="center", size=8)
    plan.set_aspect("equal")
    plan.set_axis_off()
    for axis, column, name in zip(
        axes, ("pooled", "single"), ("Outbreaks pooled", "Each alone"), strict=True
    ):
        axis.axline((0, 0), slope=1, color="grey", linewidth=0.8)
        axis.plot(weights["true"], weights[column], ".")
        axis.set(xlabel="true mobility", ylabel="distilled weight")
        title(axis, name)
    return figure
