"""Dates as people write them."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from datetime import date, timedelta
from functools import lru_cache

import numpy as np

from epivsi._types import Array
from epivsi.errors import InputError
from epivsi.regions._advice import RefusalError, Remedy
from epivsi.regions._names import fold

_MONTHS = (
    "january januar janvier enero gennaio janeiro januari",
    "february februar fevrier febrero febbraio fevereiro februari",
    "march marz mars marzo marco maart mrz mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)
_TIME = re.compile(r"(?:T|,?\s+)\d{1,2}:\d\d.*$", re.IGNORECASE)
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+", re.IGNORECASE)
# R prefixes X to a column name that starts with a digit.
_NUMERIC = re.compile(r"[Xx_]?(\d{1,4})\s?[-/._年년]\s?(\d\d?)\s?[-/._月월]\s?(\d{1,4})[.日일]?")
_WEEK = re.compile(r"(\d{4})[- ]?W(\d\d?)", re.IGNORECASE)
_ORDERS = ("dmy", "mdy", "ymd")
_UNTIL = re.compile(r"\s*(?:--|[-/_~\u2013\u2014])\s*|\s+(?:to|bis|au|al?|until|through)\s+")
BUDDHIST_ERA = 543  # years by which Thailand's calendar is ahead


def looks_like_date(text: str) -> bool:
    """Whether `text` is a date in some order, other than a bare number."""
    return not re.fullmatch(r"\d*[.,]?\d*", text) and any(_readings(text))


def is_date_number(text: str) -> bool:
    """Whether `text` could be a spreadsheet's serial date or YYYYMMDD."""
    return text.isdigit() and any(_readings(text))


def parse_dates(
    texts: Sequence[str], order: str | None, place: Callable[[int], str]
) -> tuple[Array, str | None]:
    """`texts` as days, and the order of day and month where the texts had to show it.

    `order` counts only if several orders fit every text. `place(i)` says where `texts[i]` stands.
    """
    readings = [_readings(text) for text in texts]
    for i, reading in enumerate(readings):
        if not any(reading):
            raise InputError(
                f"{place(i)}: {texts[i]!r} is not a date with a day, month and year. Write it as "
                "YYYY-MM-DD, in the Gregorian calendar, or name the dates' column with --column "
                "date=NAME."
            )
    _check_half_converted(texts, place)
    by_order = dict(zip(_ORDERS, zip(*readings, strict=True), strict=True))
    fitting = {
        name: np.array(days, dtype="datetime64[D]") for name, days in by_order.items() if all(days)
    }
    if not fitting:
        days = max(by_order.values(), key=lambda days: sum(map(bool, days)))
        i = days.index(None)
        raise InputError(
            f"{place(i)}: {texts[i]!r} has day and month in another order than the other dates. "
            "Write them all as YYYY-MM-DD."
        )
    if len(set(map(by_order.__getitem__, fitting))) == 1:
        return next(iter(fitting.values())), None
    # 13/03/20, 14/03/20 could be a year apart, and 20/03/13, 20/03/14 too, but neither is meant.
    near = {name: days for name, days in fitting.items() if not _years_apart(days)} or fitting
    if order in near:
        return near[order], order
    if "dmy" in near and all(re.match(r"\d\d?\.\s?\d\d?\.\s?\d{4}", text) for text in texts):
        return near["dmy"], "dmy"
    if len(near) == 1:
        return next(iter(near.values())), next(iter(near))
    i = next(i for i in range(len(texts)) if len({by_order[name][i] for name in fitting}) > 1)
    raise RefusalError.of(
        f"{place(i)}: the date {texts[i]!r} is ambiguous.",
        [Remedy({"date_order": name}, f"for {days[i]}") for name, days in near.items()],
    )


def split_range(text: str) -> tuple[str, str] | None:
    """The first and last day of `2019-01-07/2019-01-13`, `7.1.2019 - 13.1.2019` and the like."""
    if not 11 < len(text) < 80 or sum(map(str.isdigit, text)) < 6:
        return None
    for mark in _UNTIL.finditer(text):
        first, last = text[: mark.start()], text[mark.end() :]
        if len(last) < 6 or not any(_day_readings(last)):
            continue
        # In `1 - 7 March 2021` and `28 Dec - 3 Jan 2021`, the first day borrows from the last.
        year = last[-4:] if re.fullmatch(r"\d\d? [^\W\d]+\.? \d{4}", last) else ""
        borrowed = [f" {last.partition(' ')[2]}", f" {year}", f" {int(year) - 1}"] if year else []
        for whole in [first + rest for rest in ("", *borrowed) if len(first + rest) > 5]:
            opening = next(filter(None, _day_readings(whole)), None)
            if opening and (whole == first or opening <= max(filter(None, _day_readings(last)))):
                return whole, last
    return None


def common_year(year: int) -> int:
    """A year of the Buddhist era, which no Gregorian one comes near, as the Gregorian."""
    return year - BUDDHIST_ERA if 1900 <= year - BUDDHIST_ERA < 2100 else year


def _check_half_converted(texts: Sequence[str], place: Callable[[int], str]) -> None:
    """A spreadsheet set to the other order swaps the dates that it can, and leaves the rest."""
    fields = [_NUMERIC.match(text) for text in texts]
    iso = {i: (int(f[2]), int(f[3])) for i, f in enumerate(fields) if f and len(f[1]) == 4}
    left = [(int(f[1]), int(f[2])) for f in fields if f and len(f[1]) < 3]
    swappable = [i for i, (month, day) in iso.items() if month != day]
    if swappable and left and max(map(max, iso.values())) <= 12 < min(map(max, left)):
        raise InputError(
            f"{place(swappable[0])}: {texts[swappable[0]]} may have day and month swapped, since a "
            "spreadsheet converted only the dates up to the 12th. Use the original file."
        )


def _years_apart(days: Array) -> bool:
    steps = np.diff(np.unique(days)).astype(int)
    return bool((len(steps) and steps.mean() > 300) or np.ptp(days).astype(int) > 9000)


@lru_cache(maxsize=20_000)
def _readings(text: str) -> tuple[date | None, ...]:
    """The date that `text` means in each of `_ORDERS`; a range means its last day."""
    if any(readings := _day_readings(text)) or not (days := split_range(text)):
        return readings
    return _day_readings(days[1])


def _day_readings(text: str) -> tuple[date | None, ...]:
    """A timestamp's day is taken as written."""
    text = _WEEKDAY.sub("", _TIME.sub("", unicodedata.normalize("NFKC", text[:80]).strip()))
    if numeric := _NUMERIC.fullmatch(text):
        a, b, c = numeric.groups()
        if len(a) == 4:
            return (_date(a, b, c),) * 3
        return _date(c, b, a), _date(c, a, b), _date(a, b, c) if len(c) < 3 else None
    try:
        return (_unambiguous(text),) * 3
    except (ValueError, OverflowError):
        return (None,) * 3


def _unambiguous(text: str) -> date | None:
    if week := _WEEK.fullmatch(text):
        return date.fromisocalendar(int(week[1]), int(week[2]), 7)
    if number := re.fullmatch(r"(\d+)(?:[.,]\d+)?", text):
        digits = number[1]
        if len(digits) == 8:
            # Many codes have eight digits, and no old record is written so.
            return _date(digits[:4], digits[4:6], digits[6:]) if "1701" < digits < "22" else None
        if len(digits) in (10, 13):
            return date(1970, 1, 1) + timedelta(seconds=int(digits[:10]))
        serial = int(digits)
        return date(1899, 12, 30) + timedelta(serial) if 20_000 < serial < 60_000 else None
    numbers = re.findall(r"\d+", text)
    if len(numbers) != 2:
        return None
    words = set(re.findall("[a-z]+", fold(text))) - {"st", "nd", "rd", "th", "de", "of", "er"}
    month = month_named(words.pop()) if len(words) == 1 else None
    day, year = numbers[::-1] if len(numbers[0]) == 4 else numbers
    return _date(year, str(month), day) if month else None


def month_named(word: str) -> int | None:
    """The number of the month whose name, in one of several languages, begins so."""
    months = [i for i, names in enumerate(_MONTHS, 1) if f" {fold(word)}" in f" {names}"]
    return months[0] if len(months) == 1 and len(word) >= 3 else None


def _date(year: str, month: str, day: str) -> date | None:
    if len(year) not in (2, 4):
        return None
    full = common_year(int(year)) + (0 if len(year) == 4 else 2000 if int(year) < 69 else 1900)
    try:
        return date(full, int(month), int(day)) if 1300 <= full < 2200 else None
    except ValueError:
        return None
