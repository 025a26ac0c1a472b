"""Maps of counts and rates by region."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import shapely
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.colors import CenteredNorm, Normalize, SymLogNorm
from matplotlib.figure import Figure
from matplotlib.path import Path

from epivsi.report._style import panels, title
from epivsi.results import Fit


def mapped_compartment(fit: Fit) -> str:
    """The infected if they are observed, or else the first series after the susceptible."""
    names = list(fit.fitted.dropna(subset="observed")["compartment"].unique())
    return "I" if "I" in names else names[min(1, len(names) - 1)]


def count_maps(fit: Fit) -> Figure:
    """Observed, fitted and their difference, on the first, the peak and the last day."""
    rows = fit.fitted[fit.fitted["compartment"] == mapped_compartment(fit)]
    observed, fitted = (
        rows.pivot(index="date", columns="region", values=name) for name in ("observed", "fitted")
    )
    peak = int(observed.sum(axis=1).argmax())
    middle = peak if 0.1 < peak / len(observed) < 0.9 else len(observed) // 2
    dates = observed.index[[0, middle, -1]]
    error = (fitted - observed).loc[dates]
    most, worst = max(observed.max(axis=None), 10.0), max(error.abs().max(axis=None), 10.0)
    counts = SymLogNorm(1.0, vmin=0.0, vmax=most)
    layers = [
        ("observed", observed, "viridis", counts),
        ("fitted", fitted, "viridis", counts),
        ("fitted - observed", error, "RdBu_r", SymLogNorm(worst / 30, vmin=-worst, vmax=worst)),
    ]
    return _grid(fit, dates, layers)


def rate_maps(fit: Fit, name: str) -> Figure:
    """A rate and the width of its interval, on four days."""
    rows = fit.rates[fit.rates["rate"] == name].replace(np.inf, np.nan)
    value, lower, upper = (
        rows.pivot(index="date", columns="region", values=column)
        for column in ("value", "lower", "upper")
    )
    dates = value.index[(np.array([0.15, 0.4, 0.65, 0.9]) * (len(value) - 1)).round().astype(int)]
    width = upper - lower
    high, wide = (np.nanquantile(t.loc[dates].fillna(0), 0.97) or 1.0 for t in (value, width))
    scale = (
        ("RdBu_r", CenteredNorm(1.0, 1.0))
        if name in ("r0", "Rt")
        else ("viridis", Normalize(0, high))
    )
    layers = [(name, value, *scale), ("width of 90% interval", width, "Greys", Normalize(0, wide))]
    return _grid(fit, dates, layers)


def _grid(
    fit: Fit, dates: pd.Index, layers: Sequence[tuple[str, pd.DataFrame, str, Any]]
) -> Figure:
    """A row of maps for each layer, and a column for each date."""
    assert fit.boundaries is not None
    west, south, east, north = fit.boundaries.total_bounds
    height = np.clip(7.0 / len(dates) * (north - south) / (east - west), 1.0, 3.0) + 0.3
    figure, axes = panels(len(dates) * len(layers), columns=len(dates), height=height)
    outlines = [_outline(shape) for shape in fit.boundaries.geometry]
    for row, (label, table, colours, scale) in zip(
        np.reshape(axes, (len(layers), -1)), layers, strict=True
    ):
        for axis, date in zip(row, dates, strict=True):
            values = table.loc[date].reindex(fit.boundaries.index).to_numpy(float)
            drawn = _draw(axis, outlines, values, colours, scale)
            axis.set(xlim=(west, east), ylim=(south, north), aspect="equal")
            title(axis, f"{date:%Y-%m-%d}")
        bar = figure.colorbar(drawn, ax=list(row), shrink=0.85, pad=0.01)
        bar.set_label(label, fontsize=9)
        bar.ax.tick_params(labelsize=8)
    return figure


def _draw(axis: Axes, outlines: list[Path], values: Any, colours: str, scale: Any) -> Any:
    width = min(0.3, 25 / len(outlines))
    regions = PathCollection(outlines, array=values, cmap=colours, norm=scale, ec="grey", lw=width)
    regions.set_transform(axis.transData)
    axis.add_collection(regions, autolim=False)
    axis.set_axis_off()
    return regions


def _outline(shape: Any) -> Path:
    rings = shapely.get_rings(shapely.get_parts(shapely.orient_polygons(shape)))
    return Path.make_compound_path(*(Path(np.array(r.coords)[:, :2], closed=True) for r in rings))
