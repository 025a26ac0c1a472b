"""Time that is not written as dates: weeks and months of a year, and days that are only counted."""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from datetime import date

import numpy as np
from epiweeks import Week

from epivsi._types import Array
from epivsi.errors import InputError
from epivsi.regions._advice import RefusalError, Remedy
from epivsi.regions.tables._dates import month_named, parse_dates

DAY = np.timedelta64(1, "D")
# The date that stands for time 0 where days are only counted.
ORIGIN = np.datetime64("2000-01-01")
_YEAR = r"(?P<year>1[3-9]\d\d|2[01]\d\d)"
_MARK = r"(?:w|wk|week|kw|s|se|ew|sem)\.? ?"
_WEEKS = (
    re.compile(rf"{_YEAR}(?:[-_/. ]*{_MARK}|[-_/. ]+|(?=\d\d$))(?P<number>\d\d?)", re.IGNORECASE),
    re.compile(rf"(?:{_MARK})?(?P<number>\d\d?)[-_/. ,]+{_YEAR}", re.IGNORECASE),
)
_MONTHS = (
    re.compile(rf"{_YEAR}(?:[-_/. ]?M(?=\d)|[-_/. ]+|(?=\d\d$))(?P<number>\d\d?|[^\W\d]{{3,}}\.?)"),
    re.compile(rf"(?P<number>\d\d?|[^\W\d]{{3,}})[-_/. ,]+{_YEAR}"),
)
_SERIAL_DATES = 10_000  # a larger number is a date as a spreadsheet stores it
_SYSTEMS = {"iso": "iso", "mmwr": "cdc"}

type Day = str | int | date | np.datetime64
type Numbered = tuple[int, int]


def week_in(text: str) -> Numbered | None:
    """The year and week of `2020-W46`, `202046`, `46/2020` and the like."""
    found = next(filter(None, (form.fullmatch(text) for form in _WEEKS)), None)
    return (int(found["year"]), int(found["number"])) if found else None


def month_in(text: str) -> Numbered | None:
    """The year and month of `2021-01`, `202101`, `Jan 2021` and the like."""
    if not (found := next(filter(None, (form.fullmatch(text) for form in _MONTHS)), None)):
        return None
    month = int(found["number"]) if found["number"].isdigit() else month_named(found["number"])
    return (int(found["year"]), month) if month and month <= 12 else None


def month_ends(months: Sequence[Numbered]) -> Array:
    following = np.array([12 * (year - 1970) + month for year, month in months], "datetime64[M]")
    return following.astype("datetime64[D]") - DAY


def week_ends(
    weeks: Sequence[Numbered], stated: str | None, usual: str, place: Callable[[int], str]
) -> tuple[Array, str]:
    """Each week's last day, and the system: `iso` weeks end on Sunday, `mmwr` weeks on Saturday.

    A week 53 may prove the system. Else the `stated` one holds, or else the `usual` one if the
    choice moves no date by more than a day.
    """
    ends = {name: [_week_end(week, name) for week in weeks] for name in _SYSTEMS}
    fitting = {
        name: np.array(days, dtype="datetime64[D]") for name, days in ends.items() if all(days)
    }
    if not fitting:
        i = ends[stated or usual].index(None)
        raise InputError(
            f"{place(i)}: {weeks[i][0]} has no week {weeks[i][1]}, in a calendar that fits the "
            "other rows. Correct it, or give each week's last day as YYYY-MM-DD."
        )
    if len(fitting) == 1 or stated:
        system = stated if stated in fitting else next(iter(fitting))
        return fitting[system], system
    if (apart := np.abs(fitting["iso"] - fitting["mmwr"]) > DAY).any():
        i = int(np.argmax(apart))
        raise RefusalError.of(
            f"{place(i)}: week {weeks[i][1]} of {weeks[i][0]} is ambiguous.",
            [Remedy({"week_system": s}, f"if it ends on {own[i]}") for s, own in fitting.items()],
        )
    return fitting[usual], usual


def _week_end(week: Numbered, system: str) -> object:
    with suppress(ValueError):
        return Week(*week, system=_SYSTEMS[system]).enddate()
    return None


def day_numbers(texts: Sequence[str], place: Callable[[int], str]) -> Array | None:
    """The numbers that `texts` are, if they are too small to be dates in some code."""
    if not all(re.fullmatch(r"-?\d{1,4}([.,]\d*)?([eE][-+]?\d\d?)?", text) for text in texts):
        return None
    numbers = np.array([float(text.replace(",", ".")) for text in texts])
    if np.abs(numbers).max() >= _SERIAL_DATES:
        return None
    if (broken := np.abs(numbers - np.rint(numbers)) > 1e-6).any():
        i = int(np.argmax(broken))
        raise InputError(
            f"{place(i)}: the time {texts[i]} is not a whole number. Keep the rows of whole days, "
            "or count time in a smaller unit."
        )
    return np.rint(numbers).astype(int)


def day_of(given: Day, flag: str, numbered: bool, order: str | None = None) -> np.datetime64:
    """The day that the user gave, as a date or, where the counts' days are `numbered`, a number."""
    if (numbers := day_numbers([str(given)], lambda _: flag)) is None:
        return parse_dates([str(given)], order, lambda _: flag)[0][0]
    if not numbered:
        raise InputError(f"{flag} is {given}, but the counts have dates. Write it as YYYY-MM-DD.")
    return ORIGIN + numbers[0] * DAY


@contextmanager
def errors_in_day_numbers(numbered: bool) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        if numbered:
            error.args = (with_day_numbers(str(error)),)
        raise


def with_day_numbers(message: str) -> str:
    """A message about numbered days, without the nominal dates that stand for them."""

    def numbered(found: re.Match[str]) -> str:
        with suppress(ValueError):
            return f"day {(np.datetime64(found[0]) - ORIGIN) // DAY}"
        return found[0]

    return re.sub(r"(?<![\w/-])\d{4}-\d\d-\d\d(?![\w/-]|\.\w)", numbered, message)
