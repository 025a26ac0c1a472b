"""Measures of the gap between a model's region totals and the counts.

Each is locally a sum of squared rows, which is all that Gauss-Newton and the intervals need.
Totals are (days, regions, compartments); a block of changes has one more axis, last.
"""

from typing import Protocol

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import gammaln, xlogy

from epivsi._types import Array
from epivsi.vsi._observations import Observations

_WEEK = 7
_EARLIEST = 1e-3


class Misfit(Protocol):
    def evaluate(self, totals: Array) -> tuple[float, Array]:
        """The misfit and its derivative by the totals."""

    def rows(self, totals: Array, changes: Array) -> Array:
        """The rows' changes for a block of changes to the totals."""

    def data_rows(self, totals: Array, changes: Array) -> Array:
        """The rows' changes for a block of changes to the cumulative reports."""

    def signal(self, totals: Array) -> float:
        """The misfit of an error as large as the outbreak itself."""

    def unit(self, totals: Array) -> float:
        """About the misfit that one unknown of one region absorbs by chance."""

    def recalibrated(self, totals: Array) -> "Misfit":
        """The misfit with its own parameters estimated at these totals."""


class LeastSquares:
    """sum((fitted - observed)^2 / (region's range * total's range * progress)) over the series.

    Errors of counting pile up with the counts, so regions weigh as their relative errors times
    their share of the outbreak, and days by one over the outbreak's `progress` so far. Without the
    latter, the rates of its small beginnings would be free to absorb later errors.
    `as_published` drops it and takes the smoothed counts: for one region, eq. 21 of Wang et al.
    """

    def __init__(self, observations: Observations, as_published: bool = False) -> None:
        self._observations = observations
        series = observations.compared(observations.smoothed)
        self._target = series if as_published else observations.compared(observations.reports)
        ranges = np.ptp(series, axis=0).clip(1.0)
        so_far = np.abs(np.diff(observations.smoothed.sum(axis=(1, 2)))).cumsum()
        progress = (np.append(0.0, so_far) + so_far[min(_WEEK, len(so_far)) - 1] + 10) / (
            so_far[-1] + 10
        )
        progress = np.ones_like(progress) if as_published else progress.clip(_EARLIEST, 1.0)
        self._ranges = progress[:, None, None] * ranges
        self._weights = observations.used[:, :, None] / np.sqrt(self._ranges * ranges.sum(axis=0))

    def evaluate(self, totals: Array) -> tuple[float, Array]:
        comparison = self._observations.comparison
        rows = self._weights * (totals @ comparison.T - self._target)
        return float(np.vdot(rows, rows)), 2 * (self._weights * rows) @ comparison

    def rows(self, totals: Array, changes: Array) -> Array:
        return self._weights[..., None] * (self._observations.comparison @ changes)

    def data_rows(self, totals: Array, changes: Array) -> Array:
        return self._weights[..., None] * (self._observations.lift @ changes)

    def signal(self, totals: Array) -> float:
        return float(np.sum((self._weights * self._ranges) ** 2))

    def unit(self, totals: Array) -> float:
        # Between the discretisation's error and what a first guess may be trusted with.
        least, most = 0.002**2 * self.signal(totals), 0.1**2 * self.signal(totals)
        misfit = np.nan_to_num(self.evaluate(totals)[0], nan=most)
        return float(np.clip(misfit, least, most)) / totals.shape[1]

    def recalibrated(self, totals: Array) -> "LeastSquares":
        return self


class Logarithmic:
    """sum((asinh(fitted) - asinh(observed))^2) over the cumulative reports, for a first guess."""

    def __init__(self, observations: Observations) -> None:
        self._reporting, self._target = observations.reporting, np.arcsinh(observations.reports)
        self._used = observations.used[:, :, None]

    def evaluate(self, totals: Array) -> tuple[float, Array]:
        rows = self._used * (np.arcsinh(totals @ self._reporting.T) - self._target)
        return float(np.vdot(rows, rows)), 2 * (self._slope(totals) * rows) @ self._reporting

    def rows(self, totals: Array, changes: Array) -> Array:
        return self.data_rows(totals, self._reporting @ changes)

    def data_rows(self, totals: Array, changes: Array) -> Array:
        return self._slope(totals)[..., None] * changes

    def signal(self, totals: Array) -> float:
        return float(self._target.size)

    def unit(self, totals: Array) -> float:
        return 1.0

    def recalibrated(self, totals: Array) -> "Logarithmic":
        return self

    def _slope(self, totals: Array) -> Array:
        return self._used / np.hypot(totals @ self._reporting.T, 1.0)


class NegativeBinomial:
    """The deviance of new reports y, with mean m and variance m + m^2 / size.

    y is the week's sum up to each day, which cancels any weekly rhythm of reporting; as weeks
    overlap, each has a seventh of the weight. The first day's cumulative reports count as one
    more observation: new counts alone would leave the number of infected open. Each report has
    its own `size`.
    """

    _SOFT_ZERO = 0.05  # persons; keeps the mean positive and smooth

    def __init__(self, observations: Observations, size: Array | None = None) -> None:
        self._observations = observations
        self._y = _new(observations.reports).clip(0.0)
        used = observations.used
        self._used = (used & used[_week_before(len(used))])[:, :, None] / _WEEK
        self._used[0] *= _WEEK
        self.size = np.full(len(observations.names), 20.0) if size is None else size
        self._size = np.broadcast_to(self.size, self._y.shape).copy()
        self._size[0] = 1e4

    def evaluate(self, totals: Array) -> tuple[float, Array]:
        (m, slope), y, size = self._mean(totals), self._y, self._size
        deviance = 2 * (xlogy(y, y / m) - (y + size) * np.log1p((y - m) / (m + size)))
        by_new = self._used * 2 * (m - y) / self._variance(m) * slope
        by_reports = by_new.copy()
        np.subtract.at(by_reports, _week_before(len(by_new))[1:], by_new[1:])
        return float(np.sum(self._used * deviance)), by_reports @ self._observations.reporting

    def rows(self, totals: Array, changes: Array) -> Array:
        slope = self._mean(totals)[1][..., None]
        return slope * self.data_rows(totals, self._observations.reporting @ changes)

    def data_rows(self, totals: Array, changes: Array) -> Array:
        weights = np.sqrt(self._used / self._variance(self._mean(totals)[0]))
        return weights[..., None] * _new(changes)

    def signal(self, totals: Array) -> float:
        m = self._mean(totals)[0]
        return float(np.sum(self._used * m**2 / self._variance(m)))

    def unit(self, totals: Array) -> float:
        return 1.0

    def recalibrated(self, totals: Array) -> "NegativeBinomial":
        used, mean = self._used[1:, :, 0] > 0, self._mean(totals)[0]
        pairs = zip(self._y[1:][used].T, mean[1:][used].T, strict=True)
        return NegativeBinomial(self._observations, np.array([_size(y, m) for y, m in pairs]))

    def _mean(self, totals: Array) -> tuple[Array, Array]:
        """m, and its slope by the model's new reports."""
        new = _new(totals @ self._observations.reporting.T)
        root = np.hypot(new, 2 * self._SOFT_ZERO)
        larger = (root + np.abs(new)) / 2
        m = np.where(new > 0, larger, self._SOFT_ZERO**2 / larger)
        return m, m / root

    def _variance(self, m: Array) -> Array:
        return m + m**2 / self._size


def _new(cumulative: Array) -> Array:
    new = cumulative - cumulative[_week_before(len(cumulative))]
    new[0] = cumulative[0]
    return new


def _week_before(days: int) -> Array:
    return (np.arange(days) - _WEEK).clip(0)


def _size(y: Array, m: Array) -> float:
    """The maximum-likelihood size."""

    def cost(log_size: float) -> float:
        size = np.exp(log_size)
        terms = gammaln(y + size) - gammaln(size) + size * log_size - (y + size) * np.log(m + size)
        return -float(terms.sum())

    return float(np.exp(minimize_scalar(cost, bounds=(-3.0, 9.0), method="bounded").x))
