"""Tables whose column names say both the series and the region, as in `Cases_Guinea`."""

import os
import re
from dataclasses import replace

import numpy as np

from epivsi.errors import InputError
from epivsi.regions._names import fold
from epivsi.regions._options import ReadOptions
from epivsi.regions.layouts import _records as layouts
from epivsi.regions.layouts._count_columns import unexplained
from epivsi.regions.layouts._records import Records
from epivsi.regions.places._words import kind_of
from epivsi.regions.tables._cells import Table
from epivsi.regions.tables._numbers import is_numeric, parse_numbers
from epivsi.regions.tables._vocabulary import OTHER_SERIES, count_role, kind_in

_JOINT = re.compile(r"[_.:/ -]+")
# What may follow a series' name and is no region.
_QUALIFIERS = re.compile(
    r"\b(avg|average|mean|smoothed|rolling|\d+ ?(d|days?)|date|probable|suspect\w*|confirmed|lab"
    r"|today|yesterday|change|lower|upper|by|pct|ratio)\b"
)


def named_columns(table: Table, options: ReadOptions) -> dict[int, tuple[str, str]]:
    """Each such column's role and region; none unless there are two regions or more."""
    found = {i: pair for i, name in enumerate(table.header) if (pair := _split(name, options))}
    regions = {region for _, region in found.values() if kind_of(region) == "region"}
    return found if len(regions) > 1 else {}


def _split(name: str, options: ReadOptions) -> tuple[str, str] | None:
    joints = list(_JOINT.finditer(name))
    pairs = [(name[: j.start()], name[j.end() :]) for j in joints]
    for words, region in [*pairs, *((b, a) for a, b in pairs)]:
        role, other = count_role(words, options), OTHER_SERIES.search(fold(region))
        plain = region and not other and not _QUALIFIERS.search(fold(region))
        whole = count_role(name, options) is not None and kind_of(region) != "total"
        if role and plain and not whole and not (kind_in(region) and region.islower()):
            return role, region
    return None


def named_records(
    table: Table, date: int, columns: dict[int, tuple[str, str]], options: ReadOptions
) -> Records:
    regions = [region for _, region in columns.values()]
    records = layouts.regions_across_records(
        table, date, list(columns), "", options, persons=True, names=regions
    )
    roles = np.repeat([role for role, _ in columns.values()], len(table.lines))
    about = {role: roles == role for role, _ in columns.values()}
    values = {role: np.where(rows, records.values[""], np.nan) for role, rows in about.items()}
    return replace(
        records, values=values, about=about, sources=dict.fromkeys(values, tuple(columns))
    )


def summed_across(
    table: Table, date: int, series: dict[str, int], options: ReadOptions
) -> list[int]:
    """Regions' columns and then their total's, in a table that also has a series' usual heading.

    That is `Deaths` beside `Kent, Wayne, Total`, or a `Total cases` that is not cumulative.
    """
    wholes = [i for i, name in enumerate(table.header) if kind_of(name) == "total"]
    wholes = [i for i in wholes if i == series.get("total_cases") or i not in series.values()]
    if len(wholes) != 1 or any(r.endswith("cases") and i not in wholes for r, i in series.items()):
        return []
    if len(table.columns[date].texts) < len(table.lines) or options.column.keys() & series.keys():
        return []
    others = [i for i in range(len(table.header)) if i not in (date, *wholes, *series.values())]
    regions = unexplained(table, [i for i in others if is_numeric(table.columns[i])])
    try:
        *parts, whole = parse_numbers(table.quietly(), regions + wholes, options, persons=True)
    except InputError:
        return []
    steps = np.diff(whole)
    cumulative = 5 * min((steps < 0).sum(), (steps > 0).sum()) < len(steps)
    if len(parts) < 2 or (cumulative and wholes[0] in series.values()):
        return []
    return regions + wholes if np.mean(np.nansum(parts, axis=0) == whole) > 0.5 else []


def without_prefix(names: list[str]) -> list[str]:
    """`C_Kent, C_Wayne` name Kent and Wayne; but `zone_1, zone_2` are whole names."""
    prefix = re.match(r"[^\W\d_]{1,2}_", os.path.commonprefix(names))  # noqa: RUF071
    rest = [name[prefix.end() :] for name in names] if prefix else names
    return rest if all(len(name) > 1 and name[0].isalpha() for name in rest) else names
