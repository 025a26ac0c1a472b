"""Dates whose year, month, week or day stand apart: in columns, in the header or in a title."""

import re
from dataclasses import replace

import numpy as np

from epivsi._types import Array
from epivsi.errors import InputError
from epivsi.regions._advice import RefusalError, Remedy
from epivsi.regions._options import DATE_PARTS, ReadOptions
from epivsi.regions.layouts._labels import combinations
from epivsi.regions.layouts._time_columns import dated_columns, holds, is_year
from epivsi.regions.tables._cells import Cells, Table
from epivsi.regions.tables._dates import common_year, month_named
from epivsi.regions.tables._vocabulary import (
    chosen_column,
    find_column,
    is_known,
    squash,
    time_unit,
)

_WEEK = re.compile(r"(?i:w|wk|s|v|sem|([^\W\d]+))?[ ._-]*(\d\d?)(?:\.0)?")
_DAY = re.compile(r"\d\d?(\.0)?")


def with_one_time_column(table: Table, options: ReadOptions) -> tuple[Table, ReadOptions]:
    """The table with the parts of its dates joined, and options that name the joined column."""
    table = _with_whole_periods_across(table, options)
    given = {u: chosen_column(table, u, options) for u in DATE_PARTS if u not in options.series}
    named = {unit: i for unit, i in given.items() if i is not None}
    finest = next((named[unit] for unit in ("week", "day", "month") if unit in named), None)
    chosen = chosen_column(table, "date", options) if finest is None else finest
    if chosen is None and not named and dated_columns(table, options):
        return table, options
    if (year := _stated_year(table, options)) is not None:
        named["year"], table = len(table.header), table.with_constant("year", str(year))
    units = [None if (unit := time_unit(name)) in named else unit for name in table.header]
    for unit, i in named.items():
        _check_part(table, i, unit)
        units[i] = unit
    if chosen is not None or find_column(table, "date", options) is None or "week" in units:
        _recognise_parts(table, units, chosen, options)

    def first(unit: str) -> int | None:
        found = [i for i, own in enumerate(units) if own == unit and _holds_part(table, i, unit)]
        return chosen if chosen in found else next(iter(found), None)

    week, month, day = first("week"), first("month"), first("day")
    parts = [i for i in (month, day) if i is not None] if month is not None else []
    if week is not None and (chosen == week or (len(parts) < 2 and chosen not in parts)):
        parts = [week]
    years = [i for i, unit in enumerate(units) if unit == "year" and holds(table, i, is_year)]
    if not (years and parts) or chosen not in (None, *parts):
        alone = named.get("year") if chosen is None and year is None else finest
        return (table, options) if alone is None else _dated_by(table, alone, units[alone], options)
    # ISO_YEAR goes with ISO_WEEK, and MMWR_YEAR with MMWR_WEEK.
    own = max(
        years, key=lambda i: squash(table.header[i])[:3] == squash(table.header[parts[0]])[:3]
    )
    codes, rows = combinations(table, [own, *parts])
    joined = Cells.of([_joined(table, row, own, parts, weekly=parts == [week]) for row in rows])
    columns, kept = list(table.columns), parts[-1]
    columns[kept] = replace(joined, codes=joined.codes[codes])
    table, options = _dated_by(replace(table, columns=columns), kept, units[kept], options)
    return table.without_columns({own, *parts, week, month} - {kept}), options


def _dated_by(
    table: Table, column: int, unit: str | None, options: ReadOptions
) -> tuple[Table, ReadOptions]:
    """With a heading that says the column's unit, and with no role for the parts."""
    header = list(table.header)
    if time_unit(header[column]) != unit:
        header[column] = f"{header[column]} (week)" if unit == "week" else str(unit)
    spent = set(DATE_PARTS) - options.series.keys()
    roles = {role: name for role, name in options.column.items() if role not in spent}
    return replace(table, header=header), replace(options, column=roles | {"date": header[column]})


def _joined(table: Table, row: int, year: int, parts: list[int], *, weekly: bool) -> str:
    first, *rest = (table.columns[i].text(row).removesuffix(".0") for i in (year, *parts))
    if not (first and all(rest)):
        return ""
    if weekly and (week := _week_number(rest[0])) and not re.fullmatch(r"(?i)w\d+", rest[0]):
        rest = [str(week)]
    text = " ".join([str(common_year(int(first))) if is_year(first) else first, *rest])
    return re.sub(r"^(\d+) (\d+) (\d+)$", r"\1-\2-\3", text)


def _week_number(text: str) -> int | None:
    """That of `7`, `W07` or `Semana 7`."""
    found = _WEEK.fullmatch(text)
    return int(found[2]) if found and (not found[1] or time_unit(found[1]) == "week") else None


def _holds_part(table: Table, column: int, unit: str) -> bool:
    if unit in ("year", "week"):
        return holds(table, column, is_year if unit == "year" else _week_number)
    return holds(table, column, lambda t: _DAY.fullmatch(t) or (unit == "month" and month_named(t)))


def _check_part(table: Table, column: int, unit: str) -> None:
    if unit == "year" and not _holds_part(table, column, unit):
        raise InputError(
            f"{table.place(0, column)}: {table.columns[column].text(0)!r} is no year. Write it "
            "with four digits, or name another column with --column year=NAME."
        )


def _stated_year(table: Table, options: ReadOptions) -> int | None:
    """That of `--column year=2019`, for a table that has none."""
    text = "" if "year" in options.series else options.column.get("year", "")
    return int(text) if is_year(text) and "year" not in map(time_unit, table.header) else None


def _recognise_parts(
    table: Table, units: list[str | None], chosen: int | None, options: ReadOptions
) -> None:
    """Fill in `units` for columns of years, and of their weeks or months, in any language."""
    unknown = {
        i: numbers
        for i, name in enumerate(table.header[:40])
        if units[i] is None
        and len(name) > 1
        and not is_known(name, replace(options, column={}))
        and (numbers := _run_of_numbers(table.columns[i])) is not None
    }
    years = [i for i, unit in enumerate(units) if unit == "year"]
    years = years or [i for i, own in unknown.items() if 1900 < own.min() <= own.max() < 2100]
    if len(years) != 1 or (year := _run_of_numbers(table.columns[years[0]])) is None:
        return
    known = [i for i, unit in enumerate(units) if unit in ("week", "month")]
    if known and chosen in (None, *known) and units[years[0]] is None:
        units[years[0]] = "year"
        table.note("dates", f"read {table.header[years[0]]!r} as the years")
    for i, number in unknown.items() if chosen is not None or not known else ():
        if (
            chosen not in (None, i)
            or len(number) != len(year)
            or not 0 < number.min() < number.max() < 54
        ):
            continue
        periods = np.unique(100 * year + number)
        turns = np.flatnonzero(np.diff(periods // 100))
        last, first = set(periods[turns] % 100), set(periods[turns + 1] % 100)
        steady = np.count_nonzero(np.diff(periods) > 1) == len(turns)
        even = np.ptp(np.unique(number, return_counts=True)[1]) == 0  # as counts never are
        unit = "month" if last == {12} else "week" if last and last <= {52, 53} else None
        # Within one year, days would be counted from the first, and months end at twelve.
        months = [j for j, own in unknown.items() if j != i and _may_be_months(own, number)]
        if not (last or months) and number.max() > 12 and (number.min() > 1 or units[years[0]]):
            unit, first = "week", {1}
        if unit and first == {1} and (chosen == i or (steady and (last or even))):
            units[years[0]], units[i] = "year", unit
            table.note(
                "dates", f"read {table.header[i]!r} as {unit}s of {table.header[years[0]]!r}"
            )
            return
        if chosen == i or (steady and even):
            dated = {"year": table.header[years[0]]}
            roles = [dated | {"month": table.header[j], "day": table.header[i]} for j in months[:1]]
            roles += [dated | {own: table.header[i]} for own in ("week", "month")]
            raise RefusalError.of(
                f"{table.label}: {table.header[i]!r} may number parts of the years "
                f"in {table.header[years[0]]!r}.",
                [Remedy({"column": own}, f"if they are {[*own][-1]}s") for own in roles],
                "name a column that counts days with --column day=NAME",
            )


def _may_be_months(numbers: Array, days: Array) -> bool:
    within = 0 < numbers.min() <= numbers.max() <= 12 and days.max() <= 31
    return bool(within and 6 * np.ptp(numbers) <= len(np.unique(days)))


def _run_of_numbers(cells: Cells) -> Array | None:
    """Each row's number, if the column has only a few, and whole ones."""
    if len(cells.texts) > 200:
        return None
    texts = cells.texts.tolist()
    numbers = [int(float(t)) if re.fullmatch(r"[0-9]{1,4}(\.0)?", t) else -1 for t in texts]
    own = np.array(numbers)[cells.codes]
    if own[-1] < 0 < len(own) - 1:  # A last row of totals has no date.
        own = own[:-1]
    return own if own.min() >= 0 else None


def _with_whole_periods_across(table: Table, options: ReadOptions) -> Table:
    """Headings such as `Week 1` or `Jan` take their year from a column, a flag or a title."""
    weeks = {i: _week_number(n) for i, n in enumerate(table.header) if not _DAY.fullmatch(n)}
    months = {i: month_named(n.rstrip(".")) for i, n in enumerate(table.header) if n[:3].isalpha()}
    for unit, found, last in (("week", weeks, (52, 53)), ("month", months, (12,))):
        columns = [i for i, number in found.items() if number]
        numbers = np.array([found[i] for i in columns])
        turns = (numbers[1:] == 1) & np.isin(numbers[:-1], last)
        if len(columns) < 3 or not ((np.diff(numbers) == 1) | turns).all():
            continue
        if dated_columns(table, options) or unit in map(time_unit, table.header[: columns[0]]):
            return table
        in_column = chosen_column(table, "year", options) is not None
        if not turns.any() and (in_column or "year" in map(time_unit, table.header)):
            return table.melted(columns, unit, list(map(str, numbers)), "value")
        if find_column(table, "date", options) is not None:
            return table
        years = _year_of_header(table, options, unit) + np.r_[0, np.cumsum(turns)]
        header, mark = list(table.header), "S" if unit == "week" else "M"
        for i, year, number in zip(columns, years, numbers, strict=True):
            header[i] = f"{year}-{mark}{number:02}"
        return replace(table, header=header)
    return table


def _year_of_header(table: Table, options: ReadOptions, unit: str) -> int:
    if (stated := _stated_year(table, options)) is not None:
        return stated
    # The day on which a table was printed is not what it is about.
    titles = re.sub(r"\d+[-/.]\d\d?[-/.]\d+", "", " ".join(table.titles))
    years = sorted({int(y) for y in re.findall(r"(?<!\d)(?:19|20)\d\d(?!\d)", titles)})
    if len(years) != 1 and not (years and re.search(rf"{years[0]} ?[-/] ?{years[0] + 1}", titles)):
        raise InputError(
            f"{table.label} has a column for each {unit}, but no one year. Give the first "
            f"{unit}'s year, as in --column year=YYYY."
        )
    table.note("dates", f"took the year {years[0]} from the title; see --column year=YYYY")
    return years[0]
