"""Values by date and place, with repeated rows settled."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
import pandas as pd

from epivsi._types import Array
from epivsi.errors import InputError
from epivsi.regions._names import name_key
from epivsi.regions._options import ReadOptions
from epivsi.regions._repair import listing
from epivsi.regions.layouts._records import Records
from epivsi.regions.layouts._repeats import settle_repeats
from epivsi.regions.places._matching import Directory
from epivsi.regions.places._places import BLANK, Place


@dataclass(frozen=True)
class Panel:
    """`values[name][d, p]` is for `dates[d]` (sorted days) and `places[p]`; NaN if not given.

    Attributes:
        periods: For series given as new counts: the days that each covers, or 0 if it is missing.
        levels: The series that are prevalences.
        listed: For new counts, until their periods are known: nonzero in the cells that have a
            row, and there the period if the row states it.
        numbered: Whether the days are only counted, so that the dates are nominal.
    """

    label: str
    dates: Array
    places: tuple[Place, ...]
    values: dict[str, Array]
    periods: dict[str, Array] = field(default_factory=dict)
    levels: frozenset[str] = frozenset()
    listed: dict[str, Array] = field(default_factory=dict)
    numbered: bool = False

    def _cut(self, index: slice | tuple[slice, list[int]]) -> Self:
        values, periods, listed = (
            {name: array[index] for name, array in arrays.items()}
            for arrays in (self.values, self.periods, self.listed)
        )
        return replace(self, values=values, periods=periods, listed=listed)

    def take(self, columns: Sequence[int]) -> Self:
        places = tuple(self.places[i] for i in columns)
        return replace(self._cut((slice(None), list(columns))), places=places)

    def by_id(self) -> Self:
        return self.take(sorted(range(len(self.places)), key=lambda i: self.places[i].id))

    def tidy(self) -> dict[str, Array | pd.Index]:
        """The columns `date`, `region` and each quantity, wherever any value is given."""
        day, place = np.nonzero(~np.all([np.isnan(v) for v in self.values.values()], axis=0))
        return {
            "date": self.dates.astype("datetime64[s]")[day],
            "region": pd.Index([p.id for p in self.places], dtype=str).take(place),
            **{name: values[day, place] for name, values in self.values.items()},
        }

    def until(self, day: np.datetime64 | None) -> Self:
        rows = slice(None if day is None else np.searchsorted(self.dates, day, side="right"))
        return replace(self._cut(rows), dates=self.dates[rows])

    def on(self, days: Array, name: str) -> Array:
        """One quantity on consecutive `days`."""
        return self._placed(self.values[name], days, np.nan)

    def periods_on(self, days: Array, name: str) -> Array:
        return self._placed(self.periods[name], days, np.int32(0))

    def _placed(self, values: Array, days: Array, empty: float | np.int32) -> Array:
        grid = np.full((len(days), len(self.places)), empty)
        inside = (self.dates >= days[0]) & (self.dates <= days[-1])
        grid[(self.dates[inside] - days[0]).astype(int)] = values[inside]
        return grid

    def of_kind(self, *kinds: str) -> list[int]:
        return [i for i, place in enumerate(self.places) if place.kind in kinds]


def carried_forward(values: Array) -> Array:
    """Each NaN replaced by the last value above it; NaN stays before the first."""
    missing = np.isnan(values)
    if not missing.any():
        return values
    last = np.where(missing, 0, np.arange(len(values), dtype=np.int32)[:, None])
    return np.take_along_axis(values, np.maximum.accumulate(last, axis=0), axis=0)


def tabulate(records: Records, options: ReadOptions) -> Panel:
    """Put each record in its cell."""
    table, dates = records.table, records.dates
    places, column = _distinct_places(records, options)
    regions = len({place.id for place in places})
    _check_size(table.label, regions, _span(dates), options, f" ({dates[0]} to {dates[-1]})")
    _check_size(table.label, len(places), len(dates), options)
    blank = np.array([place.id == BLANK for place in places])[column]
    if blank.mean() > 0.4 and not records.complete:
        raise InputError(
            f"{table.label}, {table.line(int(np.argmax(blank)) % len(table.lines))}: the region "
            "is blank, as in many other rows. Name it in every row, or pass --column region=NAME."
        )
    cell = records.day.astype(np.int64) * len(places) + column
    unplaced = np.array([place.kind == "unplaced" for place in places])
    values, listed = {}, {}
    for name, numbers in records.values.items():
        given = ~np.isnan(numbers)
        cells, kept = (cell, numbers) if given.all() else (cell[given], numbers[given])
        grid = np.full(len(dates) * len(places), np.nan)
        grid[cells] = kept
        if records.complete:  # Every row of a line list is somebody else.
            grid[cells] = np.bincount(cells, kept)[cells]
        elif len(cells) > np.count_nonzero(~np.isnan(grid)):
            np.fmax.at(grid, cells, kept)
            # Each state may have its own row of unknowns, and nothing to tell them apart.
            apart = given & unplaced[column]
            placed = np.where(apart, np.nan, numbers)
            if repeats := int((given & ~apart).sum()) - len(np.unique(cell[given & ~apart])):
                own = replace(records, values={name: placed})
                settle_repeats(own, name, cell, grid[cell], repeats)
            if not repeats:  # Otherwise the file repeats rows of every kind.
                grid[cell[apart]] = 0
                np.add.at(grid, cell[apart], numbers[apart])
        values[name] = grid.reshape(len(dates), len(places))
        if name.startswith("new_"):
            rows = records.about.get(name, slice(None))
            listed[name] = np.zeros(values[name].shape, dtype=np.int16)
            listed[name].flat[cell[rows]] = 1 if records.spans is None else records.spans[rows]
    numbered = records.timeline.numbered
    return Panel(table.label, dates, tuple(places), values, listed=listed, numbered=numbered)


def _check_size(label: str, regions: int, days: int, options: ReadOptions, span: str = "") -> None:
    """Refuse a table before its arrays are made."""
    if regions * days > options.max_region_days:
        raise InputError(
            f"{label} has {regions:,} regions by {days:,} days{span}, over the limit of "
            f"{options.max_region_days:,} region-days. Check the dates, or raise --max-region-days."
        )


def _span(dates: Array) -> int:
    return int((dates[-1] - dates[0]).astype(int)) + 1


def _distinct_places(records: Records, options: ReadOptions) -> tuple[list[Place], Array]:
    """The spellings of a place as one, under the commonest."""
    persons = np.nan_to_num(next(iter(records.values.values()))) if records.complete else None
    rows = np.bincount(records.place, persons, minlength=len(records.places))
    places: list[Place] = []
    numbers = np.empty(len(rows), dtype=np.int32)
    alike: dict[tuple[str, str], list[int]] = defaultdict(list)
    for i in np.argsort(-rows, kind="stable").tolist():
        place = records.places[i]
        earlier = alike[name_key(place.id), place.part]
        same = next((j for j in earlier if _same(records, i, j, options)), None)
        if same is None:
            numbers[i] = len(places)
            places.append(place)
        else:
            numbers[i] = numbers[same]
            if (kept := places[numbers[i]].id) != place.id and not kept.isdigit():
                records.table.note("spelling", f"read {place.id!r} as {kept!r}", int(rows[i]))
        earlier.append(i)
    # Back in the file's order, which shows where subtotals stand.
    first = np.full(len(places), len(rows))
    np.minimum.at(first, numbers, np.arange(len(rows)))
    order = np.argsort(first)
    return [places[i] for i in order], np.argsort(order).astype(np.int32)[numbers][records.place]


def _same(records: Records, i: int, j: int, options: ReadOptions) -> bool:
    """Baltimore and Baltimore County are two places if a table gives both, date after date."""
    ids = [records.places[k].id for k in (i, j)]
    if ids[0] == ids[1] or ids[0].isdigit():
        return True
    if set(ids) & set(options.keep):
        return False
    if records.complete or ids[0].casefold() == ids[1].casefold():
        return True
    given = ~np.isnan(next(iter(records.values.values())))
    rarer, commoner = (records.day[(records.place == k) & given] for k in (i, j))
    return 2 * len(np.intersect1d(rarer, commoner)) < max(len(np.unique(commoner)), 1)


def merge(panels: Sequence[Panel], options: ReadOptions) -> Panel:
    """Several files as one: other quantities, other places or other dates."""
    if len(panels) == 1:
        return panels[0]
    label = listing(dict.fromkeys(panel.label for panel in panels), 3)
    if len({panel.numbered for panel in panels}) > 1:
        raise InputError(f"Of {label}, some number their days and some date them. Use one way.")
    dates = np.unique(np.concatenate([panel.dates for panel in panels]))
    places: dict[tuple[str, str], Place] = {}
    keys: list[list[tuple[str, str]]] = []
    for panel in panels:
        known = Directory(list({place.id: place for place in places.values()}.values()))
        own = {place.id for place in panel.places}
        keys.append([])
        for place in panel.places:
            found = known.find(place)
            if found is not None and known.places[found].id not in own:
                place = replace(known.places[found], part=place.part)
            places.setdefault((place.id, place.part), place)
            keys[-1].append((place.id, place.part))
    _check_size(label, len({place_id for place_id, _ in places}), _span(dates), options)
    numbers = {key: i for i, key in enumerate(places)}
    values: dict[str, Array] = {}
    periods: dict[str, Array] = {}
    for panel, own_keys in zip(panels, keys, strict=True):
        cells = np.ix_(np.searchsorted(dates, panel.dates), [numbers[key] for key in own_keys])
        for name, new in panel.values.items():
            grid = values.setdefault(name, np.full((len(dates), len(places)), np.nan))
            old = grid[cells]
            if (clash := np.abs(old - new) > 0).any():
                d, p = np.argwhere(clash)[0]
                raise InputError(
                    f"{panel.label} gives {name.removeprefix('total_')} of {new[d, p]:.10g} for "
                    f"{panel.places[p]} on {panel.dates[d]}, but an earlier file gives "
                    f"{old[d, p]:.10g}. Leave one out, or say what each holds, as in deaths=FILE."
                )
            grid[cells] = np.fmax(old, new)
        for name, lengths in panel.periods.items():
            grid = periods.setdefault(name, np.zeros((len(dates), len(places)), dtype=np.int16))
            grid[cells] = np.maximum(grid[cells], lengths)
    return Panel(label, dates, tuple(places.values()), values, periods, numbered=panels[0].numbered)
