"""Numbers as people write them: decimal commas, thousands separators, marks for no value."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd
import pyarrow as pa

from epivsi._types import Array
from epivsi.errors import InputError
from epivsi.regions._advice import RefusalError, Remedy
from epivsi.regions._options import ReadOptions
from epivsi.regions.tables._cells import Cells, Table

_MISSING = (
    r"(?i:|na|n/a|n\.a\.?|nan|<na>|null|none|nd|missing|suppressed|[-.*:?x"
    "\u2013\u2014\u2026]+|#[A-Z/0]+[!?]?|[<\u2264]=? ?\\d+|> ?0|[01] ?(?:-|\u2013|to) ?[1-9]\\d?)"
)
_SPACES = "[ '\xa0\u2009\u202f\u2019]"
_SURE = r"-?(?:[0-9]{1,15}(?:\.[0-9]{1,2}|\.[0-9]{4,})?|0\.[0-9]{3})(?:e-[0-9]+)?"
_STORED = r"-?[0-9]{1,15}(?:\.[0-9]+)?(?:e-[0-9]+)?"
_EXPONENT = r"(?:[eE][-+]?\d+)?"


def _pattern(decimal: str) -> str:
    """A number with this decimal mark; the other one, or spaces, may group its digits."""
    mark, other = (r"\.", ",") if decimal == "." else (",", r"\.")
    # Groups of two before the last three are India's lakhs and crores.
    grouped = (
        rf"[1-9]\d{{0,2}}(?:(?:{other}|{_SPACES})\d{{3}})+|[1-9]\d?(?:{other}\d\d)+{other}\d{{3}}"
    )
    # Grouped digits take no exponent, so the point of 1.234e6 is a decimal one.
    plain = rf"(?:\d+(?:{mark}\d*)?|{mark}\d+){_EXPONENT}"
    return rf"[-+]?(?:{plain}|(?:{grouped})(?:{mark}\d*)?)"


def _matches(texts: pd.Index, pattern: str) -> Array:
    return np.asarray(texts.str.fullmatch(f"(?:{pattern})"), dtype=bool)


def _respelled(texts: pd.Index, *, persons: bool) -> pd.Index:
    """In ASCII digits and with the minus sign in front. A percentage is no number of persons."""
    texts = texts.str.normalize("NFKC").str.replace("^[\u2212\u2013](\\d)", r"-\1", regex=True)
    texts = texts.str.replace(r"^([\d.,]*\d)-$", r"-\1", regex=True)
    if persons:  # In brackets a count is more often provisional than negative.
        return texts
    texts = texts.str.replace(r"^\(([\d.,]*\d)%?\)$", r"-\1", regex=True)
    return texts.str.replace(" ?%$", "", regex=True)


def is_numeric(cells: Cells) -> bool:
    """Whether most of a column's distinct values are numbers."""
    texts = cells.texts[:2000]
    if not _matches(texts, _SURE).all():
        texts = _respelled(texts, persons=False)
    numbers = _matches(texts, f"{_pattern('.')}|{_pattern(',')}").sum()
    return bool(2 * numbers > (~_matches(texts, _MISSING)).sum())


def parse_numbers(
    table: Table, columns: Sequence[int], options: ReadOptions, *, persons: bool
) -> Array:
    """The columns as floats shaped (columns, rows), NaN where there is no value.

    They share one decimal mark, found from all of them. `persons` says that whole numbers are
    expected, which makes `1,234` a thousand and more.
    """
    cells = Cells.joined([table.columns[i] for i in columns])
    # Nearly all cells can be read in one way only, and need none of the slow patterns.
    sure = _matches(cells.texts, _SURE) | (cells.typed & _matches(cells.texts, _STORED))
    values = np.empty(len(sure))
    values[sure] = _floats(cells.texts[sure])

    def cell(marked: Array) -> str:
        everywhere = np.zeros(len(sure), dtype=bool)
        everywhere[~sure] = marked
        column, row = divmod(at := cells.first_row(everywhere), len(table.lines))
        return f"{table.place(row, columns[column])}: {cells.text(at)[:60]!r}"

    if not sure.all():
        texts = _respelled(cells.texts[~sure], persons=persons)
        missing = _matches(texts, _MISSING)
        fits = {mark: _matches(texts, _pattern(mark)) for mark in ".,"}
        if (wrong := ~(missing | fits["."] | fits[","])).any():
            raise InputError(f"{cell(wrong)} is not a number. Correct it, or leave it empty.")
        points = bool(_matches(cells.texts[sure & ~cells.typed], r".*\..*").any())
        decimal = _decimal_mark(table, texts, fits, points, options, persons, cell)
        plain = texts.str.replace(f"{_SPACES}|[{'.,'.replace(decimal, '')}]", "", regex=True)
        values[~sure] = _floats(plain.str.replace(",", ".").where(~missing, "nan"))
        if (huge := np.abs(values[~sure]) > 1e15).any():
            raise InputError(f"{cell(huge)} is too large. Correct it.")
        if (marks := missing & np.asarray(texts != "", dtype=bool)).any():
            table.note("blank", f"read marks such as {texts[marks][0]!r} as having no value")
    return values[cells.codes].reshape(len(columns), -1)


def _floats(texts: pd.Index) -> Array:
    return pa.array(texts.array, pa.large_string()).cast(pa.float64()).to_numpy(False)


def _decimal_mark(
    table: Table,
    texts: pd.Index,
    fits: dict[str, Array],
    points: bool,
    options: ReadOptions,
    persons: bool,
    cell: Callable[[Array], str],
) -> str:
    """The mark that `texts` prove, or else imply. `points`: other cells have decimal points."""
    only_point, only_comma = fits["."] & ~fits[","], fits[","] & ~fits["."]
    points = points or bool(only_point.any())
    if points and only_comma.any():
        raise InputError(
            f"{cell(only_comma)} has a decimal comma, but other numbers have a point. Use one mark."
        )
    if points or only_comma.any():
        return "." if points else ","
    either = fits["."] & _matches(texts, ".*[.,].*")
    if not either.any():
        return "."
    used = {mark for mark in ".," if texts[either].str.contains(mark, regex=False).any()}
    # Where the comma is the decimal mark, spreadsheets separate fields by semicolons.
    local = "," if table.delimiter == ";" else "."
    if options.decimal and not (table.delimiter == "," and used == {"."} and not persons):
        return options.decimal
    if persons and local not in used:
        table.note("numbers", f"read {texts[either][0]} as thousands; if not, pass --decimal")
        return local
    if not persons and used == {local}:
        return local
    raise RefusalError.of(
        f"{cell(either)} is ambiguous: its mark may start decimals or group thousands.",
        [
            Remedy(
                {"decimal": m}, f"if it {'starts decimals' if m in used else 'groups thousands'}"
            )
            for m in ".,"
        ],
    )
