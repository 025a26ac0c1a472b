"""Tables with one row for each region: populations and groups."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from epivsi._types import Array
from epivsi.errors import InputError
from epivsi.regions._cells import Table
from epivsi.regions._labels import row_places
from epivsi.regions._layouts import Records
from epivsi.regions._names import fold, tidy_text
from epivsi.regions._numbers import is_numeric, parse_numbers
from epivsi.regions._options import DEFAULTS, ReadOptions
from epivsi.regions._places import ALL, Place
from epivsi.regions._repair import Repair, listing
from epivsi.regions._sources import Source
from epivsi.regions._tables import read_table
from epivsi.regions._totals import mark_totals
from epivsi.regions._vocabulary import chosen_column, column_named, find_column

_SCALES = {r"\b(thous\w*|1 ?000s?|000s?|tausend|milliers)\b": 1e3, r"\b(millions?|mio)\b": 1e6}


@dataclass(frozen=True)
class Listed:
    """A value for each place, totals included, and where it came from."""

    label: str
    places: tuple[Place, ...]
    values: tuple
    repairs: tuple[Repair, ...] = ()
    sha256: str = ""

    def __deepcopy__(self, memo: object) -> Self:
        return self  # pandas copies a Series' attrs at every step.

    def series(self, name: str) -> pd.Series:
        """The regions' values by id. Its attrs keep their other names, for matching."""
        kept = {
            p.id: v for p, v in zip(self.places, self.values, strict=True) if p.kind == "region"
        }
        series = pd.Series(kept, name=name).rename_axis("region").sort_index()
        series.attrs["source"] = self
        return series


def read_population(source: Source, options: ReadOptions = DEFAULTS) -> pd.Series:
    """Persons by region id, without the table's totals and subtotals."""
    table = read_table(source, options)
    column = _population_column(table, options)
    place, places, used = _places(table, options, column)
    parts = [i for name in options.sum_over if (i := column_named(table, name)) is not None]
    [values] = parse_numbers(table, [column], options, persons=_scale(table, column) == 1)
    if (values < 0).any():
        row = int(np.argmax(values < 0))
        raise InputError(f"{table.place(row, column)}: a population cannot be negative.")
    if (scale := _scale(table, column)) != 1:
        table.note("units", f"multiplied {table.header[column]!r} by {scale:,.0f}")
        values = np.rint(values * scale)
    if blank := [places[p] for p in place[np.isnan(values)]]:
        table.note("blank", f"no population for {listing(blank)}", len(blank))
    found = _one_each(table, place, places, values, add=bool(parts))
    if not found:
        raise InputError(f"{table.label} has no populations in {table.header[column]!r}.")
    marked = mark_totals([p for p, _ in found], np.array([[value for _, value in found]]))
    if totals := [place for place in marked if place.kind != "region"]:
        table.note(
            "totals", f"left out totals and rows of no region: {listing(totals)}", len(totals)
        )
    persons = tuple(value for _, value in found)
    listed = Listed(table.label, tuple(marked), persons, tuple(table.repairs), table.sha256)
    return listed.series("population")


def read_groups(source: Source, options: ReadOptions = DEFAULTS) -> pd.Series:
    """Each region's group, by region id."""
    table = read_table(source, options)
    column = _group_column(table, options)
    place, places, _ = _places(table, options, column)
    cells = table.columns[column]
    names = np.array([tidy_text(text) or None for text in cells.texts.tolist()])[cells.codes]
    found = _one_each(table, place, places, names, add=False)
    places, groups = zip(*found, strict=True) if found else ((), ())
    return Listed(table.label, tuple(places), groups, tuple(table.repairs), table.sha256).series(
        "group"
    )


def population_in(records: Records, options: ReadOptions) -> pd.Series | None:
    """The population in a counts table's own column, if it has one."""
    table = records.table
    column = find_column(table, "population", options)
    if column not in records.spare or column is None or not is_numeric(table.columns[column]):
        return None
    [values] = parse_numbers(table, [column], options, persons=True)
    # The first is the one that was known earliest, where a population changes with the date.
    order = np.argsort(records.day[: len(values)], kind="stable")
    first = pd.Series(values[order]).groupby(records.place[: len(values)][order]).first().dropna()
    by_part = {
        (p.id, p.part.partition("\n")[0]): (p, n)
        for i, n in first.items()
        for p in [records.places[i]]
    }
    found: dict[str, tuple[Place, float]] = {}
    for place, persons in by_part.values():
        if place.id not in found or not place.part.partition("\n")[0]:
            found[place.id] = place, persons
    if not found:
        return None
    places, persons = zip(*found.values(), strict=True)
    return Listed(table.label, places, persons).series("population")


def _places(table: Table, options: ReadOptions, value: int) -> tuple[Array, list[Place], list[int]]:
    others = [i for i in range(len(table.header)) if i != value and table.header[i]]
    texts = [i for i in others if not is_numeric(table.columns[i])]
    unnamed = [i for i in range(len(table.header)) if i != value]
    fallback = next(iter(texts + others + unnamed), None)
    place, places, used = row_places(table, options, fallback=fallback, skip=[value])
    if places[0].id == ALL and not used and len(table.lines) > 1:
        raise InputError(f"{table.label} names no regions. Pass --column region=NAME.")
    return place, places, used


def _one_each(
    table: Table, place: Array, places: Sequence[Place], values: Array, *, add: bool
) -> list[tuple[Place, object]]:
    found: dict[str, tuple[Place, object, int]] = {}
    cities: dict[str, tuple[Place, object, int]] = {}
    repeats = 0
    for row in np.flatnonzero(~pd.isna(values)).tolist():
        own, value = places[place[row]], values[row : row + 1].tolist()[0]
        seen = cities if own.part else found
        if own.id not in seen:
            seen[own.id] = own, value, row
        elif add:
            seen[own.id] = own, seen[own.id][1] + value, row
        elif seen[own.id][1] == value:
            repeats += 1
        elif own.kind == "region":
            raise InputError(
                f"{table.label}: {table.line(seen[own.id][2])} and {table.line(row)} give {own} "
                f"both {seen[own.id][1]} and {value}. Keep one row for each region, name their "
                "column with --column region=NAME, or add rows up with --sum-over NAME."
            )
    if repeats:
        table.note("duplicates", f"{repeats:,} repeated row(s) count once", repeats)
    for city, _, _ in cities.values():
        table.note("joined", f"took {city.part} to be within the row of {city}")
    return [(own, value) for own, value, _ in found.values()]


def _scale(table: Table, column: int) -> float:
    name = fold(table.header[column].replace(",", ""))
    return next((scale for pattern, scale in _SCALES.items() if re.search(pattern, name)), 1)


def _population_column(table: Table, options: ReadOptions) -> int:
    if (column := find_column(table, "population", options)) is not None:
        return column
    names = [fold(name) for name in table.header]
    estimates = sorted((n, i) for i, n in enumerate(names) if re.fullmatch(r"popestimate\d{4}", n))
    if estimates:
        column = estimates[-1][1]
        table.note(
            "columns", f"read {table.header[column]}; --column population=NAME picks another"
        )
        return column
    labels = {find_column(table, role, options) for role in ("fips", "code", "region")}
    figures = [i for i, cells in enumerate(table.columns) if i not in labels and is_numeric(cells)]
    likely = [i for i in figures if re.search(r"\b(pop|einwohner|inhabitants)", names[i])]
    likely = [i for i in likely if not re.search(r"dens|\bper\b|pct|percent|share|chg", names[i])]
    if len(likely) == 1:
        return likely[0]
    if len(figures) == 1 and "population" not in options.columns:
        table.note("columns", f"read {table.header[figures[0]]!r} as the population")
        return figures[0]
    raise InputError(
        f"{table.label} has no clear population column among "
        f"{listing([table.header[i] for i in likely] or table.header, 12)}. "
        "Name it with --column population=NAME."
    )


def _group_column(table: Table, options: ReadOptions) -> int:
    if (column := find_column(table, "group", options)) is not None:
        return column
    region = chosen_column(table, "region", options)
    coarser = [
        i
        for i, cells in enumerate(table.columns)
        if i != region and 1 < len(cells.texts) < len(table.lines)
    ]
    coarser = [i for i in coarser if not is_numeric(table.columns[i])] or coarser
    if len(coarser) == 1:
        return coarser[0]
    if len(table.header) == 2:
        return 0 if region == 1 else 1
    raise InputError(
        f"{table.label} has no clear column of groups among {listing(table.header, 12)}. "
        "Name it with --column group=NAME."
    )
