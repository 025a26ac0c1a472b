"""Tables of the people who travel between regions."""

import re
from collections.abc import Mapping
from dataclasses import replace
from difflib import get_close_matches
from typing import TYPE_CHECKING

import numpy as np

from epivsi._types import Array
from epivsi.errors import InputError
from epivsi.regions._names import fold, name_key
from epivsi.regions._options import DEFAULTS, LINK_ROLES, ReadOptions
from epivsi.regions._outbreak import Outbreak
from epivsi.regions._repair import listing
from epivsi.regions.layouts._labels import combinations
from epivsi.regions.layouts._rows import rows_where
from epivsi.regions.places._matching import Directory
from epivsi.regions.places._places import Place, places_of
from epivsi.regions.tables._cells import Cells, Table
from epivsi.regions.tables._numbers import parse_numbers
from epivsi.regions.tables._read import read_table
from epivsi.regions.tables._sources import Source
from epivsi.regions.tables._vocabulary import find_column

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_ENDS = {
    "origin": "residence|home|origin|from",
    "destination": "place of work|work|destination|to ",
}
_PERSONS = r"^(?!.*(margin|error|percent)).*\b(workers|commuters)\b"


def read_commuting(
    source: Source, outbreak: Outbreak, options: ReadOptions = DEFAULTS
) -> "csr_array":
    """The persons who live in region `i` and travel to region `j`, at `[i, j]`.

    The table is `origin,destination,persons`. Rows for one pair add up, as do those of regions
    that the outbreak has grouped. Travel within a region, or beyond the outbreak's, is left out.
    """
    return with_commuting(source, outbreak, options)[1]


def with_commuting(
    source: Source, outbreak: Outbreak, options: ReadOptions
) -> tuple[Outbreak, "csr_array"]:
    """`read_commuting`, and the outbreak with this file among its inputs and repairs."""
    from scipy.sparse import csr_array

    table = rows_where(read_table(source, options), options, strict=False)
    table = _with_joined_labels(table, options)
    origin, destination, column = (_column(table, role, options) for role in LINK_ROLES)
    [persons] = parse_numbers(table, [column], options, persons=True)
    if (persons < 0).any():
        place = table.place(int(np.argmax(persons < 0)), column)
        raise InputError(f"{place}: a number of persons cannot be negative. Correct it.")
    if blanks := int(np.isnan(persons).sum()):
        table.note("blank", f"left out {blanks:,} link(s) without a number of persons", blanks)
    persons = np.nan_to_num(persons)
    (i, j), strangers = _regions(table, [origin, destination], outbreak)
    if (beyond := (i < 0) | (j < 0)).any():
        crossing = persons[(i < 0) != (j < 0)].sum()
        message = (
            f"left out {beyond.sum():,} link(s) to or from regions outside the study "
            f"({strangers}); {crossing:,.0f} persons cross its border"
        )
        table.note("outside", message, int(beyond.sum()))
    kept, size = ~beyond & (i != j) & (persons > 0), len(outbreak.regions)
    matrix = csr_array((persons[kept], (i[kept], j[kept])), shape=(size, size))
    _check_sizes(table, matrix, outbreak)
    label = table.label.replace("the DataFrame", "commuting DataFrame")
    repairs, inputs = (*outbreak.repairs, *table.repairs), outbreak.inputs | {label: table.sha256}
    return replace(outbreak, repairs=repairs, inputs=inputs), matrix


def _with_joined_labels(table: Table, options: ReadOptions) -> Table:
    """The Census Bureau names each end of a link by its state and county, in several columns."""
    header, columns = list(table.header), list(table.columns)
    for role, words in _ENDS.items():
        own = {fold(name): i for i, name in enumerate(table.header) if re.match(words, fold(name))}
        found = [
            next((i for name, i in own.items() if re.search(part, name)), None)
            for part in ("state fips", "county fips", "state( name)?$", "county( name)?$")
        ]
        if find_column(table, role, options) is not None or (
            None in found[:2] and None in found[2:]
        ):
            continue
        codes, rows = combinations(table, [i for i in found if i is not None])
        labels = Cells.of(
            _county(*("" if i is None else table.columns[i].text(row) for i in found))
            for row in rows
        )
        header.append(role)
        columns.append(replace(labels, codes=labels.codes[codes]))
    return replace(table, header=header, columns=columns)


def _county(state_code: str, county_code: str, state: str, county: str) -> str:
    if state_code.isdecimal() and county_code.isdecimal():
        return f"{int(state_code):02}{int(county_code):03}"
    return ", ".join(filter(None, (county, state)))


def _column(table: Table, role: str, options: ReadOptions) -> int:
    column = find_column(table, role, options)
    if column is None and role == "persons":
        likely = [i for i, name in enumerate(table.header) if re.search(_PERSONS, fold(name))]
        column = likely[0] if len(likely) == 1 else None
    if column is None:
        raise InputError(
            f"{table.label} has no column {role!r} among {listing(table.header, 12)}. Give "
            f"origin,destination,persons, or name it with --column {role}=NAME."
        )
    return column


def _regions(table: Table, columns: list[int], outbreak: Outbreak) -> tuple[list[Array], str]:
    """For each of the columns, each row's region of the outbreak, or -1; and those not found."""
    texts = sorted({text for i in columns for text in table.columns[i].texts.tolist()})
    places = places_of(texts)
    number = {region: k for k, region in enumerate(outbreak.regions)}
    members = [(place, number[own]) for place, own in outbreak._members if own in number]
    choices = [members, [(place, k) for k, place in enumerate(outbreak._places())]]

    def matched(choice: list[tuple[Place, int]]) -> Mapping[str, int]:
        known = Directory([place for place, _ in choice])
        hits = zip(texts, map(known.find, places), strict=True)
        return {text: choice[hit][1] for text, hit in hits if hit is not None}

    # The table is of the regions as they were read, or else of their groups.
    found = max(map(matched, choices), key=len)
    if not found:
        raise InputError(
            f"{table.label} has no link for {Directory(places).describe(outbreak._places())}. "
            "Use the counts' ids or names."
        )
    cells = [table.columns[i] for i in columns]
    regions = [np.array([found.get(t, -1) for t in c.texts.tolist()])[c.codes] for c in cells]
    strangers = [place for text, place in zip(texts, places, strict=True) if text not in found]
    return regions, _named(strangers, [place for place, _ in members] or outbreak._places())


def _named(strangers: list[Place], known: list[Place]) -> str:
    """Those that may be misspellings of a `known` region come first, with that region."""
    names = {name_key(place.name): place.name for place in known}
    doubtful = [place for place in strangers if not (place.is_county or place.name.isdecimal())]
    alike = {
        place: f"{place}, perhaps for {names[key]}"
        for place in doubtful[:200]
        for key in get_close_matches(name_key(place.name), names, n=1, cutoff=0.75)
    }
    return listing([*alike.values(), *(p for p in strangers if p not in alike)], max(6, len(alike)))


def _check_sizes(table: Table, matrix: "csr_array", outbreak: Outbreak) -> None:
    leaving, names = matrix.sum(axis=1), [outbreak.names.get(r, r) for r in outbreak.regions]
    if (over := leaving > outbreak.population).any():
        i = int(np.argmax(over))
        raise InputError(
            f"{table.label} has {leaving[i]:,.0f} persons leave {names[i]}, where "
            f"{outbreak.population[i]:,.0f} live. Give the persons who travel on one usual day."
        )
    if not matrix.nnz and len(names) > 1:
        raise InputError(
            f"{table.label} has nobody travel between the study's regions ({listing(names, 3)}). "
            "Check that both its columns have the counts' ids or names."
        )
    alone = [names[i] for i in np.flatnonzero(leaving + matrix.sum(axis=0) == 0)]
    if alone and len(names) > 1:
        table.note("no_rows", f"nobody travels to or from {listing(alone)}", len(alone))
