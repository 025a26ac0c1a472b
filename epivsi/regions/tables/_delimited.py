"""Text with separators: CSV, TSV and their kin."""

import csv
import re
from collections import Counter
from itertools import islice
from typing import Any

import numpy as np
import pyarrow as pa

from epivsi._types import Array
from epivsi.errors import InputError
from epivsi.regions._options import ReadOptions
from epivsi.regions._repair import Repair, listing
from epivsi.regions.tables import _headers as headers
from epivsi.regions.tables._cells import Cells, Table, text_index


def from_text(data: bytes, label: str, options: ReadOptions, repairs: list[Repair]) -> Table:
    """The table in UTF-8 `data`."""
    lines = [
        line[0] for line in islice(re.finditer(rb"[^\r\n]*(\r\n?|\n|$)", data), headers.HEAD_ROWS)
    ]
    headers.check_width(max(line.count(mark) for line in lines for mark in b",;\t|") + 1, label)
    texts = [line.decode().replace("\0", "") for line in lines]
    delimiter = max(",;\t|", key=lambda mark: _delimiter_score(texts, mark, options))
    head, ends = _split(texts, delimiter)
    top, header, titles = headers.find_header(head, label, options)
    widths = Counter(len(row) for row in head[top + 1 :] if headers.filled(row) > 1)
    width = max(widths, key=widths.__getitem__, default=len(head[top]))
    body: Any = memoryview(data)[sum(map(len, lines[: ends[top]])) :]
    if data.find(f'{delimiter} "'.encode(), 0, 100_000) >= 0:
        body = re.sub(re.escape(delimiter).encode() + rb' +"', f'{delimiter}"'.encode(), body)
    columns, numbers, notes = _parse(body, width, delimiter, label, ends[top])
    if (len(header) < width and columns[-1].filled().any()) or any(header[width:]):
        raise InputError(
            f"{label}, line {ends[top]}: the header has {len(header)} fields, but the rows have "
            f"{width}. Name every column, and put quotes round values that hold {delimiter!r}."
        )
    header = (header + [""] * width)[:width]
    table = Table(label, header, columns, numbers, repairs, delimiter, titles)
    if notes:
        table.note("notes", f"passed over lines of notes: {listing(notes, 3)}", len(notes))
    _check_quotes(table, delimiter)
    return table


def _parse(
    body: Any, width: int, delimiter: str, label: str, offset: int
) -> tuple[list[Cells], Array, list[str]]:
    """The columns, each row's line, and the notes among the rows; `offset` lines come before."""
    from pyarrow import csv as arrow_csv

    ragged: list[Any] = []

    def set_aside(row: Any) -> str:
        ragged.append(row)
        return "skip" if len(ragged) < 10_000 else "error"

    names = [str(i) for i in range(width)]
    try:
        parsed = arrow_csv.read_csv(
            pa.BufferReader(pa.py_buffer(body if len(body) else b"\n")),
            arrow_csv.ReadOptions(use_threads=False, block_size=1 << 23, column_names=names),
            arrow_csv.ParseOptions(
                delimiter=delimiter,
                newlines_in_values=True,
                ignore_empty_lines=False,
                invalid_row_handler=set_aside,
            ),
            arrow_csv.ConvertOptions(
                column_types=dict.fromkeys(names, pa.dictionary(pa.int32(), pa.string()))
            ),
        )
    except pa.ArrowException as error:
        _check_ragged(ragged, label, delimiter, offset)
        raise InputError(f"Cannot split {label} into columns ({error}). Check quotes.") from None
    _check_ragged(ragged, label, delimiter, offset)
    lines = np.arange(parsed.num_rows + len(ragged), dtype=np.int32) + offset + 1
    lines = np.delete(lines, [row.number - 1 for row in ragged])
    notes = [row.text for row in ragged if re.search(r"\w", row.text)]
    return [_from_arrow(column) for column in parsed.columns], lines, notes


def _from_arrow(column: pa.ChunkedArray) -> Cells:
    from pyarrow import compute

    whole = column.combine_chunks()
    texts = compute.utf8_trim(whole.dictionary, characters=" \t\0\xa0\x1a\ufeff")
    return Cells(whole.indices.to_numpy(), text_index(texts), np.zeros(len(texts), dtype=bool))


def _split(lines: list[str], delimiter: str) -> tuple[list[list[str]], list[int]]:
    """The first rows, and the line on which each ends."""
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    rows, ends = [], []
    try:
        for row in reader:
            rows.append([cell.strip() for cell in row])
            ends.append(reader.line_num)
    except csv.Error:
        pass  # A field of great length: this is not the delimiter.
    return rows, ends


def _delimiter_score(lines: list[str], delimiter: str, options: ReadOptions) -> tuple[int, int]:
    """Column names that come apart, and then rows that agree on a width."""
    rows = [row for row in _split(lines, delimiter)[0] if len(row) > 1]
    known = max((headers.score(row, options)[0] for row in rows[:20]), default=0)
    return min(max(known, 0), 2), max(Counter(map(len, rows)).values(), default=0)


def _check_ragged(ragged: list[Any], label: str, delimiter: str, offset: int) -> None:
    """A line of words is a note; one with figures in too few or too many fields is damage."""
    for row in ragged:
        cells = [cell.strip() for cell in row.text.split(delimiter)]
        if any(headers.is_figure(cell) for cell in cells):
            raise InputError(
                f"{label}, line {row.number + offset}: {row.actual_columns} fields where the "
                f"other rows have {row.expected_columns} ({row.text[:60]!r}). Complete the row, "
                f"and put quotes round values that hold {delimiter!r}."
            )


def _check_quotes(table: Table, delimiter: str) -> None:
    """An unclosed quote swallows the rows that follow it."""
    for i in {*range(min(len(table.header), 20)), len(table.header) - 1}:
        texts = table.columns[i].texts
        found = np.asarray(texts.str.contains(r"[\r\n]"), dtype=bool).copy()
        found[found] = [text.count(delimiter) >= len(table.header) - 1 for text in texts[found]]
        if found.any():
            place = table.place(table.columns[i].first_row(found), i)
            raise InputError(f"{place}: a quote is never closed. Close or remove it.")
