"""Any source to a `Table`: formats, separators, and the header among titles and notes."""

import csv
import hashlib
import io
import json
import re
from collections import Counter
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from epivsi.errors import InputError
from epivsi.regions._cells import Cells, Table, cell_text
from epivsi.regions._dates import looks_like_date
from epivsi.regions._names import tidy_text
from epivsi.regions._options import ReadOptions
from epivsi.regions._repair import Repair, listing
from epivsi.regions._sources import Source, fetch, unpack
from epivsi.regions._text import to_utf8
from epivsi.regions._vocabulary import is_known, squash

_HEAD_ROWS = 60
_NUMBER = re.compile(r"[-+]?[\d.,\s]*\d(e[-+]?\d+)?", re.IGNORECASE)


def read_table(source: Source, options: ReadOptions) -> Table:
    """The table in a CSV-like file, a workbook, Parquet, JSON or a DataFrame."""
    if isinstance(source, pd.DataFrame):
        table = _from_frame(source, "the DataFrame", [])
        digest = hashlib.sha256(repr(table.header).encode())
        for column in table.columns:
            digest.update(column.codes.tobytes() + "\n".join(column.texts.tolist()).encode())
    else:
        repairs: list[Repair] = []
        data = fetch(str(source), options, repairs)
        digest = hashlib.sha256(data)
        table = _from_bytes(unpack(data, str(source), options), str(source), options, repairs)
    return _trimmed(replace(table, sha256=digest.hexdigest()))


def _from_bytes(data: bytes, label: str, options: ReadOptions, repairs: list[Repair]) -> Table:
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return _from_workbook(data, label, options, repairs)
    if data.startswith(b"PAR1"):
        return _from_parquet(data, label, options, repairs)
    if re.search(rb"^%PDF|^\x89PNG|\0\0\0\0\0", data[:200]):
        raise InputError(f"{label} is not a table. Give CSV, TSV, a workbook, Parquet or JSON.")
    data = to_utf8(data, label, options, repairs)
    start = data[:1000].lstrip().lower()
    if start.startswith((b"<!doctype", b"<html", b"<?xml", b"version https://git-lfs")):
        raise InputError(f"{label} is a web page or a pointer, not a table. Fetch the raw file.")
    if re.match(rb'\{\s*"|\[\s*\{', start):
        return _from_json(data, label, repairs)
    return _from_text(data, label, options, repairs)


def _from_frame(frame: pd.DataFrame, label: str, repairs: list[Repair]) -> Table:
    if frame.columns.nlevels > 1:
        raise InputError(f"{label} has several levels of column names. Stack all but one.")
    if any(frame.index.names) or not pd.api.types.is_integer_dtype(frame.index):
        unnamed = frame.index.names == [None]
        frame = frame.reset_index(names="" if unnamed else None, allow_duplicates=True)
    columns = [Cells.of(frame.iloc[:, i]) for i in range(frame.shape[1])]
    header = [cell_text(name) for name in frame.columns]
    return Table(label, header, columns, np.arange(1, len(frame) + 1), repairs)


def _from_parquet(data: bytes, label: str, options: ReadOptions, repairs: list[Repair]) -> Table:
    from pyarrow import parquet

    try:
        file = parquet.ParquetFile(pa.BufferReader(data))
        if file.metadata.num_rows > options.max_region_days:
            raise InputError(
                f"{label} has {file.metadata.num_rows:,} rows. Raise --max-region-days."
            )
        return _from_frame(file.read().to_pandas(), label, repairs)
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"{label} is damaged Parquet ({error}). Export it again.") from None


def _from_json(data: bytes, label: str, repairs: list[Repair]) -> Table:
    """A list of records, or the chart data of Vietnam's CDC."""
    try:
        content = json.loads(data)
        if isinstance(content, list):
            return _from_frame(pd.DataFrame(content), label, repairs)
        series = {
            item["code"]: pd.Series(dict(item["data"])).rename(lambda ms: ms // 86_400_000)
            for item in content["report"]
        }
        cases = series["local_case"].add(series["cl_case"], fill_value=0)
        frame = pd.DataFrame({"new_cases": cases, "new_deaths": series["death_case"]})
        frame.index = pd.to_datetime(frame.index, unit="D").rename("date")
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
        raise InputError(f"{label} is not a JSON list of records. Save it as CSV.") from None
    return _from_frame(frame, label, repairs)


def _from_workbook(data: bytes, label: str, options: ReadOptions, repairs: list[Repair]) -> Table:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        wanted = [name for name in book.sheet_names if squash(name) == squash(options.sheet or "")]
        sheets = {}
        for name in wanted or book.sheet_names:
            sheet = book.get_sheet_by_name(name)
            sheets[name] = sheet.to_python(skip_empty_area=False)
    except (CalamineError, OSError, ValueError) as error:
        raise InputError(f"Cannot open the workbook {label} ({error}). Save it again.") from None
    heads = {n: [list(map(cell_text, r)) for r in rows[:_HEAD_ROWS]] for n, rows in sheets.items()}
    tables = [n for n, head in heads.items() if sum(_filled(row) > 1 for row in head) > 1]
    known = [n for n in tables if max(_header_score(row, options)[0] for row in heads[n]) > 1]
    names = known or tables or list(sheets)[:1]
    if len(names) != 1 or (options.sheet and not wanted and len(sheets) > 1):
        raise InputError(f"{label} has the sheets {listing(sheets, 20)}. Choose one with --sheet.")
    top = _header_row(heads[names[0]], label, options)
    rows = sheets[names[0]][top + 1 :]
    columns = [Cells.of(column) for column in zip(*rows, strict=True)]
    table = Table(label, heads[names[0]][top], columns, np.arange(len(rows)) + top + 2, repairs)
    if len(sheets) > 1:
        table.note("sheet", f"read the sheet {names[0]!r} of {len(sheets)}; --sheet picks another")
    _note_titles(table, heads[names[0]][:top])
    return table


def _from_text(data: bytes, label: str, options: ReadOptions, repairs: list[Repair]) -> Table:
    from pyarrow import csv as arrow_csv

    lines = [line[0] for line in islice(re.finditer(rb"[^\r\n]*(\r\n?|\n|$)", data), _HEAD_ROWS)]
    texts = [line.decode().replace("\0", "") for line in lines]
    delimiter = max(",;\t|", key=lambda mark: _delimiter_score(texts, mark, options))
    head, ends = _split(texts, delimiter)
    top = _header_row(head, label, options)
    widths = Counter(len(row) for row in head[top + 1 :] if _filled(row) > 1)
    width = max(widths, key=widths.__getitem__, default=len(head[top]))
    body: Any = memoryview(data)[sum(map(len, lines[: ends[top]])) :]
    if data.find(f'{delimiter} "'.encode(), 0, 100_000) >= 0:
        body = re.sub(re.escape(delimiter).encode() + rb' +"', f'{delimiter}"'.encode(), body)
    ragged: list[Any] = []

    def set_aside(row: Any) -> str:
        ragged.append(row)
        return "skip" if len(ragged) < 1000 else "error"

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
        _check_ragged(ragged, label, delimiter, ends[top])
        raise InputError(f"Cannot split {label} into columns ({error}). Check quotes.") from None
    _check_ragged(ragged, label, delimiter, ends[top])
    numbers = np.arange(parsed.num_rows + len(ragged), dtype=np.int32) + ends[top] + 1
    numbers = np.delete(numbers, [row.number - 1 for row in ragged])
    header = head[top]
    columns = [_from_arrow(column) for column in parsed.columns]
    if len(header) < width and columns[-1].filled().any() or any(header[width:]):
        raise InputError(
            f"{label}, line {ends[top]}: the header has {len(header)} fields, but the rows have "
            f"{width}. Name every column, and put quotes round values that hold {delimiter!r}."
        )
    table = Table(label, (header + [""] * width)[:width], columns, numbers, repairs, delimiter)
    _note_titles(table, head[:top])
    if notes := [row.text for row in ragged if re.search(r"\w", row.text)]:
        table.note("notes", f"passed over lines of notes: {listing(notes, 3)}", len(notes))
    _check_quotes(table)
    return table


def _from_arrow(column: pa.ChunkedArray) -> Cells:
    from pyarrow import compute

    whole = column.combine_chunks()
    texts = compute.utf8_trim(whole.dictionary, characters=" \t\0\xa0\x1a\ufeff")
    index = pd.Index(pd.arrays.ArrowStringArray(texts.cast(pa.large_string())))
    return Cells(whole.indices.to_numpy(), index, np.zeros(len(index), dtype=bool))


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
    known = max((_header_score(row, options)[0] for row in rows[:20]), default=0)
    return min(known, 2), max(Counter(map(len, rows)).values(), default=0)


def _check_ragged(ragged: list[Any], label: str, delimiter: str, offset: int) -> None:
    """A line of words is a note; one with figures in too few or too many fields is damage."""
    for row in ragged:
        cells = [cell.strip() for cell in row.text.split(delimiter)]
        if any(_NUMBER.fullmatch(cell) or looks_like_date(cell) for cell in cells):
            raise InputError(
                f"{label}, line {row.number + offset}: {row.actual_columns} fields where the "
                f"other rows have {row.expected_columns} ({row.text[:60]!r}). Complete the row, "
                f"and put quotes round values that hold {delimiter!r}."
            )


def _check_quotes(table: Table) -> None:
    """An unclosed quote swallows the rows that follow it."""
    for i, column in enumerate(table.columns[-1:] + table.columns[:20], -1):
        several = (
            rf"[\r\n](?:[^\r\n]*{re.escape(table.delimiter or '')}){{{len(table.header) - 1}}}"
        )
        if len(table.header) < 500 and (found := column.texts.str.contains(several)).any():
            row = column.first_row(np.asarray(found, dtype=bool))
            raise InputError(f"{table.place(row, i)}: a quote is never closed. Close or remove it.")


def _filled(row: list[str]) -> int:
    return sum(map(bool, row))


def _header_score(row: list[str], options: ReadOptions) -> tuple[int, bool, int]:
    cells = [cell for cell in row[:40] if cell]
    dates = sum(map(looks_like_date, cells))
    words = [cell for cell in cells if not (_NUMBER.fullmatch(cell) or looks_like_date(cell))]
    wordy = len(words) + dates == len(cells)
    known = sum(is_known(word, options) for word in set(words))
    return known + (2 if dates > 1 and wordy else 0), wordy, _filled(row)


def _header_row(head: list[list[str]], label: str, options: ReadOptions) -> int:
    """The row that reads most like column names, of those about as wide as the table."""
    widest = max(map(_filled, head), default=0)
    if widest == 0:
        raise InputError(f"{label} is empty. Export it again.")
    if widest == 1:
        raise InputError(
            f"{label} has a single column. Separate the columns by commas, semicolons or tabs."
        )
    wide = [i for i, row in enumerate(head) if _filled(row) > max(1, widest // 3)]
    return max(wide, key=lambda i: _header_score(head[i], options))


def _note_titles(table: Table, rows: list[list[str]]) -> None:
    if titles := [" ".join(filter(None, row)) for row in rows if any(row)]:
        table.note(
            "notes", f"passed over the lines above the header: {listing(titles, 3)}", len(titles)
        )


def _trimmed(table: Table) -> Table:
    """Without empty rows and columns, repeated headers, a row of units, or footnotes."""
    filled = np.zeros(len(table.lines), dtype=np.int32)
    kept = []
    for i, column in enumerate(table.columns):
        filled += (present := column.filled())
        if table.header[i] or present.any():
            kept.append(i)
    if not filled.any():
        raise InputError(f"{table.label} has a header but no rows of data. Export it again.")
    header = [tidy_text(table.header[i]) for i in kept]
    table = replace(table, header=header, columns=[table.columns[i] for i in kept])
    table, filled = table.take(filled > 0), filled[filled > 0]
    repeated = np.ones(len(filled), dtype=bool)
    for name, column in zip(header[:2], table.columns, strict=False):
        repeated &= np.asarray(column.texts == name, dtype=bool)[column.codes]
    notes = np.zeros(len(filled), dtype=bool)
    if len(header) > 2:
        notes[int(np.argmax(np.cumsum(filled > 1))) + 1 :] = True
    table = table.without(repeated | notes, "notes", "of notes or repeated column names")
    return _without_units(table)


def _without_units(table: Table) -> Table:
    """A first row of words where the second has only figures after its labels."""
    if len(table.lines) < 2:
        return table
    first, second = ([column.text(row) for column in table.columns[:40]] for row in (0, 1))
    under = [a for a, b in zip(first, second, strict=True) if _NUMBER.fullmatch(b)]
    no_figures = not any(_NUMBER.fullmatch(cell) or looks_like_date(cell) for cell in first)
    units = no_figures and any(re.search(r"[^\W\d]{2}|[(\[%#]", cell) for cell in under)
    return table.without((np.arange(len(table.lines)) == 0) & units, "notes", "of units")
