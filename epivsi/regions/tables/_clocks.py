"""Dates on another clock than the reader's: times in UTC, day numbers, and other calendars."""

import re
from collections.abc import Callable, Sequence
from datetime import UTC, date, datetime, timedelta

import numpy as np
import pandas as pd

from epivsi._types import Array
from epivsi.errors import InputError
from epivsi.regions._advice import RefusalError, Remedy
from epivsi.regions._options import ReadOptions
from epivsi.regions.tables._calendar import DAY
from epivsi.regions.tables._cells import Table
from epivsi.regions.tables._dates import BUDDHIST_ERA

_STAMP = re.compile(
    r"(\d{4})[-/](\d\d)[-/](\d\d)(?:[T ](\d\d):([03]0)(?::00(?:\.0+)?)? ?(Z|UTC|\+00(?::?00)?)?)?"
)
# In UTC, midnight in Europe or Africa is from 21:00, and India's at 18:30. Further east it is at
# hours at which Europe also publishes.
_EVENING, _INDIA, _AFTERNOON = 21.0, 18.5, 11.0
_DAY_ZEROS = {"1970-01-01": "R", "1960-01-01": "Stata or SAS", "1899-12-30": "a spreadsheet"}
# As a spreadsheet's dates these are before 1970, and as R's or Stata's they are of our own time.
_DOUBTFUL_SERIALS = range(10_000, 25_569)
_SOLAR_AND_LUNAR_YEARS = 1500  # Iran's and the Islamic calendar have not yet reached it


def as_local_days(table: Table, texts: pd.Index) -> pd.Index:
    """Local midnights that were written in UTC, as the days that they begin; else `texts`."""
    stamps, hours, universal = [], set[float](), True
    if texts.str.fullmatch(r"\d{4}-\d\d-\d\d").all():
        return texts
    for text in texts:
        if (found := _stamp(text)) is None:
            return texts
        stamps.append(found[0])
        hours.add((found[0].hour + found[0].minute / 60) or 24.0)
        universal &= found[1]
        # Summer time moves midnight by an hour, and nothing moves it by more.
        if max(hours) - min(hours) > 1:
            return texts
    days = [(stamp + timedelta(hours=12)).date().isoformat() for stamp in stamps]
    marked = universal or (len(hours) == 2 and min(hours) >= _EVENING)
    if not marked or hours == {24.0} or len(set(days)) < len(set(stamps)):
        return texts
    shown = next(i for i, stamp in enumerate(stamps) if stamp.hour)
    if min(hours) >= _EVENING or hours == {_INDIA}:
        table.note("dates", f"read {texts[shown]} as the local midnight that begins {days[shown]}")
        return pd.Index(days, dtype=texts.dtype)
    if min(hours) >= _AFTERNOON and min(hours) != 12:
        message = f"read {texts[shown]} as written; if that is a local midnight, it is a day early"
        table.note("dates", message)
    return texts


def _stamp(text: str) -> tuple[datetime, bool] | None:
    """A time on the hour or the half hour, and whether it says that it is in UTC."""
    if re.fullmatch(r"\d{10}(000)?", text) and not int(text[:10]) % 1800:
        return datetime.fromtimestamp(int(text[:10]), UTC).replace(tzinfo=None), True
    if not (found := _STAMP.fullmatch(text)):
        return None
    year, month, day, hour, minute = (int(part or 0) for part in found.groups()[:5])
    try:
        return datetime(min(year, 9998), month, day, hour, minute), bool(found[6] or not found[4])
    except ValueError:
        return None


def serial_days(
    texts: Sequence[str], options: ReadOptions, place: Callable[[int], str]
) -> Array | None:
    """Day numbers as dates, by `--day-zero`. Numbers whose program is in doubt need that flag."""
    if not all(re.fullmatch(r"-?[0-9]{1,5}([.,][0-9]*)?", text) for text in texts):
        return None
    numbers = np.array([int(re.split("[.,]", text)[0]) for text in texts])
    if options.day_zero is not None:
        return np.datetime64(options.day_zero, "D") + numbers * DAY
    if int(numbers.min()) not in _DOUBTFUL_SERIALS:
        return None
    firsts = {zero: np.datetime64(zero) + numbers[0] * DAY for zero in _DAY_ZEROS}
    raise RefusalError.of(
        f"{place(0)}: {texts[0]} counts days, but programs count them from different dates.",
        [
            Remedy({"day_zero": zero}, f"if it is {first}, as in {_DAY_ZEROS[zero]}")
            for zero, first in firsts.items()
        ],
        "name the dates' column with --column date=NAME",
    )


def check_years(
    table: Table, texts: Sequence[str], days: Array, place: Callable[[int], str]
) -> None:
    """Far-off dates get a note, since simulations have them. Another calendar's are refused."""
    first, last = int(days.argmin()), int(days.argmax())
    year, today = days[last].item().year, np.datetime64(date.today())
    if str(year + BUDDHIST_ERA) in texts[last]:
        table.note("dates", f"read {texts[last]}, in the Buddhist calendar, as {days[last]}")
    elif days[last] > today + 7 * DAY:  # The week that is running ends within seven days.
        buddhist = year + 500 - BUDDHIST_ERA
        if str(year) not in texts[last] and not texts[last].isdigit() and buddhist >= 2000:
            raise InputError(
                f"{place(last)}: {texts[last]!r} would be in {year}. It may be in {year - 100}, or "
                f"in {year + 500} of the Buddhist calendar, which is {buddhist}. Write the years "
                "with four digits."
            )
        table.note("implausible", f"{texts[last]} is read as {days[last]}, which is in the future")
    elif days[first].item().year < _SOLAR_AND_LUNAR_YEARS:
        message = f"{texts[first]} is read as Gregorian; convert any Persian or Islamic dates first"
        table.note("implausible", message)
