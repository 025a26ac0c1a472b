"""Sheets of xlsx, xls and ods workbooks."""

import io
import json
import os
import re
import subprocess
import sys
import zipfile
from contextlib import suppress
from typing import Any

import numpy as np

from epivsi.errors import InputError
from epivsi.regions._options import ReadOptions
from epivsi.regions._repair import Repair, listing
from epivsi.regions.tables import _headers as headers
from epivsi.regions.tables._cells import Cells, Table, cell_text
from epivsi.regions.tables._vocabulary import squash

# A sheet is read as the whole rectangle up to its farthest value. That may have five million
# cells, such as every row of four columns, and five more for each byte of the file.
_SPARE_CELLS, _CELLS_PER_BYTE = 5_000_000, 5
_BYTES_PER_CELL, _BASE_BYTES = 120, 200_000_000
# The parser aborts its process when memory runs out, so a process of its own measures the sheets.
_MEASURE = """
import io, json, sys
sys.path, chosen, memory = json.loads(sys.argv[1])
from python_calamine import CalamineWorkbook
if sys.platform == "linux":
    import resource
    hard = resource.getrlimit(resource.RLIMIT_AS)[1]
    resource.setrlimit(resource.RLIMIT_AS, (memory if hard < 0 else min(memory, hard), hard))
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
book = CalamineWorkbook.from_filelike(io.BytesIO(sys.stdin.buffer.read()))
key = lambda name: [letter for letter in name.casefold() if letter.isalnum()]
for name in [n for n in book.sheet_names if chosen and key(n) == key(chosen)] or book.sheet_names:
    print(json.dumps(name), flush=True)
    print(json.dumps(book.get_sheet_by_name(name).end or (0, 0)), flush=True)
"""


def from_workbook(
    data: bytes, label: str, sheet: str | None, options: ReadOptions, repairs: list[Repair]
) -> Table:
    from python_calamine import CalamineError, CalamineWorkbook

    chosen = sheet or options.sheet or ""
    _check_extents(data, chosen, label)
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        wanted = [n for n in book.sheet_names if chosen and squash(n) == squash(chosen)]
        sheets = {
            name: book.get_sheet_by_name(name).to_python(skip_empty_area=False)
            for name in wanted or book.sheet_names
        }
    except (CalamineError, OSError, ValueError) as error:
        raise InputError(f"Cannot open the workbook {label} ({error}). Save it again.") from None
    heads = {name: _head(rows) for name, rows in sheets.items()}
    names = [n for n, head in heads.items() if headers.has_figures(head)] or list(sheets)
    if len(names) != 1 or (sheet and not wanted):
        raise InputError(
            f"{label} has the sheets {listing(sheets, 20)}. Choose one with --sheet, "
            "or as FILE#SHEET."
        )
    [name] = names
    head, rows = heads[name], sheets[name]
    top, header, titles = headers.find_header(head, label, options)
    lines = [k for k in range(top + 1, len(rows)) if rows[k].count("") < len(rows[k])]
    filled = {
        i: Cells.of(column)
        for i, column in enumerate(zip(*(rows[k] for k in lines), strict=True))
        if header[i] or column.count("") < len(column)
    }
    header = [header[i] for i in filled]
    table = Table(label, header, [*filled.values()], np.array(lines) + 1, repairs, titles=titles)
    if len(sheets) > 1:
        table.note("sheet", f"read the sheet {name!r} of {len(sheets)}; --sheet picks another")
    return table


def _head(rows: list[list[Any]]) -> list[list[str]]:
    return [[c if c == "" else cell_text(c) for c in row] for row in rows[: headers.HEAD_ROWS]]


def _check_extents(data: bytes, chosen: str, label: str) -> None:
    most = _SPARE_CELLS + _CELLS_PER_BYTE * len(data)
    task = json.dumps([sys.path, chosen, _BASE_BYTES + _BYTES_PER_CELL * most], default=str)
    command = [sys.executable, "-I", "-S", "-c", _MEASURE, task]
    run = subprocess.run(
        command, input=data, capture_output=True, env=os.environ | {"RUST_BACKTRACE": "0"}
    )
    lines = [json.loads(line) for line in run.stdout.splitlines()]
    names, ends = lines[::2], np.reshape(lines[1::2], (-1, 2)) + 1
    if len(over := np.flatnonzero(np.cumsum(ends.prod(axis=1)) > most)):
        name, reach = (
            names[over[0]],
            " reaches row {:,} and column {:,}, and".format(*ends[over[0]]),
        )
    elif run.returncode not in (0, 1) or b"Panic" in run.stderr:
        name, reach = names[-1] if names else None, _stated_reach(data)
    else:
        return  # After any exception, the reading meets the same one.
    raise InputError(
        f"{label}: {f'the sheet {name!r}' if name else 'a sheet'}{reach} is over the limit of "
        f"{most:,} cells for a workbook of this size. Clear any stray cell far from the table "
        "(Ctrl+End goes to the last), or save the table as CSV."
    )


def _stated_reach(data: bytes) -> str:
    """The farthest cell, as an xlsx file states it."""
    with suppress(zipfile.BadZipFile), zipfile.ZipFile(io.BytesIO(data)) as archive:
        sheets = [name for name in archive.namelist() if re.search(r"worksheets/[^/]+$", name)]
        starts = b"".join(archive.open(name).read(2000) for name in sheets)
        if cells := re.findall(rb'dimension ref="\w+:(\w+)"', starts):
            return f" reaches the cell {max(cells, key=len).decode()}, and"
    return ""
