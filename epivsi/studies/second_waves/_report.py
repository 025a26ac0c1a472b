"""The study's findings and its page."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from epivsi._types import Array
from epivsi.report import COLOURS, Page, date_ticks, panels, title
from epivsi.studies._ude_shared import opening
from epivsi.studies.second_waves._data import EUROPE, REGIONS, TRAINING_WEEKS, WEEKS
from epivsi.studies.second_waves._model import BEHAVIOUR, BIASES
from epivsi.studies.second_waves._scores import PAPER

_SHOWN_DAYS = 400


def findings(regions: pd.DataFrame) -> list[str]:
    biased, unbiased = regions.loc["biased"], regions.loc["unbiased"]
    wins = (biased[["rate", "share"]].fillna(0) > unbiased[["rate", "share"]].fillna(0)).sum()
    europe = biased.loc[list(EUROPE)]
    return [
        f"Mobility stays within its bounds in {biased['feasible'].mean():.0%} of runs with the "
        f"biases and {unbiased['feasible'].mean():.0%} without (paper: 88% and 85%).",
        f"The biases make a second wave more frequent in {wins['rate']} of 13 regions among those "
        f"feasible runs (paper: 12), and in {wins['share']} among all runs.",
        f"In the six European regions {europe['rate'].min():.0%} to {europe['rate'].max():.0%} of "
        "feasible biased runs predict one (paper: 63% to 86%).",
        f"R0 is {biased['r0'].min():.2f} to {biased['r0'].max():.2f} (paper: 1.6 to 2.6).",
    ]


def page(
    summary: dict[str, Any],
    regions: pd.DataFrame,
    series: Array,
    onsets: Array,
    runs: dict[str, Array],
) -> Page:
    """`runs` has, for each arm, states as regions by members by days by compartments."""
    biased, unbiased = regions.loc["biased"], regions.loc["unbiased"]
    waves = {
        "rate": biased["rate"],
        "paper's rate": PAPER["rate"],
        "rate, unbiased": unbiased["rate"],
        "feasible": biased["feasible"],
        "feasible, unbiased": unbiased["feasible"],
    }
    peaks = {
        "day": biased["peak_day"],
        "paper's day": PAPER["peak_day"],
        "true day": PAPER["true_day"],
        "size": biased["peak_size"],
        "paper's size": PAPER["peak_size"],
        "true size": PAPER["true_size"],
    }
    transmission = {
        "R0": biased["r0"],
        "paper's R0": PAPER["r0"],
        "M_crit": biased["m_crit"],
        "M_crit over M's range": biased["m_crit_scaled"],
        "paper's": PAPER["m_crit_scaled"],
    }
    result = opening("Second waves from the first (Kuwahara and Bauch, 2024)", summary)
    result.heading("Model").equations(str(BEHAVIOUR).splitlines())
    result.text(f"The learning biases: {'; '.join(BIASES.rules)}.").heading("Predictions")
    for compartment, column, name in ((1, 1, "Infected share"), (3, 2, "Mobility")):
        states = {arm: values[..., :_SHOWN_DAYS, compartment] for arm, values in runs.items()}
        result.figure(
            _curves(series[..., column], onsets, states, log=compartment == 1),
            f"{name}: median and quartiles of all runs. Only the filled points were trained on.",
        )
    for columns, caption in (
        (waves, "The share of feasible runs with a second wave, and of runs that are feasible."),
        (peaks, "The biased model's mean second peak; day 0 is 18 February 2020."),
        (transmission, "Medians for the biased model. At mobility M_crit, R0 falls to 1."),
    ):
        result.table(pd.DataFrame(columns).rename_axis("region").reset_index(), caption)
    return result


def _curves(observed: Array, onsets: Array, runs: dict[str, Array], log: bool) -> Figure:
    figure, axes = panels(len(REGIONS), 3, 1.7)
    for index, (axis, name) in enumerate(zip(axes, REGIONS.values(), strict=True)):
        dates = WEEKS[0] + pd.to_timedelta(onsets[index] + np.arange(_SHOWN_DAYS), "D")
        for colour, (arm, values) in zip(COLOURS, runs.items(), strict=False):
            low, middle, high = pd.DataFrame(values[index]).quantile([0.25, 0.5, 0.75]).to_numpy()
            axis.fill_between(dates, low, high, color=colour, alpha=0.2, linewidth=0)
            axis.plot(dates, middle, color=colour, linewidth=1, label=arm)
        seen = np.arange(len(WEEKS)) < onsets[index] // 7 + TRAINING_WEEKS
        faces = np.where(seen, "black", "white")
        axis.scatter(
            WEEKS, observed[index], s=7, c=faces, edgecolors="black", linewidths=0.4, zorder=3
        )
        axis.set(yscale="log" if log else "linear", ylim=(1e-5, 0.3) if log else (-1.0, 0.5))
        title(axis, name)
        date_ticks(axis)
    figure.legend(*axes[0].get_legend_handles_labels(), loc="lower right", frameon=False)
    return figure
