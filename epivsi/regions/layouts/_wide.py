"""Tables whose column names say both the series and the region, as in `Cases_Guinea`."""

import os
import re
from dataclasses import replace

import numpy as np

from epivsi.regions._names import fold
from epivsi.regions._options import ReadOptions
from epivsi.regions.layouts import _records as layouts
from epivsi.regions.layouts._records import Records
from epivsi.regions.places._words import kind_of
from epivsi.regions.tables._cells import Table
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


def without_prefix(names: list[str]) -> list[str]:
    """`C_Kent, C_Wayne` name Kent and Wayne; but `zone_1, zone_2` are whole names."""
    prefix = re.match(r"[^\W\d_]{1,2}_", os.path.commonprefix(names))  # noqa: RUF071
    rest = [name[prefix.end() :] for name in names] if prefix else names
    return rest if all(len(name) > 1 and name[0].isalpha() for name in rest) else names
