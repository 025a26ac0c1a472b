"""Which of a table's columns hold cases, deaths, recoveries and the user's own series."""

import re

from epivsi.errors import InputError
from epivsi.regions._names import fold
from epivsi.regions._options import ReadOptions, count_roles
from epivsi.regions._repair import listing
from epivsi.regions.tables._cells import Table
from epivsi.regions.tables._vocabulary import (
    OTHER_SERIES,
    chosen_column,
    column_named,
    count_role,
    find_column,
    quantities_in,
    squash,
    words_of,
)

_NO_CASES = re.compile(
    r"\b(id|age|lat|latitude|lon|long|longitude|pop|population|avg|average|mean|smoothed|year|week)\b"
)


def probable_columns(table: Table, columns: dict[str, int], options: ReadOptions) -> dict[str, int]:
    """With `--probable`, the columns to add to those of confirmed cases and deaths."""
    found = {}
    for role, column in columns.items():
        name = squash(table.header[column])
        twins = [name.replace("confirmed", word) for word in ("probable", "probablecases")]
        if "confirmed" in name and (twin := column_named(table, *twins)) is not None:
            if options.probable:
                found[f"probable {role}"] = twin
            else:
                table.note("probable", f"left out {table.header[twin]!r} (--probable adds it)")
    return found


def count_columns(table: Table, options: ReadOptions) -> dict[str, int]:
    """The best column for each role. A quantity that the user names has no other column."""
    series = count_roles(options.quantities)
    chosen = {r: i for r in series if (i := chosen_column(table, r, options)) is not None}
    settled = {series[role] for role in chosen}
    taken = {chosen_column(table, role, options) for role in options.column}
    candidates: dict[str, list[int]] = {}
    for i, name in enumerate(table.header):
        role = count_role(name, options)
        if role and series[role] not in settled and i not in taken:
            candidates.setdefault(role, []).append(i)
    for role, columns in candidates.items():
        chosen[role] = columns[0] if len(columns) == 1 else _preferred(table, role, columns)
    # Of a quantity's new and cumulative columns only one is read.
    for quantity in options.quantities:
        roles = [r for r in (f"total_{quantity}", quantity, f"new_{quantity}") if r in chosen]
        roles.sort(key=lambda role: not table.columns[chosen[role]].filled().any())
        if roles[:2] == [quantity, f"new_{quantity}"]:
            chosen[f"total_{quantity}"] = chosen.pop(quantity)
            roles.remove(quantity)
            roles.insert(0, f"total_{quantity}")
        for role in roles[1:]:
            del chosen[role]
    return chosen


def _preferred(table: Table, role: str, columns: list[int]) -> int:
    """`cases` before `confirmed_cases`; two that are named alike need the user's word."""
    names = [table.header[i] for i in columns]
    plain = [i for i in columns if "confirmed" not in fold(table.header[i])]
    if len(plain) != 1:
        raise InputError(
            f"{table.label} has several columns of {role.replace('_', ' ')}: {listing(names)}. "
            f"Choose one with --column {role}=NAME, after renaming any that have one name."
        )
    table.note("columns", f"of {listing(names)} read {table.header[plain[0]]}; see --column")
    return plain[0]


def unexplained(table: Table, figures: list[int]) -> list[int]:
    """Those of the columns whose headings do not say that they hold something else than cases."""
    names = {i: " ".join(words_of(table.header[i])) for i in figures}
    return [i for i, n in names.items() if not (OTHER_SERIES.search(n) or _NO_CASES.search(n))]


def likely_case_columns(table: Table, figures: list[int]) -> list[int]:
    """Of columns of numbers with no usual name: those that mention cases, or else the only one."""
    own = unexplained(table, figures)
    names = {i: " ".join(words_of(table.header[i])) for i in own}
    mention = [i for i in own if quantities_in(names[i]) == {"cases"} or "fall" in names[i].split()]
    return mention or (own if len(own) == 1 and not quantities_in(names[own[0]]) else [])


def variable_column(table: Table, options: ReadOptions, parts: list[int]) -> int | None:
    """The column that says, row by row, which quantity the values are."""
    column = find_column(table, "variable", options)
    if column is None or column in parts:
        return None
    if count_columns(table, options) and find_column(table, "value", options) is None:
        return None
    texts = table.columns[column].texts[:200].tolist()
    return column if any(role_of_text(text, options) for text in texts) else None


def role_of_text(text: str, options: ReadOptions) -> str | None:
    roles = count_roles(options.quantities)
    chosen = {role: name for role, name in options.column.items() if role in roles}
    named = next((role for role, name in chosen.items() if squash(name) == squash(text)), None)
    return named or count_role(text, options)
