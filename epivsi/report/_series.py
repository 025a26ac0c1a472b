"""Counts and rates against time."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import StrMethodFormatter

from epivsi.report._style import COLOURS, date_ticks, panels, title
from epivsi.results import Fit

REPRODUCTION_NUMBERS = ("r0", "Rt")
_HIGHEST_SHOWN = 6.0  # r0 = beta/mu has no bound while nobody has recovered


def counts_of(fit: Fit, region: str) -> pd.DataFrame:
    """One region's rows of `fitted`. A sum of regions has no interval of its own."""
    rows = fit.fitted[fit.fitted["region"] == region]
    if len(rows):
        return rows
    groups = fit.fitted.groupby(["compartment", "date"], sort=False)
    return groups[["observed", "fitted"]].sum(min_count=1).reset_index()


def fit_figure(fit: Fit, region: str = "all") -> Figure:
    groups = counts_of(fit, region).groupby("compartment", sort=False)
    figure, axes = panels(len(groups), height=2.2)
    for axis, (name, rows) in zip(axes, groups, strict=True):
        axis.plot(rows["date"], rows["observed"], ".", ms=3, color="black", label="observed")
        _curve(axis, rows, "fitted")
        title(
            axis, f"{name} (persons)" + ("" if rows["observed"].notna().any() else ", not observed")
        )
        if rows["fitted"].max() > 1000:
            axis.yaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    axes[0].legend(frameon=False, fontsize=8)
    return figure


def rates_figure(fit: Fit, region: str = "all") -> Figure:
    own = region if (fit.rates["region"] == region).any() else "all"
    groups = fit.rates[fit.rates["region"] == own].groupby("rate", sort=False)
    shown = [(name, rows) for name, rows in groups if rows["value"].fillna(0).any()]
    figure, axes = panels(len(shown), columns=3 if len(shown) > 4 else 2, height=2.2)
    for axis, (name, rows) in zip(axes, shown, strict=True):
        _curve(axis, rows, "value")
        title(axis, f"{name}{unit_of(fit, str(name))}")
        if name in REPRODUCTION_NUMBERS:
            axis.axhline(1.0, color="grey", lw=0.8, ls="--")
        axis.set_ylim(*_limits(rows, _HIGHEST_SHOWN if name in REPRODUCTION_NUMBERS else np.inf))
    return figure


def unit_of(fit: Fit, name: str) -> str:
    if name in fit.summary.get("transport_rates", ()):
        return " (km²/day)"
    return " (per day)" if name in fit.active_rates else ""


def _curve(axis: Axes, rows: pd.DataFrame, column: str) -> None:
    finite = rows.replace(np.inf, 1e6)
    axis.plot(rows["date"], finite[column], color=COLOURS[0], label="fitted")
    if "lower" in rows and rows["lower"].notna().any():
        band = finite["lower"], finite["upper"]
        axis.fill_between(
            rows["date"], *band, color=COLOURS[0], alpha=0.2, lw=0, label="90% interval"
        )
    date_ticks(axis)


def _limits(rows: pd.DataFrame, cap: float) -> tuple[float, float]:
    """From zero, and not stretched by a band that flares at the window's ends."""
    values = rows["value"].fillna(0).clip(-cap, cap)
    band = rows["upper"].fillna(values).clip(upper=min(cap, 2 * values.abs().max())).max()
    top = max(band, values.max(), np.median(values), 1.1 if np.isfinite(cap) else 1e-12)
    return min(1.05 * values.min(), 0.0), 1.05 * top
