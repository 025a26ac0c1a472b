"""The header among a file's titles, and the rows of data among its notes."""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from epivsi.errors import InputError
from epivsi.regions._names import tidy_text
from epivsi.regions._options import ReadOptions
from epivsi.regions._repair import listing
from epivsi.regions.tables._cells import Table
from epivsi.regions.tables._dates import looks_like_date
from epivsi.regions.tables._vocabulary import is_known

HEAD_ROWS = 60
_MOST_COLUMNS = 50_000  # more than a column for each day of a century
_NUMBER = re.compile(r"[-+]?[\d.,\s]*\d(e[-+]?\d+)?", re.IGNORECASE)


def check_width(columns: int, label: str) -> None:
    if columns > _MOST_COLUMNS:
        raise InputError(
            f"{label} has {columns:,} columns, over the limit of {_MOST_COLUMNS:,}. Check its line "
            "ends, or give it a row for each date and region."
        )


def filled(row: list[str]) -> int:
    return sum(map(bool, row))


def is_figure(cell: str) -> bool:
    """Whether a cell is a number or a date."""
    return len(cell) < 80 and bool(_NUMBER.fullmatch(cell) or looks_like_date(cell))


def has_figures(head: list[list[str]]) -> bool:
    """Whether a sheet holds a table, rather than notes."""
    return sum(filled(row) > 1 and any(map(is_figure, row)) for row in head) > 1


def score(row: list[str], options: ReadOptions) -> tuple[int, bool, int]:
    """How much a row reads like column names: known names, no numbers, few blanks."""
    cells = [cell for cell in row[:40] if cell]
    dates = sum(map(looks_like_date, cells))
    words = [cell for cell in cells if not is_figure(cell)]
    wordy = len(words) + dates == len(cells)
    if dates and not wordy:
        return -1, False, 0
    known = sum(is_known(word, options) for word in set(words))
    return known + (2 if dates > 1 else 0), wordy, filled(row)


def find_header(
    head: list[list[str]], label: str, options: ReadOptions
) -> tuple[int, list[str], tuple[str, ...]]:
    """The header's last row, the columns' names, and the titles above them."""
    top = _header_row(head, label, options)
    header, below = head[top], head[top + 1] if top + 1 < len(head) else []
    titles = tuple(" ".join(filter(None, row)) for row in head[:top] if any(row))
    if _divides(header, below):
        groups = _merged(header)
        names = zip(header, groups, below, strict=True)
        return top + 1, [f"{group} {own}" if own else upper for upper, group, own in names], titles
    if top and len(head[top - 1]) == len(header) and filled(head[top - 1]) > 1:
        # Names that repeat are told apart by the groups that they stand under.
        repeated = {name for name, times in Counter(header).items() if name and times > 1}
        pairs = zip(_merged(head[top - 1]), header, strict=True)
        header = [f"{group} {name}".strip() if name in repeated else name for group, name in pairs]
    return top, header, titles


def _divides(header: list[str], below: list[str]) -> bool:
    """Whether the next row names the years into which a merged heading is divided."""
    if len(header) != len(below) or below[0] or filled(below) < 2:
        return False
    under_merged = any(own and not upper for upper, own in zip(header, below, strict=True))
    return under_merged and all(re.fullmatch(r"((19|20)\d\d)?", cell) for cell in below)


def _merged(cells: Iterable[str]) -> list[str]:
    """A merged cell is saved in the first of its columns."""
    last = ""
    return [last := cell or last for cell in cells]


def _header_row(head: list[list[str]], label: str, options: ReadOptions) -> int:
    """The row that reads most like column names, of those about as wide as the table."""
    widest = max(map(filled, head), default=0)
    if widest == 0:
        raise InputError(f"{label} is empty. Export it again.")
    if widest == 1:
        raise InputError(
            f"{label} has a single column. Separate the columns by commas, semicolons or tabs."
        )
    scores = {
        i: score(row, options) for i, row in enumerate(head) if filled(row) > max(1, widest // 3)
    }
    # Dates that stand over dates are no headings, but a line list's.
    dated = [{k for k, cell in enumerate(row[:40]) if looks_like_date(cell)} for row in head]
    for i in scores:
        if len(dated[i]) > 1 and any(
            max(dated[i]) in own for own in dated[:i][-1:] + dated[i + 1 : i + 2]
        ):
            scores[i] = -1, False, 0
    # Below the first row of dated figures, a row of words is a note or a second table.
    data = next((i for i in scores if scores[i][0] < 0 and filled(head[i]) == widest), len(head))
    above = [i for i in scores if i < data]
    if not above:
        raise InputError(
            f"{label} has no header. Add a first row such as date,region,cases,deaths."
        )
    return max(above, key=scores.__getitem__)


def trimmed(table: Table) -> Table:
    """Without empty rows and columns, repeated headers, a row of units, or footnotes."""
    if table.titles:
        message = f"passed over the lines above the header: {listing(table.titles, 3)}"
        table.note("notes", message, len(table.titles))
    cells = np.zeros(len(table.lines), dtype=np.int32)
    kept = []
    for i, column in enumerate(table.columns):
        cells += (present := column.filled())
        if table.header[i] or present.any():
            kept.append(i)
    if not cells.any():
        raise InputError(f"{table.label} has a header but no rows of data. Export it again.")
    header = [tidy_text(table.header[i]) for i in kept]
    table = replace(table, header=header, columns=[table.columns[i] for i in kept])
    table, cells = table.take(cells > 0), cells[cells > 0]
    notes = np.ones(len(cells), dtype=bool)
    for name, column in zip(header[:2], table.columns, strict=False):
        notes &= np.asarray(column.texts == name, dtype=bool)[column.codes]
    for row in np.flatnonzero(notes).tolist():
        if [tidy_text(column.text(row)) for column in table.columns] != header:
            raise InputError(
                f"{table.label}, {table.line(row)}: a second table begins, with other columns. "
                "Save each table as a file of its own."
            )
    if len(header) > 2:
        notes[int(np.argmax(np.cumsum(cells > 1))) + 1 :] = True
    return _without_units(table.without(notes, "notes", "of notes or repeated column names"))


def _without_units(table: Table) -> Table:
    """A first row of words that stand over figures gives their units."""
    if len(table.lines) < 2:
        return table
    first, second = ([column.text(row) for column in table.columns[:40]] for row in (0, 1))
    over = [a for a, b in zip(first, second, strict=True) if a and _NUMBER.fullmatch(b)]
    worded = any(re.search(r"[^\W\d]{4}|^[(\[%]|^#$", cell) for cell in over)
    worded |= set(first) <= {"", "-"}
    if not worded or any(map(is_figure, first)) or re.search(r"\d$", " ".join(over)):
        return table
    units = tuple(_merged(column.text(0) for column in table.columns))
    table = table.without(np.arange(len(table.lines)) == 0, "notes", "of units")
    return replace(table, units=units)
