"""From a model's totals to the means of one reported series.

    daily = fraction * weekday * shock * delay @ x,    m = sum of daily over the period.

A shock is shared by all regions on one date: a holiday, or a laboratory that catches up.
Together with the weekdays' factors, the shocks keep the series' total.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from scipy import sparse
from scipy.special import expit, logit, softmax

from epivsi._types import Array
from epivsi.epidemic.reports._bands import Banded
from epivsi.models import LogSpline, Observation, Parameter
from epivsi.regions import Reports

WEEK = 7
# Persons. A sum of compartments can fall, and a mean cannot; so m bends smoothly towards zero.
_SOFT_ZERO = 0.02


@dataclass(frozen=True, eq=False)
class Series:
    """A series' reports on the model's days, which begin `lead` days before the outbreak's.

    Its rows are the days on which a period ends in some region. Its parameters are those of the
    weekly rhythm, and then that of an estimated fraction.

    Attributes:
        weights: x = totals @ weights.
        counts: (rows, regions); NaN where there is no report.
        ends: Each row's day.
        lengths: (rows, regions), the periods' days.
        weekdays: The weekday of each of the model's days.
    """

    name: str
    observation: Observation
    weights: Array
    counts: Array
    ends: Array
    lengths: Array
    weekdays: Array

    @classmethod
    def of(
        cls, name: str, observation: Observation, weights: Array, reports: Reports, weekdays: Array
    ) -> "Series":
        rows = np.flatnonzero(~np.isnan(reports.counts).all(axis=1))
        counts, ends = reports.counts[rows], rows + len(weekdays) - len(reports.counts)
        lengths = np.where(np.isnan(counts), 0, 1 if reports.prevalence else reports.periods[rows])
        early = (lengths > ends[:, None]) & (not reports.prevalence)
        counts, lengths = np.where(early, np.nan, counts), np.where(early, 0, lengths)
        return cls(name, observation, weights, counts, ends, lengths.astype(int), weekdays)

    @cached_property
    def period(self) -> float:
        """The usual number of days from one report to the next."""
        if self.observation.kind == "prevalence":
            return float(np.median(np.diff(self.ends))) if len(self.ends) > 1 else 1.0
        return float(np.median(self.lengths[self.lengths > 0])) if self.lengths.any() else 1.0

    @cached_property
    def rhythmic(self) -> bool:
        o = self.observation
        return o.weekday and o.kind == "flow" and o.noise != "least-squares" and self.period < WEEK

    @property
    def size(self) -> int:
        return WEEK * self.rhythmic + isinstance(self.observation.fraction, Parameter)

    def swells(self) -> sparse.csr_array:
        """Rows by splines, whose knots are as close as those of a region's effects can be."""
        spacing = max(WEEK, 2 * self.period)
        splines = LogSpline.spaced(spacing, self.ends[0] - 1, self.ends[-1]).matrix(self.ends)
        fewer = splines.shape[1] < len(splines)
        return sparse.csr_array(splines if fewer else np.eye(len(splines)))

    def rhythm(self, parameters: Array) -> Array:
        """Each weekday's factor, from Monday; they average 1."""
        return WEEK * softmax(parameters[:WEEK]) if self.rhythmic else np.ones(WEEK)

    def fraction(self, parameters: Array) -> tuple[float, float]:
        """The fraction, and the derivative of its logarithm by its parameter."""
        declared, guess = self.observation.fraction, self.observation.share
        if not isinstance(declared, Parameter):
            return guess, 0.0
        low, width = max(declared.lower, 0.0), min(declared.upper, 1.0) - max(declared.lower, 0.0)
        s = expit(logit(np.clip((guess - low) / width, 1e-9, 0.99)) + parameters[-1])
        return low + width * s, width * s * (1 - s) / (low + width * s)

    def factors(self, parameters: Array, log_shocks: Array) -> Array:
        """What each day's reports are multiplied by. `log_shocks` has a value for each row.

        Here the weekdays' logarithms average 0, as the shocks' do. Were it the factors that
        averaged 1, the two could cancel and leave a change in the reported fraction.
        """
        logs = log_shocks[self._row_of_day]
        if self.rhythmic:
            logs = logs + (parameters[:WEEK] - parameters[:WEEK].mean())[self.weekdays]
        return self.fraction(parameters)[0] * np.exp(logs)

    def expected(self, totals: Array, parameters: Array) -> Array:
        """m without the shocks, (rows, regions)."""
        factors = self.fraction(parameters)[0] * self.rhythm(parameters)[self.weekdays]
        return softened(self.summed(self.daily(totals @ self.weights, factors)))[0]

    def daily(self, x: Array, factors: Array) -> Array:
        """The reports due on each day, (days, regions)."""
        return factors[:, None] * (self._delay @ x)

    def delay(self, factors: Array) -> sparse.csr_array:
        """`daily` as a matrix, days by days."""
        return sparse.csr_array(sparse.diags_array(factors) @ self._delay_matrix)

    def by_parameters(self, daily: Array, parameters: Array, regions: slice) -> Array:
        """The derivatives of the periods' sums, (rows, regions, parameters)."""
        if not self.size:
            return np.zeros((len(self.ends), daily.shape[1], 0))
        return self.summed(daily[:, :, None] * self._log_slopes(parameters)[:, None], regions)

    def by_shocks(self, daily: Array, regions: slice) -> tuple[Array, tuple[Array, ...]]:
        """The periods' sums' derivatives by the log shocks, and their (row, region, shock)."""
        periods, count = sparse.coo_array(self._periods_of(regions)), daily.shape[1]
        places = *np.divmod(periods.row, count), self._row_of_day[periods.col // count]
        return daily.ravel()[periods.col], places

    def transposed(
        self, daily: Array, factors: Array, parameters: Array, by_sums: Array
    ) -> tuple[Array, Array, Array]:
        """dJ/dx, dJ/dparameters and dJ/dlog_shocks, given the derivative by the periods' sums."""
        by_daily = (self._periods_transposed @ by_sums.ravel()).reshape(daily.shape)
        by_log = np.einsum("dr,dr->d", by_daily, daily)
        return (
            self._delay_transposed @ (factors[:, None] * by_daily),
            by_log @ self._log_slopes(parameters),
            np.bincount(self._row_of_day, by_log, len(self.ends)),
        )

    def summed(self, daily: Array, regions: slice | None = None) -> Array:
        """The sums over the periods, (rows, regions, ...), of `daily` in these regions."""
        periods = self._periods_of(regions or slice(None))
        sums = periods @ daily.reshape(periods.shape[1], -1)
        return sums.reshape(len(self.ends), *daily.shape[1:])

    def _log_slopes(self, parameters: Array) -> Array:
        """The derivatives of the days' log factors by the parameters."""
        slopes = np.zeros((len(self.weekdays), self.size))
        if self.rhythmic:
            slopes[:, :WEEK] = np.eye(WEEK)[self.weekdays] - 1 / WEEK
        if isinstance(self.observation.fraction, Parameter):
            slopes[:, -1] = self.fraction(parameters)[1]
        return slopes

    def _periods_of(self, regions: slice) -> sparse.csr_array:
        return self._periods(*regions.indices(self.counts.shape[1])[:2])

    @cached_property
    def _row_of_day(self) -> Array:
        """A day has the shock of the next date on which any region reports."""
        return np.searchsorted(self.ends, np.arange(len(self.weekdays))).clip(0, len(self.ends) - 1)

    @cached_property
    def _delay_matrix(self) -> sparse.sparray:
        """Days by days: the rise of x, or for a prevalence x itself, spread over the later days."""
        days, delay = len(self.weekdays), self.observation.delay
        w = delay.weights()[:days] if delay else np.ones(1)
        spread = sparse.diags_array(list(w), offsets=-np.arange(len(w)), shape=(days, days))
        if self.observation.kind == "prevalence":
            return spread
        same = np.append(0.0, np.ones(days - 1))
        return spread @ sparse.diags_array([same, -same[1:]], offsets=[0, -1])

    @cached_property
    def _delay(self) -> Banded:
        return Banded(self._delay_matrix)

    @cached_property
    def _delay_transposed(self) -> Banded:
        return Banded(self._delay_matrix.T)

    @cached_property
    def _periods(self) -> Callable[[int, int], sparse.csr_array]:
        """For a range of regions: (rows * regions) by (days * regions), 1 on a period's days."""
        all_lengths, ends, length = self.lengths, self.ends, len(self.weekdays)

        @cache
        def matrix(start: int, stop: int) -> sparse.csr_array:
            regions, lengths = stop - start, all_lengths[:, start:stop].ravel()
            starts = np.append(0, lengths.cumsum())
            owner = np.repeat(np.arange(lengths.size), lengths)
            days = ends[owner // regions] - (np.arange(starts[-1]) - starts[owner])
            parts = np.ones(starts[-1]), days * regions + owner % regions, starts
            return sparse.csr_array(parts, (lengths.size, length * regions))

        return matrix

    @cached_property
    def _periods_transposed(self) -> sparse.csr_array:
        return sparse.csr_array(self._periods(0, self.counts.shape[1]).T)


def softened(sums: Array) -> tuple[Array, Array]:
    """The positive part of `sums` with a rounded corner, and its slope."""
    root = np.sqrt(sums**2 + 4 * _SOFT_ZERO**2)
    larger = (root + np.abs(sums)) / 2
    m = np.where(sums > 0, larger, _SOFT_ZERO**2 / larger)
    return m, m / root
