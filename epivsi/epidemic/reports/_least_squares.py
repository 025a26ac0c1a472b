"""Least squares on the compartments' cumulative curves."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from epivsi._types import Array
from epivsi.epidemic.reports._cumulative import CumulativeCounts
from epivsi.epidemic.reports._likelihood import ReportLikelihood
from epivsi.epidemic.reports._series import Series
from epivsi.inference import WeightedSquares
from epivsi.models import Observation
from epivsi.regression import autocorrelation_time

_WEEK = 7
_EARLIEST = 1e-3  # the least progress, so that the first days do not outweigh all the rest
_DISCRETISATION = 2e-3  # of a curve's range: no fit is taken to be closer


@dataclass(frozen=True, eq=False)
class CumulativeLeastSquares(ReportLikelihood):
    """sum((fitted - observed)^2 / (region's range * total's range * progress)) / (2 variance).

    Errors of counting pile up with the counts, so regions weigh as their relative errors times
    their share of the outbreak, and days by one over `progress`, the share of the outbreak that
    has happened a week later. Successive errors are far from independent: `variance` is the
    residuals' times their autocorrelation time.
    """

    least_variance: float = 0.0

    @classmethod
    def comparing(
        cls,
        counts: CumulativeCounts,
        shape: tuple[int, int],
        literal: bool = False,
        apart: bool = False,
    ) -> Self:
        """For totals with this `shape` of days and compartments.

        `literal` takes the smoothed counts and no progress: eq. 21 of Wang et al. Regions that are
        each wanted for themselves, `apart`, weigh by the root of their share.
        """
        series = counts.compared(counts.smoothed)
        so_far = np.abs(np.diff(counts.smoothed.sum(axis=(1, 2)))).cumsum()
        ahead = so_far[min(_WEEK, len(so_far)) - 1]
        progress = (np.append(0.0, so_far) + ahead + 10) / (so_far[-1] + 10)
        progress = np.ones_like(progress) if literal else progress.clip(_EARLIEST, 1.0)
        ranges = np.ptp(series, axis=0).clip(1.0)
        scales = progress[:, None, None] * ranges
        total = ranges.sum(axis=0)
        weights = counts.used[:, :, None] / np.sqrt(
            scales * (np.sqrt(ranges * total) if apart else total)
        )
        signal = float(np.mean((weights * scales) ** 2))
        target = series if literal else counts.compared(counts.reports)
        (days, compartments), used = shape, counts.used
        outputs = np.pad(
            counts.comparison, [(0, 0), (0, compartments - counts.comparison.shape[1])]
        )
        periods = np.arange(days - len(target), days), np.ones(used.shape, int), np.zeros(days, int)
        curves, noises = [], []
        for i, name in enumerate(counts.series):
            level = Observation(name, kind="prevalence", noise="least-squares")
            curves.append(Series(name, level, outputs[i], target[..., i], *periods, signed=True))
            noises.append(WeightedSquares(target[used, i], weights[used, i], 1e-2 * signal))
        return cls(curves, [used] * len(curves), noises, least_variance=_DISCRETISATION**2 * signal)

    def rescaled(self, means: Array, freedom: float) -> tuple[Self, float]:
        """With the variance that these `means` show, which took this `freedom`; and its ratio."""
        noises: Any = self.noises
        y, weights = (np.concatenate([getattr(n, k) for n in noises]) for k in ("y", "weights"))
        residuals = np.stack(self.scattered(weights * (means - y)), axis=-1)
        variance = np.vdot(residuals, residuals) / max(len(y) - freedom, 1.0)
        scale = float(variance * autocorrelation_time(residuals) + self.least_variance)
        return self.with_noises([replace(n, scale=scale) for n in noises]), scale / noises[0].scale
