"""Where a table keeps its time: in one column, in several, or across the header."""

import re
from collections.abc import Callable

import numpy as np

from epivsi._types import Array
from epivsi.errors import InputError
from epivsi.regions._advice import RefusalError, Remedy
from epivsi.regions._names import fold
from epivsi.regions._options import ReadOptions
from epivsi.regions._repair import listing
from epivsi.regions.layouts._labels import row_places
from epivsi.regions.tables._calendar import DAY, month_in, week_in
from epivsi.regions.tables._cells import Cells, Table
from epivsi.regions.tables._dates import is_date_number, looks_like_date, parse_dates
from epivsi.regions.tables._vocabulary import (
    chosen_column,
    find_column,
    names_first_day,
    squash,
    time_unit,
)

_MOST_DAYS = 20_000  # more distinct texts are timestamps, and slow to compare
_PUBLISHED = re.compile("publi|report|updat|releas|issue|asof|extract")


def is_year(text: str) -> bool:
    return bool(re.fullmatch(r"(1[3-9]|2[015])\d\d(\.0)?", text))


def find_dates(table: Table, options: ReadOptions) -> int | list[int]:
    """The column that holds the dates, or else the columns that are named by them."""
    column = _date_column(table, options)
    # Region codes such as 28001, 28002 pass for serial dates, but then each row has its own date.
    one_row_a_day = (
        column is not None
        and holds(table, column, looks_like_date)
        and len(table.columns[column].texts) > 0.9 * len(table.lines) > 2
    )
    across = _dates_across(table, numbers=not one_row_a_day)
    if across and (column is None or len(across) > 2):
        return across
    if column is None:
        raise InputError(
            f"{table.label} has no dates, in a column or across the header "
            f"({listing(table.header, 12)}). Name their column with --column date=NAME, or its "
            "parts with --column year=NAME and week=NAME or month=NAME."
        )
    return column


def _dates_across(table: Table, *, numbers: bool) -> list[int]:
    dated = [i for i, name in enumerate(table.header) if looks_like_date(name)]
    numbered = [i for i, name in enumerate(table.header) if numbers and is_date_number(name)]
    # Postcodes look like serial dates, but do not step evenly.
    steps = set(np.abs(np.diff([int(table.header[i]) for i in numbered])))
    if len(numbered) > 2 and (steps in ({1}, {7}) or len(table.header[numbered[0]]) == 8):
        return sorted(dated + numbered)
    periods = [i for i, name in enumerate(table.header) if numbers and _is_period(name)]
    return periods if len(periods) > max(2, len(dated)) else dated


def _is_period(text: str) -> bool:
    return bool(month_in(text) or ((week := week_in(text)) and 0 < week[1] < 54))


def dated_columns(table: Table, options: ReadOptions) -> list[int]:
    """Those that hold dates, other than the day of publication."""
    vintage = find_column(table, "as_of", options), chosen_column(table, "report_date", options)
    columns = [i for i in range(min(len(table.header), 40)) if i not in vintage]
    written = [i for i in columns if holds(table, i, looks_like_date)]
    named = [i for i in columns if "date" in fold(table.header[i]).split()]
    return written or [i for i in named if holds(table, i, _is_serial)]


def _is_serial(text: str) -> bool:
    return is_date_number(text) or bool(re.fullmatch(r"1\d{4}", text))  # R's, from 1997 on


def _date_column(table: Table, options: ReadOptions) -> int | None:
    """The column with a date's name, or else the only one that holds dates."""
    named, holding = find_column(table, "date", options), dated_columns(table, options)
    if named in holding and options.dated_by != "last":
        for end in (i for i in holding if _closes(table, named, i)):
            message = f"dated the counts by {table.header[end]!r}, where their periods end"
            table.note("dates", message)
            return end
    if named is not None:
        # A column called "day" or "week" may only count them.
        chosen = named == chosen_column(table, "date", options)
        meant = chosen or "date" in squash(table.header[named])
        # One date in every row is that of the file itself.
        varied = [i for i in holding if len(table.columns[i].texts) > 2]
        lone = len(table.columns[named].texts) == 1 and len(varied) == 1
        if lone and not chosen and len(table.lines) > len(row_places(table, options)[1]):
            table.note("dates", f"read {table.header[varied[0]]!r} as the dates; see --column")
            return varied[0]
        if meant or named in holding or not holding or holds(table, named, is_date_number):
            return named
    if len(ends := [i for i in holding if opening_column(table, i) is not None]) == 1:
        return ends[0]
    if len(holding) > 1:
        raise RefusalError.of(
            f"{table.label} has dates in {listing(repr(table.header[i]) for i in holding)}.",
            _choices(table, holding),
            "choose one with --column date=NAME",
        )
    timed = [i for i, name in enumerate(table.header) if time_unit(name)]
    periods = [i for i in timed if holds(table, i, _is_period)]
    years = [i for i in timed if time_unit(table.header[i]) == "year" and holds(table, i, is_year)]
    return next(iter(holding + periods + years), None)


def _choices(table: Table, columns: list[int]) -> list[Remedy]:
    """Of two dates, one that is never earlier may be that of the other's report."""
    names = [table.header[i] for i in columns]
    if len(columns) == 2 and (days := _days(table, *columns)) is not None:
        delays = np.unique(days[1] - days[0]).astype(int)
        if len(delays) > 1 and delays[0] * delays[-1] >= 0:
            date, report = names if delays[-1] > 0 else names[::-1]
            roles = {"date": date, "report_date": report}
            return [Remedy({"column": roles}, "if the second is the day of report")]
    return [Remedy({"column": {"date": name}}, f"to count by {name}") for name in names[:3]]


def _days(table: Table, *columns: int) -> list[Array] | None:
    """The columns' days in the rows that have them all, if they plainly are dates."""
    if any(len(table.columns[i].texts) > _MOST_DAYS for i in columns):
        return None
    dated = np.all([table.columns[i].rows_where(re.compile(r"\d").search) for i in columns], axis=0)
    cells = Cells.joined([table.columns[i].take(dated) for i in columns])
    try:
        days = parse_dates(cells.texts.tolist(), None, str)[0][cells.codes] if dated.any() else None
    except InputError:
        return None
    return None if days is None else np.split(days, len(columns))


def _closes(table: Table, first: int | None, last: int) -> bool:
    """Whether one column has periods' last days, each the eve of the other's next date."""
    if first is None or first == last:
        return False
    if abs(len(table.columns[first].texts) - len(table.columns[last].texts)) > 1:
        return False
    # A weekly report may also come out six days after its week.
    if names_first_day(table.header[first]) is False or _PUBLISHED.search(
        squash(table.header[last])
    ):
        return False
    if (days := _days(table, first, last)) is None or not (days[1] > days[0] + DAY).all():
        return False
    starts, ends = map(np.unique, days)
    tiled = len(starts) == len(ends) > 1 and (starts[1:] > ends[:-1]).all()
    return bool(tiled and np.mean(starts[1:] == ends[:-1] + DAY) >= 0.5)


def opening_column(table: Table, end: int) -> int | None:
    """The column of each period's first day, by its name or by its dates."""
    name, names = squash(table.header[end]), [squash(name) for name in table.header]
    pairs = (("end", "start"), ("end", "begin"), ("to", "from"), ("fin", "debut"), ("bis", "von"))
    twins = (
        name[: at.start()] + first + name[at.end() :]
        for last, first in pairs
        for at in re.finditer(last, name)
    )
    found = (names.index(twin) for twin in twins if twin in names)
    others = (
        [i for i in range(min(len(names), 40)) if _closes(table, i, end)]
        if holds(table, end, looks_like_date)
        else []
    )
    return next((i for i in (*found, *others) if holds(table, i, looks_like_date)), None)


def holds(table: Table, column: int, test: Callable[[str], object]) -> bool:
    texts = table.columns[column].texts[:20].tolist()
    return bool(np.mean([bool(test(text)) for text in texts]) >= 0.5 and any(map(test, texts)))


def dated_rows(table: Table, column: int) -> Table:
    """The table without totals, notes and other rows that have no date."""
    cells = table.columns[column]
    undated = cells.rows_where(lambda text: not any(map(str.isdigit, text)))
    if undated.sum() > max(2, 0.2 * len(undated)) or undated.all():
        row = int(np.argmax(undated))
        raise InputError(
            f"{table.place(row, column)}: {cells.text(row)!r} is no date, like {undated.sum():,} "
            "rows in all. Give every row its date, or pass --column date=NAME."
        )
    return table.without(undated, "undated", "without a date")
