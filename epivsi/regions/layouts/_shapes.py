"""A table of counts as records, whichever shape it has."""

import re
from dataclasses import replace

import numpy as np

from epivsi.errors import InputError
from epivsi.regions._advice import RefusalError, Remedy
from epivsi.regions._names import fold
from epivsi.regions._options import ReadOptions, count_roles
from epivsi.regions._repair import listing
from epivsi.regions.layouts import _records as layouts
from epivsi.regions.layouts._count_columns import (
    count_columns,
    likely_case_columns,
    probable_columns,
    role_of_text,
    variable_column,
)
from epivsi.regions.layouts._date_parts import with_one_time_column
from epivsi.regions.layouts._kinds import often_falls, with_kinds
from epivsi.regions.layouts._labels import combinations, row_places, strata_columns
from epivsi.regions.layouts._margins import adds_up_over_time, total_row
from epivsi.regions.layouts._plausibility import check_whole, without_codes
from epivsi.regions.layouts._records import Records
from epivsi.regions.layouts._rows import (
    counted,
    describes_persons,
    is_line_list,
    is_yes_or_no,
    rows_where,
    without_discarded,
)
from epivsi.regions.layouts._time_columns import dated_rows, find_dates
from epivsi.regions.layouts._triangles import as_long_triangle, reported, with_report_column
from epivsi.regions.layouts._vintages import Vintages
from epivsi.regions.layouts._wide import named_columns, named_records, summed_across, without_prefix
from epivsi.regions.tables._cells import Table
from epivsi.regions.tables._numbers import is_numeric
from epivsi.regions.tables._sources import file_name
from epivsi.regions.tables._vocabulary import (
    OTHER_SERIES,
    column_named,
    find_column,
    quantities_in,
    series_in,
    squash,
    time_unit,
)

# The Robert Koch Institute's line list, in which a row stands for several people.
_RKI_LAYOUT = {"anzahlfall", "neuerfall", "meldedatum"}
_OUTCOMES = ("deaths", "recovered")
_ROW_NUMBERS = re.compile(r"(object|row|f)?id|(row|n)(o|r|um|umber)?|index|unnamed\d*|[xv]1?|")


def count_records(
    table: Table, quantity: str | None, options: ReadOptions, *, alone: bool
) -> tuple[Records, Vintages | None]:
    """Records with values named `total_cases`, `new_deaths`, `level_in_bed` and so on.

    With `alone`, no other series than `quantity` is kept.
    """
    told = "report_date" in options.column
    table, options = with_one_time_column(rows_where(table, options, strict=True), options)
    table, options = as_long_triangle(table, options)
    options = with_report_column(table, options)
    table, parts = _chosen_rows(table, options)
    dates = find_dates(table, options)
    if isinstance(dates, int) and _lists_people(table, dates, options):
        records, new = _line_list_records(table, dates, quantity, options), True
    else:
        records, new = _tabled_records(table, dates, quantity, options, parts)
    reports = reported(records, options, guessed=not told)
    new |= reports is not None and reports.new
    records = with_kinds(records, quantity, options, surely_new=new)
    check_whole(records, options)
    records = layouts.ended(records, options, new=any(n.startswith("new_") for n in records.values))
    if alone:
        own = {role: v for role, v in records.values.items() if role.partition("_")[2] == quantity}
        records = replace(records, values=own)
    return records, reports and Vintages.of(records, reports)


def _tabled_records(
    table: Table,
    dates: int | list[int],
    quantity: str | None,
    options: ReadOptions,
    parts: list[int],
) -> tuple[Records, bool]:
    """The records, and whether the table's own totals show them to be new counts."""
    variable, total = variable_column(table, options, parts), None
    name = "value" if variable is not None else ""
    if isinstance(dates, list):
        name = name or quantity or _guessed_quantity(table, "each date's column", options)
        records = layouts.dates_across_records(
            table, dates, name, options, persons=True, parts=parts
        )
    else:
        table, total = dated_rows(table, dates), total_row(table, dates)
        records = _dated_records(table, dates, name, quantity, options, parts, variable)
    records = without_codes(records)
    # Spreadsheets also have sums under cumulative counts, where they mean nothing.
    new = (
        not (records.about or parts)
        and adds_up_over_time(records, total, options)
        and often_falls(records)
    )
    if variable is not None:
        records = layouts.spread(records, variable, lambda text: role_of_text(text, options))
    return records, new


def _lists_people(table: Table, date: int, options: ReadOptions) -> bool:
    if options.line_list or set(map(squash, table.header)) >= _RKI_LAYOUT:
        return True
    columns = count_columns(table.quietly(), options)
    return columns.keys() <= set(_OUTCOMES) and is_line_list(table, date, options)


def _line_list_records(
    table: Table, date: int, quantity: str | None, options: ReadOptions
) -> Records:
    series, columns = count_roles(options.quantities), count_columns(table, options)
    weights = {series[role]: i for role, i in columns.items() if is_numeric(table.columns[i])}
    name = quantity or "cases"
    if any(own not in _OUTCOMES or own == name for own in weights):
        name = ""
    elif (value := find_column(table, "value", options)) is not None:
        name, weights = "", {name: value}
    else:
        weights = {own: i for own, i in weights.items() if is_yes_or_no(table.columns[i])}
    table = counted(table, date, name, weights, options)
    first = len(table.header) - len(weights) - bool(name)
    added = {role: i for i, role in enumerate(table.header) if i >= first}
    return replace(layouts.long_records(table, 0, added, options, persons=True), complete=True)


def _dated_records(
    table: Table,
    date: int,
    name: str,
    quantity: str | None,
    options: ReadOptions,
    parts: list[int],
    variable: int | None,
) -> Records:
    """Records from a table with a column of dates. `name`, if given, is that of its one series."""
    columns = {} if name else count_columns(table, options)
    labels = row_places(table, options, skip=[date, *parts])[2] if not columns else []
    named = {} if name or parts or labels else named_columns(table, options)
    # `Cases_Total` is a region among `Cases_Kent` and others, though it has a series' usual name.
    if named and set(columns.values()) <= set(named) and not row_places(table, options)[2]:
        return named_records(table, date, named, options)
    if columns and not parts and (regions := summed_across(table, date, columns, options)):
        if unread := [table.header[i] for i in columns.values() if i not in regions]:
            table.note("unused", f"did not use {listing(unread)}, which no region is given for")
        header = ["Total" if i == regions[-1] else head for i, head in enumerate(table.header)]
        name = quantity or "cases"
        return _regions_across(replace(table, header=header), date, regions, name, options, parts)
    if quantity and len(columns) == 1:
        [(role, column)] = columns.items()
        if (own := count_roles(options.quantities)[role]) != quantity:
            table.note("columns", f"read the column {table.header[column]!r} as {quantity}")
            columns = {role.removesuffix(own) + quantity: column}
    if columns:
        columns |= probable_columns(table, columns, options)
        records = layouts.long_records(table, date, columns, options, persons=True, parts=parts)
        values = {role: v for role, v in records.values.items() if not role.startswith("probable ")}
        for role in values:
            if f"probable {role}" in columns:
                values[role] = values[role] + np.nan_to_num(records.values[f"probable {role}"])
        return replace(records, values=values)
    figures = [
        i
        for i, cells in enumerate(table.columns)
        if i not in (date, *parts)
        and table.header[i]
        and not _counts_time(table.header[i])
        and (is_numeric(cells) or not cells.filled().any())
        and not cells.texts[:50].str.endswith("%").any()
    ]
    value = find_column(table, "value", options)
    texts = [
        i
        for i, head in enumerate(table.header)
        if head and i not in (date, variable, *figures, *parts) and not _counts_time(head)
    ]
    keys = [date] if variable is None else [date, variable]
    one_row_a_day = len(combinations(table, keys)[1]) > 0.9 * len(table.lines)
    # A region may be called "City", like a column of labels; but it holds numbers, once a day.
    labelled = labels and not (set(labels) < set(figures) and len(figures) > 2)
    unlabelled = not labelled if one_row_a_day else not (labels or texts)
    if value is None and len(figures) > 1 and unlabelled:
        if texts:
            table.note("unused", f"did not use {listing(table.header[i] for i in texts)}: text")
        return _regions_across(table, date, figures, name or quantity, options, parts)
    figures = [i for i in figures if i not in labels]
    if value is None:
        said = name or quantity or series_in(file_name(table.label), options)
        other = quantity not in options.series and OTHER_SERIES.search
        if len(figures) != 1 or not said or (other and other(fold(table.header[figures[0]]))):
            raise _no_counts(table, figures, options)
        value = figures[0]
    name = (
        name or quantity or _guessed_quantity(table, f"the column {table.header[value]!r}", options)
    )
    return layouts.long_records(table, date, {name: value}, options, persons=True, parts=parts)


def _counts_time(name: str) -> bool:
    """Whether a column beside the dates only numbers them. `SE` may be Sweden or Sergipe."""
    return len(name) > 2 and time_unit(name) is not None


def _regions_across(
    table: Table,
    date: int,
    columns: list[int],
    name: str | None,
    options: ReadOptions,
    parts: list[int],
) -> Records:
    if numbering := [i for i in columns[:2] if _numbers_the_rows(table, i)]:
        table.note("unused", f"did not use {table.header[numbering[0]]!r}, which numbers the rows")
        columns = [i for i in columns if i != numbering[0]]
    heads = without_prefix([table.header[i] for i in columns])
    measures = [head for head in heads if quantities_in(head) or OTHER_SERIES.search(fold(head))]
    compartments = {"S", "I", "R"} <= set(heads) <= set("SEIRDN")
    if 5 * len(measures) >= len(heads) or compartments:
        raise _no_counts(table, columns, options)
    what = f"the columns {listing(heads, 3)} as regions, and their values"
    name = name or _guessed_quantity(table, what, options)
    return layouts.regions_across_records(
        table, date, columns, name, options, persons=True, names=heads, parts=parts
    )


def _numbers_the_rows(table: Table, column: int) -> bool:
    texts = table.columns[column].texts
    if not (_ROW_NUMBERS.fullmatch(squash(table.header[column])) and texts.str.isdecimal().all()):
        return False
    return len(texts) == len(table.lines) == np.ptp([int(text) for text in texts]) + 1


def _no_counts(table: Table, figures: list[int], options: ReadOptions) -> InputError:
    own, name = "".join(f"{name}, " for name in options.series), next(iter(options.series), "cases")
    remedies = [
        Remedy({"column": {f"{kind}_{name}": table.header[i]}}, f"if it has the {word} {name}")
        for i in likely_case_columns(table, figures)[:2]
        for kind, word in (("new", "new"), ("total", "cumulative"))
    ]
    if not remedies and (describes_persons(table) or not figures):
        remedies.append(Remedy({"line_list": True}, "if each row is a case"))
    return RefusalError.of(
        f"{table.label} has no column of {own}cases, deaths or recoveries among "
        f"{listing(table.header, 12)}.",
        remedies,
        f"name one, as in --column {name}=NAME",
    )


def _chosen_rows(table: Table, options: ReadOptions) -> tuple[Table, list[int]]:
    """Without probable cases unless wanted, and with the columns whose rows add up."""
    parts = strata_columns(table, options)
    iso, continent = column_named(table, "iso_code"), column_named(table, "continent")
    if iso is not None and continent is not None:
        # Our World in Data files continents and income groups among the countries.
        sums = table.columns[iso].rows_where(lambda code: code.startswith("OWID_"))
        sums &= ~table.columns[continent].filled()
        table = table.without(sums & ~sums.all(), "total", "that total several countries")
    status = find_column(table, "status", options)
    if status is None or status in parts:
        return table, parts
    table = without_discarded(table, [status], options)
    if not options.probable:
        probable = table.columns[status].rows_where(lambda text: fold(text) == "probable")
        table = table.without(probable, "probable", "of probable cases (--probable adds them)")
    return table, [*parts, status]


def _guessed_quantity(table: Table, what: str, options: ReadOptions) -> str:
    named = series_in(file_name(table.label), options)
    if len(named) > 1:
        raise InputError(
            f"{table.label} does not say which quantity it holds. Put cases=, deaths= or "
            "recovered= before its path."
        )
    quantity = next(iter(named), "cases")
    if not named or column_named(table, "Lat") is None:
        table.note("columns", f"read {what} as {quantity}; deaths=FILE or --column says otherwise")
    return quantity
