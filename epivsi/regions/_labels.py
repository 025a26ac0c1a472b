"""The columns that say which place a row is about."""

from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd

from epivsi._types import Array
from epivsi.regions._cells import Table
from epivsi.regions._names import tidy_text
from epivsi.regions._numbers import is_numeric
from epivsi.regions._options import ReadOptions
from epivsi.regions._places import ALL, Label, Place, identify
from epivsi.regions._vocabulary import chosen_column, column_named, find_column


def combinations(table: Table, columns: Sequence[int]) -> tuple[Array, Array]:
    """For each row the number of its combination of `columns`, and a row with each combination."""
    codes = np.zeros(len(table.lines), dtype=np.int64)
    for i in columns:
        codes = pd.factorize(codes * len(table.columns[i].texts) + table.columns[i].codes)[0]
    rows = np.zeros(codes.max() + 1, dtype=np.int64)
    rows[codes] = np.arange(len(codes))
    return codes, rows


def row_places(
    table: Table, options: ReadOptions, *, fallback: int | None = None, skip: Collection[int] = ()
) -> tuple[Array, list[Place], list[int]]:
    """Each row's index into a list of places, that list, and the columns that it came from.

    `fallback` names the regions if no column has a usual name; without either there is one place.
    """
    found = {
        role: column
        for role in ("fips", "code", "region", "county", "state", "country")
        if (column := find_column(table, role, options)) is not None
        and column not in skip
        and table.columns[column].filled().any()
    }
    if column_named(table, "SUMLEV") is not None and "STNAME" in map(str.upper, table.header):
        return _census_places(table)
    if not found and fallback is not None:
        found["region"] = fallback
    if not found:
        return np.zeros(len(table.lines), dtype=np.int64), [Place(ALL, ALL)], []
    code, levels = _code_and_levels(table, options, found)
    used = [column for column in (code, *levels) if column is not None]
    codes, rows = combinations(table, used)
    texts = {i: _texts(table, i, rows) for i in used}
    labels = [
        Label("" if code is None else texts[code][k], tuple(texts[i][k] for i in levels))
        for k in range(len(rows))
    ]
    # Michigan's health department names neither its state nor FIPS codes.
    dhhs = all(column_named(table, name) is not None for name in ("CASE_STATUS", "COUNTY"))
    places = identify(
        labels,
        fips=code is not None and code == found.get("fips") and _are_fips(table, code),
        states=levels[:1] == [found.get("state")],
        state="Michigan" if dhhs and column_named(table, "Cases.Cumulative") else None,
    )
    return codes, places, used


def _texts(table: Table, column: int, rows: Array) -> list[str]:
    cells = table.columns[column]
    return [tidy_text(text) for text in cells.texts[cells.codes[rows]].tolist()]


def _are_fips(table: Table, column: int) -> bool:
    return "fips" in table.header[column].lower() or column_named(table, "state") is not None


def _code_and_levels(
    table: Table, options: ReadOptions, found: dict[str, int]
) -> tuple[int | None, list[int]]:
    """The column of codes, and those of names from the finest level outwards."""

    def distinct(*columns: int) -> int:
        return len(combinations(table, columns)[1])

    levels = [found[role] for role in ("county", "state", "country") if role in found]
    code = found.get("fips", found.get("code"))
    if (region := found.get("region")) is not None:
        chosen = chosen_column(table, "region", options) is not None
        name = find_column(table, "name", options)
        if chosen:  # The user's choice stands, so no finer column may split it.
            levels = [
                i for i in levels if distinct(region, i) == distinct(region) or i != levels[0]
            ]
            levels = levels or [found[r] for r in ("state",) if r in found]
            code = code if code is not None and distinct(region, code) == distinct(region) else None
        if name is not None and name != region and distinct(region, name) == distinct(region):
            code, levels = region if code is None else code, [name, *levels]
        elif is_numeric(table.columns[region]) and levels and code is None:
            code = region
        else:
            finer = [] if chosen else [i for i in levels[:1] if distinct(i) > distinct(region)]
            levels = [*finer, region, *(i for i in levels if i not in finer)]
    if code is not None and levels and code not in levels:
        coded = table.columns[code].filled()
        sample = table.take(coded)
        per_name = len(combinations(sample, [code])[1]) / len(combinations(sample, levels)[1])
        # A state's code beside counties' names, or a row number, is no id.
        if per_name < 0.8 or len(sample.columns[code].texts) == len(table.lines) > 3 * distinct(
            *levels
        ):
            code = None
    return code, [i for i in dict.fromkeys(levels) if i != code]


def _census_places(table: Table) -> tuple[Array, list[Place], list[int]]:
    """The Census Bureau's estimates, with the halves of a FIPS code in two columns."""
    used = [column_named(table, name) for name in ("STATE", "COUNTY", "CTYNAME", "STNAME")]
    columns = [i for i in used if i is not None]
    rows = np.arange(len(table.lines))
    state, county, name, state_name = (
        [""] * len(rows) if i is None else _texts(table, i, rows) for i in used
    )
    labels = [
        Label(s.removesuffix(".0").zfill(2) + c.removesuffix(".0").zfill(3), (n, sn))
        for s, c, n, sn in zip(state, county, name, state_name, strict=True)
    ]
    return rows, identify(labels, fips=True), columns
