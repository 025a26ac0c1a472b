"""Any source to a `Table`: formats, separators, and the header among titles and notes."""

import hashlib
import json
import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from epivsi._credentials import without_credentials
from epivsi.errors import InputError
from epivsi.regions._options import ReadOptions
from epivsi.regions._repair import Repair
from epivsi.regions.tables import _headers as headers
from epivsi.regions.tables._cells import Cells, Table, cell_text
from epivsi.regions.tables._delimited import from_text
from epivsi.regions.tables._sources import Source, check_size, check_whole, fetch, unpack
from epivsi.regions.tables._text import to_utf8
from epivsi.regions.tables._workbooks import from_workbook

_WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_VALUE_BYTES = 8  # of a number, once it is unpacked


def read_table(source: Source, options: ReadOptions) -> Table:
    """The table in a CSV-like file, a workbook, Parquet, JSON or a DataFrame."""
    if isinstance(source, pd.DataFrame):
        table = _from_frame(source, "the DataFrame", [])
        digest = hashlib.sha256(repr(table.header).encode())
        for column in table.columns:
            digest.update(column.codes.tobytes() + column.texts.str.cat(sep="\n").encode())
    else:
        repairs: list[Repair] = []
        path, sheet = _split_sheet(str(source))
        data = fetch(path, options, repairs)
        digest = hashlib.sha256(data)
        label = without_credentials(path)
        data = unpack(data, label, options)
        if data.startswith(_WORKBOOK_MARKS):
            table = from_workbook(data, without_credentials(str(source)), sheet, options, repairs)
        else:
            table = _from_bytes(data, label, options, repairs)
    return headers.trimmed(replace(table, sha256=digest.hexdigest()))


def _split_sheet(source: str) -> tuple[str, str | None]:
    """`book.xlsx#Deaths` names one sheet of a workbook."""
    named = re.fullmatch(r"(.+\.(?:xls[xmb]?|ods))#([^/]+)", source, re.IGNORECASE)
    return (named[1], named[2]) if named else (source, None)


def _from_bytes(data: bytes, label: str, options: ReadOptions, repairs: list[Repair]) -> Table:
    if data.startswith(b"PAR1"):
        return _from_parquet(data, label, options, repairs)
    if re.search(rb"^%PDF|^\x89PNG|\0\0\0\0\0", data[:200]):
        raise InputError(f"{label} is not a table. Give CSV, TSV, a workbook, Parquet or JSON.")
    data = to_utf8(data, label, options, repairs)
    start = data[:1000].lstrip().lower()
    if start.startswith((b"<!doctype", b"<html", b"<?xml", b"version https://git-lfs")):
        raise InputError(f"{label} is a web page or a pointer, not a table. Fetch the raw file.")
    if re.match(rb'\{\s*"|\[\s*\{', start):
        return _from_json(data, label, options, repairs)
    return from_text(data, label, options, repairs)


def _from_frame(frame: pd.DataFrame, label: str, repairs: list[Repair]) -> Table:
    if frame.columns.nlevels > 1:
        raise InputError(f"{label} has several levels of column names. Stack all but one.")
    headers.check_width(frame.shape[1], label)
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
        texts = _checked_parquet(file, label, options)
        # Read as dictionaries, a long text that every row repeats is held once.
        file = parquet.ParquetFile(pa.BufferReader(data), read_dictionary=texts)
        batches, size = [], 0
        for batch in file.iter_batches(use_threads=False):
            check_size(size := size + batch.nbytes, label, options)
            batches.append(batch)
        table = pa.Table.from_batches(batches, file.schema_arrow)
        nested = [field.name for field in table.schema if pa.types.is_nested(field.type)]
        return _from_frame(table.drop_columns(nested).to_pandas(), label, repairs)
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"{label} is damaged Parquet ({error}). Export it again.") from None


def _checked_parquet(file: Any, label: str, options: ReadOptions) -> list[str]:
    """The columns that are stored as dictionaries of texts, if the values fit the size limit."""
    headers.check_width(file.metadata.num_columns, label)
    size, texts = 0, set()
    for group in map(file.metadata.row_group, range(file.metadata.num_row_groups)):
        for i in range(group.num_columns):
            chunk, width = group.column(i), max(file.schema.column(i).length, _VALUE_BYTES)
            size += max(chunk.total_uncompressed_size, width * chunk.num_values)
            if chunk.physical_type == "BYTE_ARRAY" and chunk.has_dictionary_page:
                texts.add(chunk.path_in_schema)
    check_size(size, label, options)
    return sorted(texts)


def _from_json(data: bytes, label: str, options: ReadOptions, repairs: list[Repair]) -> Table:
    """A list of records, a map server's features, or the chart data of Vietnam's CDC."""
    check_whole(data, label)
    try:
        content = json.loads(data)
        if isinstance(content, dict) and "features" in content:
            content = [own.get("attributes") or own["properties"] for own in content["features"]]
        if isinstance(content, list):
            names = {name for record in content for name in record}
            check_size(_VALUE_BYTES * len(names) * len(content), label, options)
            return _from_frame(pd.DataFrame(content), label, repairs)
        series = {
            item["code"]: pd.Series(dict(item["data"])).rename(lambda ms: ms // 86_400_000)
            for item in content["report"]
        }
        cases = series["local_case"].add(series["cl_case"], fill_value=0)
        frame = pd.DataFrame({"new_cases": cases, "new_deaths": series["death_case"]})
        frame.index = pd.to_datetime(frame.index, unit="D").rename("date")
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
        raise InputError(f"{label} is not a JSON list of records. Save it as CSV.") from None
    return _from_frame(frame, label, repairs)
