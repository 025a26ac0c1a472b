"""A table's own sums over time: a column of them beside its dates, or a row without a date."""

import numpy as np

from epivsi._types import Array
from epivsi.errors import InputError
from epivsi.regions._options import ReadOptions
from epivsi.regions._repair import listing
from epivsi.regions.layouts._records import Records
from epivsi.regions.places._words import kind_of
from epivsi.regions.tables._cells import Table
from epivsi.regions.tables._numbers import parse_numbers


def total_row(table: Table, date: int) -> Table | None:
    """The one row without a date that calls itself a total."""
    undated = table.columns[date].rows_where(lambda text: not any(map(str.isdigit, text)))
    rows = [
        row
        for row in np.flatnonzero(undated)[:100].tolist()
        if any(kind_of(cells.text(row)) == "total" for cells in table.columns[:5])
    ]
    return table.take(np.arange(len(undated)) == rows[0]) if len(rows) == 1 else None


def adds_up_over_time(records: Records, row: Table | None, options: ReadOptions) -> bool:
    """Whether the table's totals are sums over its dates. If they fit no reading, say so."""
    table, verdicts = records.table, []
    for name in records.sources:
        try:
            found = (
                _by_column(records, name, row, options) if row else _by_row(records, name, options)
            )
        except InputError:  # A total that is no number proves nothing.
            continue
        if found is None:
            continue
        labels, stated, added, last = found
        given = ~np.isnan(stated)
        fits = [np.isclose(own, stated, rtol=1e-9)[given] for own in (added, last)]
        if not any(own.all() for own in fits):
            read = added if fits[0].sum() >= fits[1].sum() else last
            off = np.flatnonzero(given & ~np.isclose(read, stated, rtol=1e-9))
            gaps = (f"{labels[i]} has {read[i]:,.10g}, not {stated[i]:,.10g}" for i in off)
            table.note(
                "unreconciled", f"against the file's own totals, {listing(gaps, 3)}", len(off)
            )
        verdicts.append(fits[0].all() and not fits[1].all())
    return bool(verdicts) and all(verdicts)


# What each total is of, the total, the sum over all dates, and that on the last date.
type _Comparison = tuple[list[str], Array, Array, Array]


def _by_row(records: Records, name: str, options: ReadOptions) -> _Comparison | None:
    table, columns = records.table, records.sources[name]
    totals = [i for i in records.spare if kind_of(table.header[i]) == "total"]
    if len(totals) != 1 or len(columns) < 2 or records.day[0] == records.day[len(table.lines)]:
        return None
    [stated] = parse_numbers(table.quietly(), totals, options, persons=True)
    grid = np.nan_to_num(records.values[name]).reshape(len(columns), -1)
    last = grid[np.argmax(records.day[:: len(table.lines)])]
    return [table.line(row) for row in range(len(last))], stated, grid.sum(axis=0), last


def _by_column(records: Records, name: str, row: Table, options: ReadOptions) -> _Comparison:
    columns = records.sources[name]
    stated = parse_numbers(row.quietly(), columns, options, persons=True)[:, 0]
    values = np.nan_to_num(records.values[name])
    if len(columns) == 1:  # Rows for the whole would count everyone twice.
        parts = np.array([place.kind != "total" for place in records.places])
        values = values * (parts | ~parts.any())[records.place]
    added, last = (
        own.reshape(len(columns), -1).sum(axis=1)
        for own in (values, values * (records.day == len(records.dates) - 1))
    )
    return [f"the column {row.header[i]!r}" for i in columns], stated, added, last
