"""Which of a table's columns holds populations or groups, and in what unit."""

import re

from epivsi.errors import InputError
from epivsi.regions._names import fold, nearest
from epivsi.regions._options import ReadOptions
from epivsi.regions._repair import listing
from epivsi.regions.tables._cells import Table
from epivsi.regions.tables._numbers import is_numeric
from epivsi.regions.tables._vocabulary import chosen_column, find_column

_SCALES = {r"thous\w*|1 ?000s?|000s?|tausend|milliers": 1e3, r"millions?|mio": 1e6}
_PEOPLE = r"\b(pop|einwohner|inhabitants)"
_RATIOS = r"dens|\bper\b|pct|percent|share|chg|\barea|cases|deaths"


def scale_of(table: Table, column: int) -> float:
    """Thousands or millions, if the column's name, a row of units or a title says so."""
    said = re.findall(r"(?:\bin |\()([^\s)]+)", " ".join(table.titles).lower())
    text = fold(
        " ".join([table.header[column], *table.units[column : column + 1], *said]).replace(",", "")
    )
    return next((n for words, n in _SCALES.items() if re.search(rf"\b({words})\b", text)), 1)


def _named_column(table: Table, role: str, options: ReadOptions) -> int | None:
    if role in options.column and chosen_column(table, role, options) is None:
        raise InputError(
            f"--column {role}={options.column[role]}: {table.label} has no such column. The "
            f"nearest are {listing(nearest(options.column[role], table.header) or table.header)}."
        )
    return find_column(table, role, options)


def _by_year(table: Table) -> dict[int, int]:
    """The columns whose headings differ only in the years that they end in."""
    groups: dict[str, dict[int, int]] = {}
    for i, name in enumerate(table.header):
        found = re.fullmatch(r"(.*?)((?:19|20)\d\d)", fold(name))
        if found and not re.search(_RATIOS, found[1]) and is_numeric(table.columns[i]):
            groups.setdefault(found[1], {})[int(found[2])] = i
    named = [own for stem, own in groups.items() if re.search(_PEOPLE, stem)]
    return max(named or [groups.get("", {})], key=len)


def population_column(table: Table, options: ReadOptions, year: int | None) -> int:
    """Of a column for each year, that nearest to `year`."""
    years, asked = _by_year(table), options.column.get("population", "")
    if asked.isdecimal() and int(asked) in years:
        return years[int(asked)]
    if (column := _named_column(table, "population", options)) is not None:
        return column
    names = [fold(name) for name in table.header]
    estimates = sorted((n, i) for i, n in enumerate(names) if re.fullmatch(r"popestimate\d{4}", n))
    if estimates:
        column = estimates[-1][1]
        table.note(
            "columns", f"read {table.header[column]}; --column population=NAME picks another"
        )
        return column
    if len(years) > 1 and (year or re.search(_PEOPLE, names[years[max(years)]])):
        column = years[min(years, key=lambda own: abs(own - (year or max(years))))]
        table.note(
            "columns", f"read {table.header[column]!r}; --column population=YEAR picks another"
        )
        return column
    labels = {find_column(table, role, options) for role in ("fips", "code", "region")}
    figures = [i for i, cells in enumerate(table.columns) if i not in labels and is_numeric(cells)]
    likely = [i for i in figures if re.search(_PEOPLE, names[i])]
    likely = [i for i in likely if not re.search(_RATIOS, names[i])]
    if len(likely) == 1:
        return likely[0]
    if len(figures) == 1 and re.fullmatch(r"(?!(19|20)\d\d$)[\d ]+", names[figures[0]]):
        raise InputError(f"{table.label} has no header. Add the first row region,population.")
    if len(figures) == 1 and not re.search(_RATIOS, names[figures[0]]):
        table.note("columns", f"read {table.header[figures[0]]!r} as the population")
        return figures[0]
    raise InputError(
        f"{table.label} has no clear population column among "
        f"{listing([table.header[i] for i in likely] or table.header, 12)}. "
        "Name it with --column population=NAME."
    )


def group_column(table: Table, options: ReadOptions) -> int:
    if (column := _named_column(table, "group", options)) is not None:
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
