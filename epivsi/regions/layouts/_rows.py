"""Choosing a table's rows by `--where`, and counting those of a line list."""

import re
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from epivsi._types import Array
from epivsi.errors import InputError
from epivsi.regions._names import bare_id, fold, name_key, nearest
from epivsi.regions._options import ReadOptions
from epivsi.regions._repair import listing
from epivsi.regions.layouts._labels import combinations, row_places
from epivsi.regions.tables._cells import Cells, Table
from epivsi.regions.tables._numbers import is_numeric, parse_numbers
from epivsi.regions.tables._vocabulary import chosen_column, column_named, find_column, squash

_PERSON_ID = re.compile(r"(case|patient|person|record)(id|no|number|num)|idde?caso")
_PERSON = re.compile(r"id|age|sex|gender|outcome")
_PERSON_FACTS = re.compile(r"(?!.*(count|cases|number|total)).*\b(age|id|lat|lon|long|zip)\b.*")
_NO_CASE = re.compile(
    r"not? (a )?case|non ?case|discarded( case)?|ruled out|descartad[oa]|kein fall|non cas|infirme"
)
_DOUBTFUL_CASE = re.compile(r"negativ[eo]?|negatif|excluded|duplicate|withdrawn|rejected|invalid")
_FEW_CLASSES = 12  # texts in a column that classifies the cases


def rows_where(table: Table, options: ReadOptions, *, strict: bool) -> Table:
    """The rows that `--where` keeps. Unless `strict`, a condition that none meets is ignored."""
    for name, wanted in options.where.items():
        if (column := column_named(table, name)) is None:
            continue
        cells, values = table.columns[column], {wanted, *wanted.split("|")}
        kept = cells.rows_where(values.__contains__)
        if not kept.any() or "|" in wanted:
            loose = set(map(_loose, values))
            kept = np.array([_loose(text) in loose for text in cells.texts.tolist()])[cells.codes]
        if kept.any():
            table = table.without(~kept, "where", f"whose {table.header[column]} is not {wanted}")
        elif strict:
            texts = cells.texts[:2000].tolist()
            raise InputError(
                f"--where {name}={wanted}: no row of {table.label} has that. Its nearest values "
                f"are {listing(map(repr, nearest(wanted, texts) or texts), 12)}."
            )
    return table


def _loose(text: str) -> str:
    """Spellings of a word are one value, but `<5`, `5` and `5+` are three."""
    if bare_id(text).isdigit() or not any(map(str.isdigit, text)):
        return name_key(text)
    return "".join(text.split()).casefold()


def without_discarded(table: Table, columns: Iterable[int], options: ReadOptions) -> Table:
    """Without the rows that one of `columns` calls no case. `--where` on it overrules that."""
    chosen = {column_named(table, name) for name in options.where}
    for i in [
        i for i in columns if i not in chosen and len(table.columns[i].texts) <= _FEW_CLASSES
    ]:
        name, rows = table.header[i], table.columns[i].rows_where
        if (doubtful := rows(lambda text: _DOUBTFUL_CASE.fullmatch(fold(text)))).any():
            text = table.columns[i].text(int(np.argmax(doubtful)))
            message = f"counted {doubtful.sum():,} row(s) whose {name} is {text!r}; see --where"
            table.note("implausible", message, int(doubtful.sum()))
        discarded = rows(lambda text: _NO_CASE.fullmatch(fold(text)))
        table = table.without(discarded, "discarded", f"whose {name} says that they are no case")
    return table


def describes_persons(table: Table) -> bool:
    names = map(squash, table.header)
    return any(_PERSON_ID.fullmatch(name) or _PERSON.fullmatch(name) for name in names)


def is_yes_or_no(cells: Cells) -> bool:
    """Whether a column has only ones and zeros, but for a last row that may total them."""
    plain = re.compile(r"[01](\.0)?|\D*").fullmatch
    return len(cells.texts) < 8 and bool(cells.rows_where(plain)[:-1].all())


def is_line_list(table: Table, date: int, options: ReadOptions) -> bool:
    """Whether a table describes persons, and has no figures that could be counts."""
    if not describes_persons(table):
        return False
    labels = {find_column(table, role, options) for role in ("fips", "code", "region", "county")}
    # Beside each person's own id, ones and zeros say whether that person died, or had a fever.
    each = any(_PERSON_ID.fullmatch(squash(name)) for name in table.header)
    return not any(
        is_numeric(cells) and not (each and is_yes_or_no(cells))
        for i, (name, cells) in enumerate(zip(table.header, table.columns, strict=True))
        if i not in (date, *labels)
        and not (_PERSON_ID.fullmatch(squash(name)) or _PERSON_FACTS.fullmatch(fold(name)))
    )


def counted(
    table: Table, date: int, name: str, weights: dict[str, int], options: ReadOptions
) -> Table:
    """A line list as new counts by date and place, with the date first.

    `weights` are columns that say how many a row is of each series. Without one for `name`, if
    that is given, each row is one of it.
    """
    table = without_discarded(table, range(len(table.header)), options)
    undated = table.columns[date].rows_where(lambda text: not any(map(str.isdigit, text)))
    ids = [i for i, head in enumerate(table.header) if _PERSON_ID.fullmatch(squash(head))]
    row_id = column_named(table, "id")
    if row_id is not None and 2 * len(table.columns[row_id].texts) > len(table.lines):
        ids.append(row_id)  # It numbers the persons, not their regions.
    for i in ids[:1]:
        if repeats := int(table.columns[i].filled().sum() - (table.columns[i].texts != "").sum()):
            table.note("duplicates", f"counted {repeats:,} row(s) whose {table.header[i]} repeats")
    labels = row_places(table, options, skip=[date, *ids, *weights.values()])[2]
    report = chosen_column(table, "report_date", options)
    kept = [date, *labels, *([] if report is None else [report])]
    table = table.with_columns([*kept, *weights.values()])
    table = table.without(undated, "undated", "without a date")
    codes, rows = combinations(table, range(len(kept)))
    sums = {f"new_{name}": np.bincount(codes)} if name else {}
    if weights:
        numbers = parse_numbers(table, range(len(kept), len(table.header)), options, persons=True)
        if column_named(table, "AnzahlFall") is not None:
            numbers = numbers.clip(min=0)  # The RKI lists withdrawn cases, which no longer count.
        sums |= {
            f"new_{series}": np.bincount(codes, np.nan_to_num(own))
            for series, own in zip(weights, numbers, strict=True)
        }
    what = f"counted each row as one of {name}" if name else "added up its rows"
    what += f", and added up {listing(table.header[len(kept) :])}" * bool(name and weights)
    table.note("line_list", f"{what}, on the day in {table.header[0]!r}", len(codes))
    return replace(
        table,
        header=[*table.header[: len(kept)], *sums],
        columns=[*(c.take(rows) for c in table.columns[: len(kept)]), *map(_cells, sums.values())],
        lines=table.lines[rows],
    )


def _cells(numbers: Array) -> Cells:
    return Cells.of(pd.Series(numbers))
