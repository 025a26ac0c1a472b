"""The elimination path: which terms stood at each step, and the loss."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from epivsi.report._style import COLOURS, panels, title


def path_figure(paths: Mapping[str, Any]) -> Figure:
    figure, axes = panels(2 * len(paths), height=3.1)
    for (stage, path), stems, losses in zip(paths.items(), axes[::2], axes[1::2], strict=True):
        _stems(stems, path["steps"])
        title(stems, f"{stage}: terms in the model")
        values = np.array([step["loss"] for step in path["steps"]])
        wald = stage == "Refinement"
        losses.plot(values + wald, "o-", ms=3, color="black", lw=1)
        losses.set_yscale("log" if (values + wald > 0).all() else "linear")
        title(losses, f"{stage}: " + ("1 + Wald statistic" if wald else "loss"))
        for axis in (stems, losses):
            axis.axvline(path["chosen"], color="grey", ls="--", lw=1)
            axis.xaxis.set_major_locator(MaxNLocator(integer=True))
            axis.set_xlabel("step")
    return figure


def _stems(axis: Axes, steps: list[dict[str, Any]]) -> None:
    """A stem for each term, as long as it lasted. A spline's knots share one."""
    lives: dict[tuple[str, str], int] = {}
    for number, step in enumerate(steps):
        for rate, terms in step["terms"].items():
            lives |= {(rate, "knots" if t.startswith("knot") else t): number for t in terms}
    rates = list(dict.fromkeys(rate for rate, _ in lives))
    for row, ((rate, _), last) in enumerate(lives.items()):
        colour = COLOURS[rates.index(rate) % len(COLOURS)]
        axis.plot([0, last], [row, row], "-o", color=colour, ms=3.5, lw=1.2, markevery=[1])
    axis.set_yticks(range(len(lives)), [f"{rate}: {term}" for rate, term in lives], fontsize=6.5)
    axis.invert_yaxis()
    axis.set_xlim(-0.5, len(steps) - 0.5)
