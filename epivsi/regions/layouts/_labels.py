"""The columns that say which place a row is about."""

import re
from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd

from epivsi._types import Array
from epivsi.regions._names import name_key, tidy_text
from epivsi.regions._options import DEFAULTS, ReadOptions
from epivsi.regions.places._places import ALL, Label, Place, identify
from epivsi.regions.tables._cells import Table
from epivsi.regions.tables._numbers import is_numeric
from epivsi.regions.tables._vocabulary import chosen_column, column_named, find_column, squash

_NO_VALUE = frozenset({"NA", "<NA>", "NaN", "nan", "NULL", "null", "#N/A"})


def combinations(table: Table, columns: Sequence[int]) -> tuple[Array, Array]:
    """For each row the number of its combination of `columns`, and a row with each combination."""
    codes, size = np.zeros(len(table.lines), dtype=np.int64), 1
    for i in columns:
        if size * len(table.columns[i].texts) > 2**62:
            codes, size = pd.factorize(codes)[0], len(codes)
        codes *= len(table.columns[i].texts)
        codes += table.columns[i].codes
        size *= len(table.columns[i].texts)
    codes = pd.factorize(codes, size_hint=4096)[0]
    rows = np.zeros(codes.max() + 1, dtype=np.int64)
    rows[codes] = np.arange(len(codes))
    return codes, rows


def strata_columns(table: Table, options: ReadOptions) -> list[int]:
    """Those of `--sum-over` that the table has."""
    found = (column_named(table, name) for name in options.sum_over)
    return list(dict.fromkeys(i for i in found if i is not None))


def row_places(
    table: Table, options: ReadOptions, *, fallback: int | None = None, skip: Collection[int] = ()
) -> tuple[Array, list[Place], list[int]]:
    """Each row's index into a list of places, that list, and the columns that it came from.

    `fallback` names the regions if no column has a usual name; without either there is one place.
    """
    found = {
        role: column
        for role in ("fips", "code", "region", "county", "state", "country")
        if (column := find_column(table, role, options, skip)) is not None
        and table.columns[column].filled().any()
    }
    if column_named(table, "SUMLEV") is not None and "STNAME" in map(str.upper, table.header):
        return _census_places(table)
    if "fips" in found and len(found) > 1 and not is_numeric(table.columns[found["fips"]]):
        del found["fips"]
    if "region" in found and _is_land_area(table, found["region"], options):
        del found["region"]
        if (name := find_column(table, "name", options)) is not None:
            found["region"] = name
    if not found and fallback is not None:
        found["region"] = fallback
    if not found:
        return np.zeros(len(table.lines), dtype=np.int64), [Place(ALL, ALL)], []
    code, levels = _code_and_levels(table, options, found)
    used = [column for column in (code, *levels) if column is not None]
    codes, rows = combinations(table, used)
    texts = {i: _texts(table, i, rows) for i in used}
    _settle_missing(table, texts, levels, code)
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


def _is_land_area(table: Table, column: int, options: ReadOptions) -> bool:
    """A column called "area" names regions, unless its numbers have decimals."""
    if squash(table.header[column]) != "area" or column == chosen_column(table, "region", options):
        return False
    cells = table.columns[column]
    return is_numeric(cells) and bool(cells.texts.str.contains(r"[.,]0*[1-9]").any())


def _texts(table: Table, column: int, rows: Array) -> list[str]:
    cells = table.columns[column]
    return [tidy_text(text) for text in cells.texts[cells.codes[rows]].tolist()]


def _settle_missing(
    table: Table, texts: dict[int, list[str]], levels: list[int], code: int | None
) -> None:
    """R writes NA for a place that is not known, and for a level that a row does not have."""
    missing = {}
    for i, own in texts.items():
        others = set(own) - _NO_VALUE - {""}
        tiered = re.match(r"adm(in)?[12]|subregion", squash(table.header[i]))
        # Among codes of two letters it is Namibia or Naples.
        coded = 2 * sum(len(text) == 2 and text.isupper() for text in others) >= len(others)
        marks = _NO_VALUE - {"NA"} if coded and not tiered else _NO_VALUE
        missing[i] = [text in marks for text in own], tiered
        texts[i] = ["" if text in marks else text for text in own]
    finest = levels[0] if levels else code
    if finest is None or missing[finest][1] or not any(missing[finest][0]):
        return
    homes = [tuple(texts[i][k] for i in levels[1:]) for k in range(len(texts[finest]))]
    divided = {home for home, text in zip(homes, texts[finest], strict=True) if text}
    lacking = [k for k, absent in enumerate(missing[finest][0]) if absent]
    # If some country has no other row, the mark stands for whole countries.
    if all(homes[k] in divided or not any(homes[k]) for k in lacking):
        for k in (k for k in lacking if code is None or not texts[code][k]):
            texts[finest][k] = "N/A"


def _are_fips(table: Table, column: int) -> bool:
    return "fips" in table.header[column].lower() or column_named(table, "state") is not None


def _code_and_levels(
    table: Table, options: ReadOptions, found: dict[str, int]
) -> tuple[int | None, list[int]]:
    """The column of codes, and those of names from the finest level outwards."""
    levels = [found[role] for role in ("county", "state", "country") if role in found]
    code = found.get("fips", found.get("code"))
    if (region := found.get("region")) is not None:
        regions = _distinct(table, region)
        chosen = chosen_column(table, "region", options) is not None
        if chosen:  # The user's choice stands, so nothing finer may split it.
            levels = [i for i in levels if _distinct(table, i) <= regions]
            code = code if code is not None and _distinct(table, region, code) == regions else None
        name = find_column(table, "name", options)
        if name is not None and name != region and _distinct(table, region, name) == regions:
            code, levels = region if code is None else code, [name, *levels]
        elif code is None and levels and is_numeric(table.columns[region]):
            code = region
        else:  # "Region" can also mean a group of counties.
            finer = [i for i in levels[:1] if _distinct(table, i) > regions]
            levels = [*finer, region, *levels]
    levels = [i for i in dict.fromkeys(levels) if i != code]
    if code is not None and levels:
        coded = table.columns[code].filled()
        codes = int(np.count_nonzero(table.columns[code].texts != ""))
        names = len(set(map(name_key, table.columns[levels[0]].take(coded).texts.tolist())))
        if names > 1.5 * codes and _take_turns(table, code, levels[0]):
            names = codes
        # A state's code beside counties' names is no id, nor is a row number.
        numbering = squash(table.header[code]) == "id" and codes == len(table.lines) >= 2 * names
        code = None if numbering or names > 1.5 * codes else code
    return code, levels


def _take_turns(table: Table, code: int, name: int) -> bool:
    """Whether no code has two names on one date, so that its region was only renamed."""
    date = find_column(table, "date", DEFAULTS)
    return date is not None and _distinct(table, date, code) == _distinct(table, date, code, name)


def _distinct(table: Table, *columns: int) -> int:
    return len(combinations(table, columns)[1])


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
    # Summary levels other than states (40) and counties (50) are the nation and its divisions.
    for row, level in enumerate(_texts(table, column_named(table, "SUMLEV") or 0, rows)):
        if name_key(level) not in ("40", "50"):
            labels[row] = Label("", ("Total", ""))
    return rows, identify(labels, fips=True), columns
