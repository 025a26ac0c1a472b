"""A table as it was written, before its cells are given a meaning."""

from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta
from typing import Any, Self

import numpy as np
import pandas as pd
import pyarrow as pa

from epivsi._types import Array
from epivsi.errors import InputError
from epivsi.regions._repair import Repair


@dataclass(frozen=True)
class Cells:
    """A column as its distinct texts and a code for each row, so that a text is parsed once.

    `typed` marks texts that were stored as numbers, whose point is surely a decimal point.
    """

    codes: Array
    texts: pd.Index
    typed: Array

    @classmethod
    def of(cls, values: Iterable[Any]) -> Self:
        """From a column of a workbook or a DataFrame."""
        series = values if isinstance(values, pd.Series) else pd.Series(list(values), dtype=object)
        try:
            codes, distinct = pd.factorize(series, use_na_sentinel=False)
        except TypeError:  # Lists and the like cannot be hashed.
            codes, distinct = pd.factorize(series.map(str))
        if isinstance(distinct.dtype, np.dtype) and distinct.dtype.kind in "iuf":
            texts = pa.array(distinct, from_pandas=True).cast(pa.string()).fill_null("")
            return cls(codes.astype(np.int32), text_index(texts), np.ones(len(texts), dtype=bool))
        texts = text_index(pa.array([cell_text(value) for value in distinct], pa.string()))
        typed = np.array([not isinstance(value, str) for value in distinct], dtype=bool)
        return cls(codes.astype(np.int32), texts, typed)

    @classmethod
    def joined(cls, columns: Sequence["Cells"]) -> Self:
        """`columns` end to end."""
        starts = np.cumsum([0] + [len(column.texts) for column in columns], dtype=np.int32)
        texts = columns[0].texts.append([column.texts for column in columns[1:]])
        codes = np.concatenate([c.codes + s for c, s in zip(columns, starts[:-1], strict=True)])
        return cls(codes, texts, np.concatenate([column.typed for column in columns]))

    def take(self, rows: Array) -> Self:
        """Only `rows`, and only the texts that they use."""
        codes = self.codes[rows]
        used = np.bincount(codes, minlength=len(self.texts)) > 0
        renumbered = np.cumsum(used, dtype=np.int32) - 1
        return type(self)(renumbered[codes], self.texts[used], self.typed[used])

    def rows_where(self, test: Callable[[str], object]) -> Array:
        """For each row, whether its text passes `test`."""
        return np.array([bool(test(text)) for text in self.texts.tolist()], bool)[self.codes]

    def filled(self) -> Array:
        return np.asarray(self.texts != "", dtype=bool)[self.codes]

    def text(self, row: int) -> str:
        return str(self.texts[self.codes[row]])

    def first_row(self, marked: Array) -> int:
        """The first row that has one of the `marked` texts."""
        return int(np.argmax(marked[self.codes]))


@dataclass(frozen=True)
class Table:
    """`lines` are the rows' places in the file; `repairs` grows as the table is interpreted.

    `titles` are the lines above the header, and `units` has each column's if a row gives them.
    """

    label: str
    header: list[str]
    columns: list[Cells]
    lines: Array
    repairs: list[Repair]
    delimiter: str | None = None
    titles: tuple[str, ...] = ()
    units: tuple[str, ...] = ()
    sha256: str = ""

    def take(self, rows: Array) -> Self:
        if rows.all():
            return self
        if not rows.any():
            raise InputError(f"{self.label} has a header but no rows of data. Export it again.")
        return replace(self, columns=[c.take(rows) for c in self.columns], lines=self.lines[rows])

    def with_columns(self, kept: Sequence[int]) -> Self:
        header, columns = [self.header[i] for i in kept], [self.columns[i] for i in kept]
        units = tuple(self.units[i] for i in kept) if self.units else ()
        return replace(self, header=header, columns=columns, units=units)

    def without_columns(self, spent: Collection[int | None]) -> Self:
        return self.with_columns([i for i in range(len(self.header)) if i not in spent])

    def with_constant(self, name: str, text: str) -> Self:
        cells = replace(Cells.of([text]), codes=np.zeros(len(self.lines), dtype=np.int32))
        units = (*self.units, "") if self.units else ()
        return replace(
            self, header=[*self.header, name], columns=[*self.columns, cells], units=units
        )

    def melted(
        self, columns: Sequence[int], key: str, labels: list[str], value: str, kept: Any = True
    ) -> Self:
        """A row for each filled cell of `columns`, with its column's label under `key`.

        `kept`, shaped (columns, rows), may leave out further cells.
        """
        rest, rows = self.without_columns(columns), len(self.lines)
        tiled = [replace(cells, codes=np.tile(cells.codes, len(columns))) for cells in rest.columns]
        keys, values = Cells.of(labels), Cells.joined([self.columns[i] for i in columns])
        long = replace(
            self,
            header=[*rest.header, key, value],
            columns=[*tiled, replace(keys, codes=keys.codes.repeat(rows)), values],
            lines=np.tile(self.lines, len(columns)),
            units=(),
        )
        return long.take(values.filled() & np.ravel(kept))

    def quietly(self) -> Self:
        """The table for a trial, whose notes are not kept."""
        return replace(self, repairs=[])

    def without(self, rows: Array, kind: str, what: str) -> Self:
        """The table less `rows`, which are reported as being `what`."""
        if rows.any():
            row = int(np.argmax(rows))
            start = ", ".join(filter(None, (column.text(row) for column in self.columns[:5])))
            self.note(
                kind,
                f"left out {rows.sum():,} row(s) {what}, the first at {self.line(row)} "
                f"({start[:70]})",
                int(rows.sum()),
            )
        return self.take(~rows)

    def note(self, kind: str, message: str, count: int = 1) -> None:
        name = self.label.replace("\\", "/").rsplit("/", 1)[-1]
        self.repairs.append(Repair(kind, f"{name}: {message}.", count=count))

    def line(self, row: int) -> str:
        return f"{'line' if self.delimiter else 'row'} {self.lines[row]}"

    def place(self, row: int, column: int) -> str:
        """Where a cell is, for messages."""
        return f"{self.label}, {self.line(row)}, column {self.header[column]!r}"


def text_index(texts: pa.Array) -> pd.Index:
    return pd.Index(pd.arrays.ArrowStringArray(texts.cast(pa.large_string())))


def cell_text(value: Any) -> str:
    if isinstance(value, str):
        return value.strip().encode(errors="replace").decode()
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return ""
    if isinstance(value, datetime) and value.utcoffset() == timedelta(0) and value.hour:
        return value.isoformat()  # It may be the next day where it was counted.
    if isinstance(value, date):
        return value.isoformat()[:10]
    if isinstance(value, pd.Period):
        return cell_text(value.end_time)
    return str(value).removesuffix(".0")
