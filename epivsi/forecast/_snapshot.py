"""What is known at an origin, in weeks."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from epivsi._types import Array
from epivsi.errors import InputError
from epivsi.regions import Outbreak

TARGETS = {"cases": "wk inc case", "deaths": "wk inc death"}
_FEWEST_WEEKS = 3
_STALEST_DAYS = 14
_WINDOW_WEEKS = 8
_LEAP = 30.0  # counts: a smaller jump can be chance
_CHI2_MEDIAN = 0.455
_USUAL_DISPERSION = {"cases": 3.0, "deaths": 1.2}
_MOST_DISPERSION = 30.0


@dataclass(frozen=True, eq=False)
class Snapshot:
    """An `outbreak` as it stood at `origin`, and the `weeks` of `targets` to forecast from it.

    Arrays are (targets, weeks, locations). The locations are the regions and, last, their total;
    a single series is only a total.
    """

    outbreak: Outbreak
    origin: pd.Timestamp
    targets: tuple[str, ...]
    weeks: int

    def __post_init__(self) -> None:
        first, last = self.outbreak.dates[[0, -1]]
        assert last <= self.origin, "a snapshot must not hold the future"
        if self.last_day < 7 * _FEWEST_WEEKS:
            raise InputError(
                f"A forecast from {self.origin:%Y-%m-%d} needs {_FEWEST_WEEKS} full weeks of "
                f"counts, and they begin on {first:%Y-%m-%d}. Give more, or a later origin."
            )
        if self.lag > _STALEST_DAYS:
            raise InputError(
                f"The last report before {self.origin:%Y-%m-%d} is from {last:%Y-%m-%d}. "
                f"Weekly forecasts need a report at least every {_STALEST_DAYS} days."
            )

    @property
    def last_day(self) -> int:
        return len(self.outbreak.dates) - 1

    @property
    def lag(self) -> int:
        """Days from the last report to the origin."""
        return (self.origin - self.outbreak.dates[-1]).days

    @property
    def window(self) -> int:
        """The recent weeks, to which a model is fitted."""
        return min(self.last_day // 7, _WINDOW_WEEKS)

    @property
    def first_day(self) -> int:
        """The day on which the window opens."""
        return self.last_day - 7 * self.window

    @cached_property
    def past(self) -> Array:
        """New counts in every full week, counted back from the last report."""
        days = np.arange(self.last_day % 7, self.last_day + 1, 7)
        return np.diff(cumulative(self.outbreak, self.targets)[:, days], axis=1).clip(0.0)

    @cached_property
    def recent(self) -> Array:
        """The window's weeks, without what looks like a backlog in the last.

        Until the next week shows which it was, a leap to over twice what the region's recent
        weeks and growth, or the typical region's growth, would explain is cut back to that.
        """
        past = self.past[:, -self.window :, : len(self.outbreak.regions)].copy()
        growth = (past[:, 1:] + _LEAP / 3) / (past[:, :-1] + _LEAP / 3)
        typical = np.median(growth[:, -1:], axis=-1) if past.shape[-1] > 2 else 1.0
        usual = past[:, -4:-1].max(axis=1) * np.maximum(growth[:, -2], typical).clip(1.0)
        past[:, -1] = np.where(past[:, -1] > 2 * usual + _LEAP, usual + _LEAP, past[:, -1])
        return with_total(past)

    @property
    def leaps(self) -> list[str]:
        """The regions whose last week `recent` has lowered."""
        lowered = (self.recent[:, -1] < self.past[:, -1]).any(axis=0)
        return [
            region for region, flag in zip(self.outbreak.regions, lowered, strict=False) if flag
        ]

    @cached_property
    def ends(self) -> Array:
        """The last day of each recent week and of each week ahead, counted from `first_day`."""
        ends = 7 * np.arange(1, self.window + self.weeks + 1)
        ends[self.window :] += self.lag
        return ends

    @cached_property
    def dispersion(self) -> Array:
        """Each target's variance over its mean: 1 for Poisson counts, more for clustered ones.

        It is judged from how the smaller regions' shares of the total jump from week to week.
        """
        regions, total = np.split(self.past[:, -2 * _WINDOW_WEEKS :], [-1], axis=-1)
        pooled = regions[:, :-2] + regions[:, 2:]
        share = total[:, 1:-1] / (total[:, :-2] + total[:, 2:]).clip(1.0)
        both = pooled + regions[:, 1:-1]
        surprise = (regions[:, 1:-1] - share * pooled) ** 2 / (share * both).clip(1e-9)
        found = []
        for name, values, counts in zip(self.targets, surprise, both, strict=True):
            telling = values[(counts >= 6) & (counts <= 300)]
            # Five usual values decide where there are few small regions.
            found.append(np.median([*telling / _CHI2_MEDIAN, *[_USUAL_DISPERSION[name]] * 5]))
        return np.clip(found, 1.0, _MOST_DISPERSION)

    def weekly(self, totals: Array) -> Array:
        """Cumulative `totals` by day from `first_day`, as new counts in each week of `ends`."""
        return totals[self.ends] - totals[self.ends - 7]

    def windowed(self) -> Outbreak:
        """The outbreak from `first_day` on."""
        whole, days = self.outbreak, slice(self.first_day, None)
        counts, smoothed, covariates = (
            {name: values[days] for name, values in series.items()}
            for series in (whole.counts, whole.smoothed, whole.covariates)
        )
        return replace(
            whole, dates=whole.dates[days], counts=counts, smoothed=smoothed, covariates=covariates
        )


def locations_of(outbreak: Outbreak) -> list[str]:
    return [*outbreak.regions, "all"] if len(outbreak.regions) > 1 else ["all"]


def with_total(values: Array) -> Array:
    """(..., regions) as (..., locations)."""
    if values.shape[-1] == 1:
        return values
    return np.concatenate([values, values.sum(axis=-1, keepdims=True)], axis=-1)


def cumulative(outbreak: Outbreak, targets: tuple[str, ...]) -> Array:
    return with_total(np.array([outbreak.counts[name] for name in targets], dtype=float))


def new_counts(outbreak: Outbreak, targets: tuple[str, ...], ends: pd.DatetimeIndex) -> Array:
    """New counts in the weeks that end on `ends`; NaN where a week is not wholly in the data."""
    totals, days = cumulative(outbreak, targets), (ends - outbreak.dates[0]).days.to_numpy()
    new = totals.take(days, axis=1, mode="clip") - totals.take(days - 7, axis=1, mode="clip")
    new[:, (days < 7) | (days >= len(outbreak.dates))] = np.nan
    return new.clip(0.0).round(6)
