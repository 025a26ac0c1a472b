"""Numbers that stand among counts but are none: codes for no value, and rates."""

import re
from dataclasses import replace

import numpy as np

from epivsi._types import Array
from epivsi.errors import InputError
from epivsi.regions._options import QUANTITIES, ReadOptions
from epivsi.regions.layouts._records import Records
from epivsi.regions.tables._vocabulary import chosen_column, words_of

_RATE = re.compile(
    r"\b(rates?|day incidence|percent\w*|pct|proportion|ratio|inzidenz|taux|tasa|taxa|tasso"
    r"|per (capita|cent|million|thousand|1 ?000\d*|10+ ?[km]?))\b|%|100 ?k\b|100[ ,.]?000"
)
_ROUNDING = 1e-6  # that a spreadsheet's arithmetic leaves in a whole number


def without_codes(records: Records) -> Records:
    """The records with no value where a number such as -999 stands for none."""
    return replace(records, values={name: _without_codes(records, name) for name in records.values})


def check_whole(records: Records, options: ReadOptions) -> None:
    """Fractions get a note, since simulations have them. Rates are refused."""
    for name, numbers in records.values.items():
        if name.partition("_")[2] in QUANTITIES:
            _check_whole(records, name, numbers, options)


def _without_codes(records: Records, name: str) -> Array:
    """A correction takes back cases that were counted, so it is no larger than they are."""
    numbers, codes = records.values[name], []
    negative, times = np.unique(numbers[numbers < 0], return_counts=True)
    # Corrections come in all sizes, and the smallest most often.
    if negative.tolist() == [-9] and times[0] > 1:
        codes.append(-9.0)
    elif negative.tolist() == [-1] and times[0] > 2 and np.nanmedian(numbers) >= 10:
        message = f"counted -1 as a correction {times[0]:,} times; if it means no value, blank it"
        records.table.note("implausible", message, int(times[0]))
    for value in negative[:20].tolist():
        places = np.isin(records.place, records.place[numbers == value])
        nines = re.fullmatch(r"-(9{2,}[89]?|8{3,})\.0", str(value))
        own = np.nanmax(numbers[places])
        if value < -max(np.nansum(numbers.clip(0)), 99) or (nines and -value > min(own, 9998)):
            codes.append(value)
    largest = np.fmax.reduce(numbers)
    if re.fullmatch(r"9{4,}\.0", str(largest)):
        # No count is all nines, and a hundred times any other.
        codes += [largest] * bool(largest > 100 * numbers[numbers < largest].max(initial=1))
    if not codes:
        return numbers
    coded = np.isin(numbers, codes)
    k, count = int(np.argmax(coded)), int(coded.sum())
    message = f"read {numbers[k]:.0f} as a code for no value, in {count:,} cell(s) from"
    records.table.note("blank", f"{message} {records.table.line(records.row(k))}", count)
    return np.where(coded, np.nan, numbers)


def _says_rate(text: str) -> bool:
    worded = re.search(r"[^\W\d]|%", text)
    return bool(worded and _RATE.search(f"{text.lower()} {' '.join(words_of(text))}"))


def _check_whole(records: Records, name: str, numbers: Array, options: ReadOptions) -> None:
    table, broken = records.table, np.rint(numbers)
    broken -= numbers
    broken = np.abs(broken, out=broken) > _ROUNDING
    if not broken.any():
        labels = [
            table.columns[i].text(0) for i in records.spare if len(table.columns[i].texts) == 1
        ]
        for text in [text for text in labels if _says_rate(text)][:1]:
            table.note("implausible", f"read whole numbers as counts, though they are of {text!r}")
        return
    k, quantity = int(np.argmax(broken)), name.partition("_")[2]
    row, column = records.row(k), records.column(name, k)
    labels = [table.columns[i].text(row) for i in records.spare]
    said = [table.header[column], *table.units[column : column + 1], *table.titles]
    said += labels
    rate = next(filter(_says_rate, said), None)
    roles = (quantity, f"new_{quantity}", f"total_{quantity}")
    if rate and all(chosen_column(table, role, options) != column for role in roles):
        raise InputError(
            f"{table.place(row, column)}: {numbers[k]:g} is no number of persons, and {rate!r} "
            f"says that these are rates. Give counts of {quantity}: a rate must be multiplied by "
            "its population."
        )
    message = (
        f"{broken.sum():,} value(s) of {quantity} are not whole, such as {numbers[k]:g} at "
        f"{table.line(row)}; check that they are counts, and not rates or means"
    )
    if not any(repair.kind == "fractions" for repair in table.repairs):
        table.note("fractions", message, int(broken.sum()))
