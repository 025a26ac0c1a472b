"""Least squares on the compartments' cumulative curves."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import sparse

from epivsi._types import Array
from epivsi.epidemic.reports._cumulative import CumulativeCounts
from epivsi.epidemic.reports._likelihood import Rows, logarithmic_change
from epivsi.inference._processes import Process
from epivsi.regression import autocorrelation_time

_WEEK = 7
_EARLIEST = 1e-3  # the least progress, so that the first days do not outweigh all the rest
_DISCRETISATION = 2e-3  # of a curve's range: no fit is taken to be closer


@dataclass(frozen=True, eq=False)
class CumulativeLeastSquares:
    """sum((fitted - observed)^2 / (region's range * total's range * progress)) / (2 variance).

    Errors of counting pile up with the counts, so regions weigh as their relative errors times
    their share of the outbreak, and days by one over `progress`, the share of the outbreak that
    has happened a week later. Successive errors are far from independent: `variance` is the
    residuals' times their autocorrelation time.
    """

    comparison: Array
    target: Array
    weights: Array
    least_variance: float
    variance: float
    size: int = 0

    @classmethod
    def of(
        cls, counts: CumulativeCounts, literal: bool = False, apart: bool = False
    ) -> "CumulativeLeastSquares":
        """`literal` takes the smoothed counts and no progress: eq. 21 of Wang et al.

        Regions that are each wanted for themselves, `apart`, weigh by the root of their share.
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
        return cls(counts.comparison, target, weights, _DISCRETISATION**2 * signal, 1e-2 * signal)

    @property
    def count(self) -> float:
        return float(np.count_nonzero(self.weights))

    @property
    def noise_parameters(self) -> dict[str, dict[str, float]]:
        return {"cumulative": {"variance": self.variance}}

    def with_noise(self, parameters: Mapping[str, Mapping[str, float]]) -> Self:
        return replace(self, variance=parameters["cumulative"]["variance"])

    def processes(self) -> Iterator[tuple[Array, Process]]:
        return iter(())

    def evaluate(self, totals: Array, own: Array) -> tuple[float, Array, Array]:
        residuals, by_totals = self._residuals(totals), np.zeros_like(totals)
        by_totals[self._window] = (self.weights * residuals / self.variance) @ self.comparison
        return float(np.vdot(residuals, residuals)) / (2 * self.variance), by_totals, own

    def rows(self, totals: Array, own: Array) -> Rows:
        roots = self.weights / np.sqrt(self.variance)
        regions, length = roots.shape[1], roots[:, 0].size

        def of_changes(changes: Array, some: slice) -> Array:
            rows = roots[:, some, :, None] * np.moveaxis(changes[:, self._window[0]], 0, 2)
            return rows.swapaxes(0, 1).reshape(rows.shape[1], length, rows.shape[3])

        def by_own(some: slice) -> tuple[Array, sparse.csr_array]:
            count = len(range(regions)[some])
            return np.zeros((count, length, 0)), sparse.csr_array((count * length, 0))

        def since(others: Array, own: Array) -> Array:
            ends = ((run[self._window] @ self.comparison.T).clip(0.0) for run in (totals, others))
            return (roots * logarithmic_change(*ends)).swapaxes(0, 1).reshape(regions, length)

        def transposed(values: Array) -> tuple[Array, Array]:
            by_rows, by_totals = values.reshape(regions, len(roots), -1), np.zeros_like(totals)
            by_totals[self._window] = (roots * by_rows.swapaxes(0, 1)) @ self.comparison
            return by_totals, own

        outputs = np.pad(self.comparison, [(0, 0), (0, totals.shape[2] - self.comparison.shape[1])])
        flat = roots.swapaxes(0, 1).reshape(regions, -1)
        return Rows(outputs, of_changes, by_own, flat, since, transposed)

    def recalibrated(self, totals: Array, own: Array, leverage: Array) -> Self:
        residuals = self._residuals(totals)
        variance = np.vdot(residuals, residuals) / max(self.count - leverage.sum(), 1.0)
        inflated = variance * autocorrelation_time(residuals) + self.least_variance
        return replace(self, variance=float(inflated))

    @property
    def _window(self) -> tuple[slice, ...]:
        return slice(-len(self.target), None), slice(None), slice(self.comparison.shape[1])

    def _residuals(self, totals: Array) -> Array:
        return self.weights * (totals[self._window] @ self.comparison.T - self.target)
