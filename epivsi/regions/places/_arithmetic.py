"""Whether one series is the sum of others.

A total repeats the noise of its parts from date to date, which a region of the same size cannot.
So the evidence is the chance that an independent series would come as close as this one does.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from epivsi._types import Array

SURE = math.log(1e-5)  # the chance at which a series is taken for a sum
# A total may be a little behind its parts, or hold people whom no row lists.
_LEAST, _MOST = 0.9, 1.25
_FEWEST_DATES = 4
_ONE_SIDED = 10  # so many differences have one sign by a chance of one in a thousand
_SEARCHED_DATES, _SEARCHED_SERIES = 300, 1000  # keep the search for subtotals to seconds
_FIRST_TRIES = 20  # if there are tiers, one of the largest few series is a subtotal


@dataclass(frozen=True)
class Tally:
    """`values` is shaped (dates, series), with NaN for a blank."""

    values: Array
    cumulative: bool

    @cached_property
    def running(self) -> Array:
        """Cumulative values without blanks."""
        if not self.cumulative:
            return np.nancumsum(self.values, axis=0)
        return pd.DataFrame(self.values).ffill().fillna(0).to_numpy()

    @cached_property
    def sizes(self) -> Array:
        return self.running[-1]

    def gap(self, whole: Sequence[int], parts: Sequence[int], times: int = 1) -> float:
        """How far the two sums are apart, as a share, over the dates that both have."""
        total, pieces = self._paired(whole, parts)
        total, summed = times * np.cumsum(total), np.cumsum(pieces.sum(axis=1))
        return float(np.abs(total - summed).sum() / total.sum()) if total.sum() > 0 else math.inf

    def between_reports_of(self, whole: int) -> Array:
        """Every series' new counts, on the dates on which `whole` has a value."""
        given = ~np.isnan(self.values[:, whole])
        if not self.cumulative:
            return np.nan_to_num(self.values[given])
        return np.diff(self.running[given], axis=0, prepend=0)

    def always_exceeds(self, whole: int, parts: Sequence[int]) -> bool:
        """Whether no date has fewer than the parts, as when a total holds people of no row."""
        total, pieces = self._paired([whole], parts)
        excess = total - pieces.sum(axis=1)
        return bool(excess.min() >= 0 and np.count_nonzero(excess) >= _ONE_SIDED)

    def is_exact(self, whole: int, parts: Sequence[int]) -> bool:
        """Whether they add up to the digit, and not as multiples of one curve do."""
        total, pieces = self.running[:, whole], self.running[:, list(parts)]
        if len(np.unique(total)) < _FEWEST_DATES or not total.max() > 0:
            return False
        shares = pieces[total > 0] / total[total > 0, None]
        equal = np.allclose(pieces.sum(axis=1), total, rtol=1e-4)
        return equal and bool(np.ptp(shares, axis=0).max(initial=0) > 1e-3)

    def log_chance(self, whole: Sequence[int], parts: Sequence[int], times: int = 1) -> float:
        """The log of the chance that an independent series follows the sum of `parts` so well."""
        from scipy.special import erf
        from scipy.stats import chi2

        total, pieces = self._paired(whole, parts)
        summed = pieces.sum(axis=1)
        if len(total) < _FEWEST_DATES or not summed.sum() > 0:
            return 0.0
        ratio = times * total.sum() / summed.sum()
        if not _LEAST <= ratio <= _MOST or not (noise := _noise(pieces)).any():
            return 0.0
        # A value is good to half the smallest that is written, or to a millionth.
        unit = np.abs(pieces[pieces != 0]).min(initial=1)
        rounding = np.maximum(unit / 2, 1e-6 * np.abs(total))
        best, busy = 0.0, noise > 0
        for scale in (1, ratio):
            miss = np.abs(times * total / scale - summed)
            logs = np.log(erf((miss + rounding)[busy] / noise[busy] / math.sqrt(2)) + 1e-300)
            # Fisher's method, so that a few odd dates cost little.
            fisher = chi2.logsf(-2 * logs.sum(), 2 * len(logs))
            best = min(best, fisher if miss.any() else logs.sum())
        return best

    def _paired(self, whole: Sequence[int], parts: Sequence[int]) -> tuple[Array, Array]:
        """The new counts of the whole and of each part, between dates without a blank."""
        columns = [*whole, *parts]
        values = self.values[:, columns]
        begun = np.logical_or.accumulate(~np.isnan(values), axis=0)
        complete = ~(np.isnan(values) & begun).any(axis=1) & begun[:, : len(whole)].any(axis=1)
        if complete.sum() < _FEWEST_DATES:
            new = np.diff(self.running[:, columns], axis=0, prepend=0)
        else:
            new = np.nan_to_num(values[complete])
            new = np.diff(new, axis=0, prepend=0) if self.cumulative else new
        return new[:, : len(whole)].sum(axis=1), new[:, len(whole) :]

    def subtotals(self, columns: Sequence[int]) -> set[int]:
        """Those of `columns` that are sums of some others, wherever these stand."""
        order = [i for i in sorted(columns, key=lambda i: -self.sizes[i]) if self.sizes[i] > 0]
        if len(order) > _SEARCHED_SERIES or len(self.values) < _FEWEST_DATES:
            return set()
        new = np.diff(self.running[:, order], axis=0, prepend=0)
        scale = np.sqrt(np.abs(new).sum(axis=1)) + 1e-9
        blank = np.isnan(self.values[:, order])
        blank = (blank & np.logical_or.accumulate(~blank, axis=0)).any(axis=1)
        blank[1:] |= blank[:-1] & self.cumulative
        # Dates with a blank hardly count, unless there are no others.
        new = (new / (scale * np.where(blank, 30, 1))[:, None])[
            np.argsort(blank - scale / scale.max())
        ]
        new, found = new[:_SEARCHED_DATES], dict[int, list[int]]()
        free = np.ones(len(order), dtype=bool)
        while True:
            before = len(found)
            for k in (k for k in range(len(order) - 2) if k not in found):
                if k >= _FIRST_TRIES and not found.keys() - {0}:
                    break
                smaller = k + 1 + np.flatnonzero(free[k + 1 :])
                parts = smaller[summands(new[:, k], new[:, smaller])].tolist()
                choices = math.log(math.comb(len(smaller), len(parts)) * len(order))
                own = [order[j] for j in parts]
                if len(own) > 1 and self.log_chance([order[k]], own) + choices < SURE:
                    found[k] = parts
            if len(found) == before or len(new) >= len(order):
                return {order[k] for k in found}
            # With few dates, each subtotal's parts that are set aside make the next easier to find.
            for k in found.keys() - {0}:
                free[found[k]] = False

    def twins(self, columns: Sequence[int]) -> list[list[int]]:
        """Sets of series that are the same on every date, and change on several."""
        alike: dict[bytes, list[int]] = {}
        for i in columns:
            if len(np.unique(self.running[:, i])) >= _FEWEST_DATES:
                alike.setdefault(self.running[:, i].tobytes(), []).append(i)
        return [same for same in alike.values() if len(same) > 1]


def summands(whole: Array, candidates: Array) -> list[int]:
    """The candidates whose sum is nearest the whole, by non-negative least squares."""
    from scipy.optimize import nnls

    if not 1 < candidates.shape[1] <= _SEARCHED_SERIES:
        return []
    busiest = np.argsort(-np.abs(whole), kind="stable")[:_SEARCHED_DATES]
    whole, candidates = whole[busiest], candidates[busiest]
    try:
        weights = nnls(candidates, whole, maxiter=30 * candidates.shape[1])[0]
    except RuntimeError:
        return []
    return np.flatnonzero(weights > 0.5).tolist()


def _noise(pieces: Array) -> Array:
    """The standard deviation, on each date, of the noise in the sum of `pieces`.

    It is measured from how roughly they depart from their usual shares, so that neither the
    epidemic's own curve nor a rhythm that they all have counts as noise.
    """
    summed = pieces.sum(axis=1)
    shares, level = pieces.sum(axis=0) / summed.sum(), np.abs(summed)
    spread = 1 - shares @ shares
    # Differences of a high order leave nothing of a smooth curve. The first count may hold all
    # that went before it.
    order, rows = int(np.clip(len(summed) // 4, 3, 8)), slice(len(summed) > _FEWEST_DATES, None)
    weights = np.convolve(
        level[rows], [math.comb(order, k) ** 2 for k in range(order + 1)], "valid"
    )
    if spread < 1e-3 or not (busy := weights > 0).any():
        return np.zeros(len(summed))
    departures = (pieces - np.outer(summed, shares))[rows]
    ratios = (np.diff(departures, order, axis=0) ** 2).sum(axis=1)[busy] / spread / weights[busy]
    own = np.diff(summed[rows], order) ** 2
    # The median is proof against backlogs. In sparse counts it is zero, and Poisson's law serves.
    poisson = min(ratios.mean(), 1) if (pieces == np.rint(pieces)).all() else 0
    dispersion = max(np.median(ratios), poisson)
    # Rounding in the tails of a model's output must not pass for noise at its peak.
    pooled = min(np.average(ratios, weights=weights[busy]), own.sum() / weights.sum())
    return np.sqrt(min(dispersion, pooled) * level)
