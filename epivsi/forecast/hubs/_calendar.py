"""A hub's dates: the round that a forecast goes to, its horizons, and its season."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from epivsi.forecast.hubs._schema import Rounds

_WEEK = pd.Timedelta(weeks=1)
_YEAR = 52 * _WEEK
_PAUSE = 4 * _WEEK  # a shorter gap between rounds is a holiday, and no end of the season
_WEDNESDAY, _SUNDAY = 2, 6


def dates_among(values: Iterable[Any]) -> pd.DatetimeIndex:
    days = pd.to_datetime([str(value) for value in values], format="%Y-%m-%d", errors="coerce")
    return days.dropna().unique().sort_values()


@dataclass(frozen=True)
class Calendar:
    """What all the tasks of some rounds share, whichever of them are submitted.

    Attributes:
        first_horizon: The hub's number for the first week without counts.
        lead: Weeks from the last week with counts to the last that ends on or before the round.
        weekday: Of a week's last day, if the hub lists those; Monday is 0.
        peak_weeks: Those in which the hub's peak may lie.
    """

    rounds: pd.DatetimeIndex
    first_horizon: int
    lead: int
    weekday: int | None
    peak_weeks: pd.DatetimeIndex

    @classmethod
    def of(cls, config: Rounds) -> Self:
        """Horizon 0 is the last week that ends on or before the round's date, but at RespiCast.

        No field of tasks.json says so. RespiCast's hubs are known by their Wednesday rounds and
        ISO weeks: the week that ended three days before has no counts yet, and is their horizon 1.
        """
        tasks = config.model_tasks
        rounds, ends = (
            dates_among(day for task in tasks for day in task.allowed(column))
            for column in (config.round_id, "target_end_date")
        )
        horizons = [h for task in tasks for h in task.allowed("horizon") if isinstance(h, int)]
        first = min(1, min((h for h in horizons if h >= 0), default=1))
        lead, weekday = 1 - first, _usual_weekday(ends)
        if (_usual_weekday(rounds), weekday) == (_WEDNESDAY, _SUNDAY):
            first, lead = 1, 1
        timeless = [task for task in tasks if not task.allowed("horizon")]
        peak_weeks = dates_among(week for task in timeless for week in task.output_ids("pmf"))
        return cls(rounds, first, lead, weekday, peak_weeks)

    def round_of(self, origin: pd.Timestamp) -> pd.Timestamp | None:
        """The round for which the week to `origin` is the last with counts."""
        opens = origin + self.lead * _WEEK
        days = self.rounds[(self.rounds >= opens) & (self.rounds < opens + _WEEK)]
        return days[0] if len(days) else None

    def lists_peak_of(self, day: pd.Timestamp) -> bool:
        """Whether `peak_weeks` are those of this round's season: hubs list only the latest's."""
        weeks = self.peak_weeks
        return len(weeks) > 0 and weeks[0] - _YEAR / 4 <= day <= weeks[-1] + _PAUSE

    def season_of(self, day: pd.Timestamp) -> tuple[pd.Timestamp, pd.Timestamp] | None:
        """The first and last day: of `peak_weeks`, or else of the unbroken run of rounds."""
        if self.lists_peak_of(day):
            return self.peak_weeks[0], self.peak_weeks[-1]
        runs = np.cumsum(np.diff(self.rounds, prepend=self.rounds[:1]) > _PAUSE)
        first, last = self.rounds[runs == runs[self.rounds.searchsorted(day)]][[0, -1]]
        return (first, last) if last - first < _YEAR else None


def _usual_weekday(days: pd.DatetimeIndex) -> int | None:
    return int(np.bincount(days.day_of_week).argmax()) if len(days) else None
