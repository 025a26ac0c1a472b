"""Tables that hold each value as it stood on several days."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from epivsi._types import Array
from epivsi.regions.layouts._records import Records
from epivsi.regions.layouts._repeats import settle_repeats
from epivsi.regions.layouts._triangles import Reported


@dataclass(frozen=True)
class Vintages:
    """Record `k` of `records` was published on `days[issue[k]]`."""

    records: Records
    days: Array
    issue: Array
    increments: bool
    restated: bool

    @classmethod
    def of(cls, records: Records, reported: Reported) -> Self:
        delays = reported.days.dtype.kind == "m"
        published = records.dates[records.day] + reported.days if delays else reported.days
        days, issue = np.unique(published, return_inverse=True)
        records = replace(records, spare=[i for i in records.spare if i != reported.column])
        if reported.increments and not records.complete:
            records = _without_copies(records, issue)
        return cls(records, days, issue.astype(np.int32), reported.increments, reported.restated)

    def on(self, day: np.datetime64) -> Records | None:
        """The records as they stood on `day`; None before the first vintage."""
        last = int(np.searchsorted(self.days, day, side="right")) - 1
        if last < 0:
            return None
        records, about = self.records, {}
        cell = records.day.astype(np.int64) * len(records.places) + records.place
        if self.increments:
            return _summed(records, cell, self.issue <= last)
        for name, values in records.values.items():
            known = (self.issue <= last) & records.about.get(name, True)
            if not self.restated:  # A blank is then no report, and the one before stands.
                known &= ~np.isnan(values) | ~np.isin(cell, cell[known & ~np.isnan(values)])
            newest = np.full(len(records.dates) * len(records.places), -1, dtype=np.int32)
            np.maximum.at(newest, cell[known], self.issue[known])
            # A vintage that restates most values is whole, so what it omits was withdrawn.
            whole = 2 * np.count_nonzero(newest == last) > np.count_nonzero(newest >= 0)
            about[name] = known & (self.issue == newest[cell])
            if whole and self.restated:
                restated = np.zeros(len(records.dates), dtype=bool)
                restated[records.day[about[name] & (self.issue == last)]] = True
                # But it may cover only the recent past.
                earlier = records.day < np.argmax(restated)
                about[name] &= (self.issue == last) | earlier
        return records.only(about)


def _summed(records: Records, cell: Array, known: Array) -> Records:
    """The first of each cell's `known` records, with the sum of them all."""
    values, about = {}, {}
    for name, numbers in records.values.items():
        rows = np.flatnonzero(known & records.about.get(name, True))
        _, first, own = np.unique(cell[rows], return_index=True, return_inverse=True)
        given = np.bincount(own, ~np.isnan(numbers[rows])) > 0
        values[name], about[name] = np.full(len(cell), np.nan), np.zeros(len(cell), dtype=bool)
        sums = np.bincount(own, np.nan_to_num(numbers[rows]))
        values[name][rows[first]], about[name][rows[first]] = np.where(given, sums, np.nan), True
    return replace(records, values=values).only(about)


def _without_copies(records: Records, issue: Array) -> Records:
    """Rows of one report, date and place must not be added up unasked: they may be age groups."""
    cell = records.day.astype(np.int64) * len(records.places) + records.place
    key = np.unique(cell * (issue.max() + 1) + issue, return_inverse=True)[1]
    placed = np.array([place.kind != "unplaced" for place in records.places])[records.place]
    values = dict(records.values)
    for name, numbers in records.values.items():
        rows = np.flatnonzero(~np.isnan(numbers) & placed)
        copies = np.delete(rows, np.unique(key[rows], return_index=True)[1])
        if len(copies):
            largest = np.full(key.max() + 1, np.nan)
            np.fmax.at(largest, key[rows], numbers[rows])
            own = replace(records, values={name: np.where(placed, numbers, np.nan)})
            settle_repeats(own, name, key, largest[key], len(copies))
            values[name] = numbers.copy()
            values[name][copies] = 0
    return replace(records, values=values)
