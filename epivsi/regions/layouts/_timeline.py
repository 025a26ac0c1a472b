"""A table's times as days, each the last of the period that it stands for."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from epivsi._types import Array
from epivsi.errors import InputError
from epivsi.regions._options import ReadOptions
from epivsi.regions.tables import _calendar as calendar
from epivsi.regions.tables._calendar import DAY, ORIGIN
from epivsi.regions.tables._cells import Table
from epivsi.regions.tables._clocks import as_local_days, check_years, serial_days
from epivsi.regions.tables._dates import parse_dates, split_range
from epivsi.regions.tables._vocabulary import column_named, names_first_day, squash, time_unit

WEEK, MONTH, YEAR = 7, 30, 365  # the last two stand for calendar months and years
_MMWR_NAMES = re.compile(r"mmwr|cdc|epi(?!s)|^se$|^sem(ana)?not|^ew$")
_ISO_NAMES = re.compile(r"iso|yearweek|woche|^kw$|semaine")


@dataclass(frozen=True)
class Timeline:
    """What a table's times are.

    Attributes:
        name: That of their column.
        period: The days that each stands for, where their form says so.
        numbered: Whether they only count days, from `ORIGIN`.
        ended: Whether they are surely the last days of their periods.
    """

    name: str = ""
    period: int | None = None
    numbered: bool = False
    ended: bool = False


def column_dates(table: Table, column: int, options: ReadOptions) -> tuple[Array, Array, Timeline]:
    """The distinct days, each row's index into them, and what they are."""
    cells = table.columns[column]
    # Timestamps can be many, and only their days matter.
    texts = as_local_days(table, cells.texts)
    codes, texts = texts.str.replace(r"[T ]\d\d:\d\d[\d:.Z+-]*$", "", regex=True).factorize()

    def place(i: int) -> str:
        return table.place(cells.first_row(codes == i), column)

    days, timeline = days_of(table, table.header[column], texts.tolist(), options, place)
    dates, day = np.unique(days, return_inverse=True)
    return dates, day.astype(np.int32)[codes][cells.codes], timeline


def days_of(
    table: Table, name: str, texts: list[str], options: ReadOptions, place: Callable[[int], str]
) -> tuple[Array, Timeline]:
    """The day that each of `texts` stands for, under the heading `name`."""
    unit = time_unit(name)
    weeks = [week for text in texts if (week := calendar.week_in(text))]
    months = [month for text in texts if (month := calendar.month_in(text))]
    if (
        len(months) == len(texts)
        and unit != "week"
        and not (options.week_system and unit != "month")
    ):
        if len(weeks) == len(texts) and unit != "month":
            table.note("dates", f"read {texts[0]} as a month; --week-system says that it is a week")
        return calendar.month_ends(months), Timeline(name, MONTH)
    if len(weeks) == len(texts) and unit != "month":
        stated = options.week_system or _named_system(table, name, texts[0])
        american = column_named(table, "state", "fips") is not None
        days, system = calendar.week_ends(weeks, stated, "mmwr" if american else "iso", place)
        if system != options.week_system and not (system == "iso" and "W" in texts[0]):
            message = (
                f"read {texts[0]} as the {system.upper()} week ending {days[0]}; see --week-system"
            )
            table.note("dates", message)
        return days, Timeline(name, WEEK)
    if unit in (None, "day") and (serials := serial_days(texts, options, place)) is not None:
        return serials, Timeline(name)
    if (numbers := calendar.day_numbers(texts, place)) is not None:
        return _counted(table, name, numbers, place)
    if split_range(texts[0]):
        return _ranges(table, texts, options, place)
    return _parsed(table, texts, options, place), Timeline(name)


def _parsed(
    table: Table, texts: list[str], options: ReadOptions, place: Callable[[int], str]
) -> Array:
    days, used = parse_dates(texts, options.date_order, place)
    check_years(table, texts, days, place)
    if used and used != options.date_order:
        table.note("dates", f"read {texts[0]} as {days[0]}")
    return days


def _ranges(
    table: Table, texts: list[str], options: ReadOptions, place: Callable[[int], str]
) -> tuple[Array, Timeline]:
    """Periods that are written as their first and last days."""
    halves = [half for text in texts for half in split_range(text) or (text, text)]
    firsts, ends = _parsed(table, halves, options, lambda i: place(i // 2)).reshape(-1, 2).T
    order = np.lexsort((firsts, ends))
    same = (np.diff(firsts[order]) == 0 * DAY) & (np.diff(ends[order]) == 0 * DAY)
    # A week that is written as Sunday to Sunday shares a day with the next, and no more.
    wrong = (firsts > ends)[order] | np.r_[False, (firsts[order][1:] < ends[order][:-1]) & ~same]
    if wrong.any():
        i = int(order[np.argmax(wrong)])
        raise InputError(
            f"{place(i)}: the period {texts[i]!r} overlaps another, or ends before it begins. Keep "
            'periods that follow one another, with --where "COLUMN=A|B".'
        )
    lengths = set(((ends - firsts) // DAY + 1).tolist())
    period = WEEK if lengths <= {7, 8} else MONTH if lengths <= {28, 29, 30, 31} else None
    return ends, Timeline("", period, ended=True)


def _named_system(table: Table, name: str, text: str) -> str | None:
    """The system of weeks that a column's name, its publisher or its notation implies."""
    ilinet = column_named(table, "REGION TYPE") is not None
    if ilinet or _MMWR_NAMES.search(squash(name)):
        return "mmwr"
    return "iso" if _ISO_NAMES.search(squash(name)) or "W" in text.upper() else None


def _counted(
    table: Table, name: str, numbers: Array, place: Callable[[int], str]
) -> tuple[Array, Timeline]:
    """Times that are plain numbers: years, or else days or weeks from some time 0."""
    unit, steps = time_unit(name), np.diff(numbers)
    if unit is None and 1900 < numbers.min() <= numbers.max() < 2100:
        table.note("dates", f"read {name!r} as years; --column day=NAME says that they are days")
        unit = "year"
    if unit == "year" and numbers.min() > 1000:
        return calendar.month_ends([(year, 12) for year in numbers]), Timeline(name, YEAR)
    # A season's weeks run 51, 52, 1, 2.
    wraps = unit == "week" and numbers.max() <= 53 and (np.abs(steps) > 26).any()
    if unit in ("month", "year") or wraps:
        raise InputError(
            f"{place(0)}: {unit} {numbers[0]} has no year. Name the years' column with --column "
            "year=NAME, or the dates' with --column date=NAME."
        )
    if unit == "week":
        table.note("dates", f"{name!r} counts weeks: week n is taken to end on day 7n")
        return ORIGIN + numbers * WEEK * DAY, Timeline(name, WEEK, numbered=True)
    return ORIGIN + numbers * DAY, Timeline(name, numbered=True)


def usual_step(dates: Array) -> int | None:
    """The days from one date to the next, if most steps agree on it."""
    steps = np.diff(dates).astype(int)
    steps = np.where((steps >= 28) & (steps <= 31), MONTH, np.where(steps == 366, YEAR, steps))
    if not len(steps):
        return None
    usual = int(np.argmax(np.bincount(steps)))
    return usual if 2 * np.count_nonzero(steps == usual) >= len(steps) else None


def regular_lengths(ends: Array, step: int) -> Array:
    """The lengths of periods of the usual `step` that end on these days."""
    if step not in (MONTH, YEAR):
        return np.full(len(ends), step)
    months = (ends + DAY).astype("datetime64[M]")
    earlier = months - np.timedelta64(1 if step == MONTH else 12, "M")
    return (months.astype("datetime64[D]") - earlier.astype("datetime64[D]")).astype(int)


def last_days(
    table: Table, dates: Array, timeline: Timeline, options: ReadOptions, *, new: bool
) -> tuple[Array, Timeline]:
    """Sorted `dates`, moved to the ends of their periods if they are the first days."""
    unit, step = time_unit(timeline.name), usual_step(dates)
    if timeline.period or timeline.ended or options.dated_by == "last":
        return dates, timeline
    months = dates.astype("datetime64[M]")
    monthly = bool((dates == months).all()) and (len(dates) > 2 or unit == "month")
    mondays = step == WEEK and not timeline.numbered and np.is_busday(dates, "Mon").all()
    named = names_first_day(timeline.name)
    # No month's count ends on its first day, and no week on a Monday.
    implied = named is None and new and (monthly or (mondays and unit == "week"))
    daily = bool((np.diff(dates) == DAY).any()) and step != WEEK
    if daily or not (options.dated_by == "first" or named or implied):
        if mondays and new and named is None:
            table.note("dates", "took each Monday for its week's last day; see --dated-by")
        return dates, timeline
    if monthly:
        span = int(np.diff(months).astype(int).min()) if len(dates) > 1 else 1
        ends = (months + np.timedelta64(span, "M")).astype("datetime64[D]") - DAY
        period = {1: MONTH, 12: YEAR}.get(span)
    elif period := WEEK if unit == "week" else step:
        ends = dates + (period - 1) * DAY
    else:
        steps = np.diff(dates) if len(dates) > 1 else np.array([DAY])
        ends = dates + np.r_[steps, steps[-1]][: len(dates)] - DAY
    what = {WEEK: "week", MONTH: "month", YEAR: "year"}.get(period or 0, "period")
    table.note("dates", f"dated each {what}'s counts by its last day, not its first")
    return ends, replace(timeline, period=period)
