"""Long and wide tables, brought to one form: a date, a place and some values in each record."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from epivsi._types import Array
from epivsi.errors import InputError
from epivsi.regions._names import fold
from epivsi.regions._options import ReadOptions
from epivsi.regions._repair import listing
from epivsi.regions.layouts._labels import combinations, row_places
from epivsi.regions.layouts._time_columns import opening_column
from epivsi.regions.layouts._timeline import (
    MONTH,
    WEEK,
    YEAR,
    Timeline,
    column_dates,
    days_of,
    last_days,
    regular_lengths,
)
from epivsi.regions.places._places import Place, places_of
from epivsi.regions.tables._cells import Table
from epivsi.regions.tables._numbers import is_numeric, parse_numbers
from epivsi.regions.tables._vocabulary import (
    SPAN_COLUMNS,
    chosen_column,
    column_named,
    find_column,
    names_first_day,
    squash,
)


@dataclass(frozen=True)
class Records:
    """Record `k` is about `dates[day[k]]` and `places[place[k]]`, and is on row `k % rows`."""

    table: Table
    dates: Array
    day: Array
    places: list[Place]
    place: Array
    values: dict[str, Array]
    # Columns that were not used, and so might explain repeated rows.
    spare: list[int]
    timeline: Timeline
    # The records that are about each series, where not all are.
    about: dict[str, Array] = field(default_factory=dict)
    # The days that each record covers, if the table says so row by row.
    spans: Array | None = None
    # Whether a date and place without a record had nobody, as in a line list.
    complete: bool = False
    # The columns that each series was read from, in the order of its records.
    sources: dict[str, Sequence[int]] = field(default_factory=dict)

    def row(self, record: int) -> int:
        return record % len(self.table.lines)

    def column(self, name: str, record: int) -> int:
        return self.sources[name][record // len(self.table.lines)]

    def only(self, about: dict[str, Array]) -> Self:
        """Only these records of each series, and only the dates that they have."""
        used = np.zeros(len(self.dates), dtype=bool)
        for rows in about.values():
            used[self.day[rows]] = True
        values = {name: np.where(rows, self.values[name], np.nan) for name, rows in about.items()}
        day = (np.cumsum(used, dtype=np.int32) - 1).clip(min=0)[self.day]
        return replace(self, dates=self.dates[used], day=day, values=values, about=about)


def long_records(
    table: Table,
    date: int,
    values: Mapping[str, int],
    options: ReadOptions,
    *,
    persons: bool,
    parts: Sequence[int] = (),
) -> Records:
    """A row for each date and place. Rows that differ only in `parts` will be added up."""
    place, places, used = row_places(table, options, skip=[date, *values.values(), *parts])
    place, places = _split_by(table, place, places, parts)
    numbers = parse_numbers(table, list(values.values()), options, persons=persons)
    dates, day, timeline = column_dates(table, date, options)
    if len(places) == len(dates) == len(day) > 3 and all(p.id.isdigit() for p in places):
        name = table.header[used[0]]
        if squash(name) != "id" or used[0] == chosen_column(table, "region", options):
            raise InputError(
                f"{table.label}: {name!r} differs in every row, so it names no regions. Remove "
                "it, or pass --column region=NAME."
            )
        table.note("unused", f"did not use {name!r}, which only numbers the rows")
        place, places, _ = row_places(table, options, skip=[date, *values.values(), used[0]])
    spare = _spare(table, [date, *used, *values.values(), *parts])
    series = dict(zip(values, numbers, strict=True))
    sources: dict[str, Sequence[int]] = {name: [i] for name, i in values.items()}
    records = Records(table, dates, day, places, place, series, spare, timeline, sources=sources)
    return _with_spans(records, date, options)


def regions_across_records(
    table: Table,
    date: int,
    columns: Sequence[int],
    name: str,
    options: ReadOptions,
    *,
    persons: bool,
    names: Sequence[str] = (),
    parts: Sequence[int] = (),
) -> Records:
    """A row for each date and a column for each place, which `names` or else the header names."""
    places = places_of(names or [table.header[i] for i in columns])
    places = [replace(place, presumed=True) for place in places]
    dates, day, timeline = column_dates(table, date, options)
    numbers = parse_numbers(table, columns, options, persons=persons).ravel()
    place = np.repeat(np.arange(len(columns), dtype=np.int32), len(day))
    place, places = _split_by(table, place, places, parts)
    spare, day = _spare(table, [date, *columns, *parts]), np.tile(day, len(columns))
    records = Records(table, dates, day, places, place, {name: numbers}, spare, timeline)
    return _with_spans(replace(records, sources={name: columns}), date, options)


def dates_across_records(
    table: Table,
    columns: Sequence[int],
    name: str,
    options: ReadOptions,
    *,
    persons: bool,
    parts: Sequence[int] = (),
) -> Records:
    """A row for each place and a column for each date."""
    skip = [*columns, *parts]
    variable = find_column(table, "variable", options)
    others = [i for i in _spare(table, skip) if i != variable]
    for i in others:
        if columns[0] < i < columns[-1] and any(map(str.isdigit, table.header[i])):
            raise InputError(
                f"{table.label}: the column {table.header[i]!r} stands among dates but is not a "
                "date. Write it as YYYY-MM-DD."
            )
    texts = [i for i in others if not is_numeric(table.columns[i])]
    fallback = next((i for i in texts + others if i < columns[0]), next(iter(texts), None))
    place, places, used = row_places(table, options, fallback=fallback, skip=skip)
    place, places = _split_by(table, place, places, parts)
    order = (
        replace(options, date_order="mdy") if column_named(table, "Lat") is not None else options
    )
    heads = [table.header[i] for i in columns]
    dates, timeline = days_of(table, "", heads, order, lambda _: f"{table.label}, header")
    dates, day = np.unique(dates, return_inverse=True)
    numbers = parse_numbers(table, columns, options, persons=persons).ravel()
    day, place = np.repeat(day.astype(np.int32), len(place)), np.tile(place, len(columns))
    spare = _spare(table, skip + used)
    records = Records(table, dates, day, places, place, {name: numbers}, spare, timeline)
    return replace(records, sources={name: columns})


def spread(records: Records, column: int, name_of: Callable[[str], str | None]) -> Records:
    """One series of values as several, named after each row's text in `column`."""
    table, [numbers] = records.table, records.values.values()
    cells = table.columns[column]
    names = np.array([name_of(text) or "" for text in cells.texts.tolist()])
    if unused := cells.texts[names == ""].tolist():
        table.note("unused", f"did not use the rows of {listing(map(repr, unused))}", len(unused))
    codes = np.resize(cells.codes, len(numbers))
    about = {name: (names == name)[codes] for name in dict.fromkeys(names.tolist()) if name}
    values = {name: np.where(rows, numbers, np.nan) for name, rows in about.items()}
    spare = [i for i in records.spare if i != column]
    sources = dict.fromkeys(values, *records.sources.values())
    return replace(records, values=values, spare=spare, about=about, sources=sources)


def _spare(table: Table, used: Sequence[int]) -> list[int]:
    return sorted(set(range(len(table.header))) - set(used))


def _split_by(
    table: Table, place: Array, places: list[Place], parts: Sequence[int]
) -> tuple[Array, list[Place]]:
    if not parts:
        return place.astype(np.int32), places
    codes, rows = combinations(table, parts)
    names = ["\n".join(_part_key(table.columns[i].text(row)) for i in parts) for row in rows]
    pairs, place = np.unique(
        place.astype(np.int64) * len(rows) + np.resize(codes, len(place)), return_inverse=True
    )
    return place.astype(np.int32), [
        replace(places[p], part=f"{places[p].part}\n{names[s]}")
        for p, s in zip(*np.divmod(pairs, len(rows)), strict=True)
    ]


def _part_key(text: str) -> str:
    """Spellings of `Confirmed` are one part, but `<5`, `5` and `5+` are three."""
    return " ".join(text.split()).casefold() if any(map(str.isdigit, text)) else fold(text) or text


def _with_spans(records: Records, date: int, options: ReadOptions) -> Records:
    """The records with each row's period, if a column gives its first day or names its length."""
    table, ends = records.table, records.dates[records.day[: len(records.table.lines)]]
    spans, unit = None, column_named(table, *SPAN_COLUMNS)
    if (opening := opening_column(table, date)) is not None and table.columns[
        opening
    ].filled().all():
        firsts, day, _ = column_dates(table, opening, options)
        spans = (ends - firsts[day]).astype(int) + 1
        if (spans < 1).any():
            place = table.place(int(np.argmax(spans < 1)), opening)
            raise InputError(f"{place}: the period begins after it ends. Correct it.")
    elif unit is not None and not names_first_day(table.header[date]):
        spans = np.zeros(len(ends), dtype=int)
        for word, step in (("day", 1), ("week", WEEK), ("month", MONTH), ("year", YEAR)):
            rows = table.columns[unit].rows_where(re.compile(word, re.IGNORECASE).match)
            spans[rows] = regular_lengths(ends[rows], step)
    if spans is None or not spans.all():
        _check_strays(records, date)
        return records
    spare = [i for i in records.spare if i != opening]
    return replace(records, spans=np.resize(spans, len(records.day)), spare=spare)


def _check_strays(records: Records, column: int) -> None:
    """A date or two, most of a year away from a daily or weekly run, are mistyped."""
    steps = np.diff(records.dates).astype(int)
    if len(steps) < 4 or np.median(steps) > 7 or steps.max() < 270:
        return
    before = int(steps.argmax()) + 1
    if min(before, len(records.dates) - before) > 2:
        return
    stray = 0 if before <= 2 else len(steps)
    k = int(np.argmax(records.day == stray))
    # A region that has no date in the run keeps another calendar.
    own = records.day[records.place == records.place[k]]
    if ((own < before) != (stray < before)).any():
        raise InputError(
            f"{records.table.place(k % len(records.table.lines), column)}: {records.dates[stray]} "
            f"is {steps.max():,} days from the other dates. Correct its year."
        )


def ended(records: Records, options: ReadOptions, *, new: bool) -> Records:
    """The records, each dated by the last day of its period."""
    if records.spans is not None:
        return records
    dates, timeline = last_days(records.table, records.dates, records.timeline, options, new=new)
    return replace(records, dates=dates, timeline=timeline)
