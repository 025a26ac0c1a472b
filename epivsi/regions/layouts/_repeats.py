"""Several rows for one date and place."""

import re

import numpy as np

from epivsi._types import Array
from epivsi.errors import InputError
from epivsi.regions._advice import RefusalError, Remedy
from epivsi.regions._names import fold
from epivsi.regions._repair import listing
from epivsi.regions.layouts._records import Records
from epivsi.regions.layouts._rows import describes_persons
from epivsi.regions.places._places import ALL
from epivsi.regions.places._words import kind_of
from epivsi.regions.tables._cells import Table
from epivsi.regions.tables._dates import looks_like_date
from epivsi.regions.tables._numbers import is_numeric

# Columns that divide people among their rows. Rows that differ in any other may hold the same
# people twice, so adding them up is never proposed.
_STRATA = re.compile(
    r"\b(age|ages|agegroup|agegrp|ageband|sex|sexe|sexo|sesso|gender|geschlecht|geslacht|race"
    r"|ethnicity|alter\w*|edad|idade|eta|leeftijd\w*|age\d+|stratum|strata)\b"
)
_SEX_OR_AGE = re.compile(
    r"[mfwk]|(fe)?males?|(wo)?men"
    r"|\D{0,6}(\d\d?\D{0,2}[-_\u2013]\D?\d\d?|\d\d? ?\+|[<>]=? ?\d\d?)\D*"
)
_KINDS = re.compile(
    r"pathogen|disease|virus|variant|indicator|metric|measure|source|type|status|unit|target|signal"
)


def settle_repeats(records: Records, name: str, cell: Array, largest: Array, repeats: int) -> None:
    """Copies count once; of a few differing totals the larger stands. Else it is an error."""
    table, numbers = records.table, records.values[name]
    given = ~np.isnan(numbers)
    differ = given & (numbers != largest)
    shared = given & (np.bincount(cell[given], minlength=cell.max() + 1)[cell] > 1)
    first = int(np.argmax(differ if differ.any() else shared))
    twins = np.flatnonzero((cell == cell[first]) & given & ~differ)
    second = int(twins[twins != first][0])
    a, b = sorted(k % len(table.lines) for k in (first, second))
    telling = [
        i
        for i in records.spare
        if table.header[i] and table.columns[i].text(a) != table.columns[i].text(b)
    ]
    telling.sort(key=lambda i: (is_numeric(table.columns[i]), len(table.columns[i].texts)))
    shown, place = (
        name.removeprefix("total_").removeprefix("level_").replace("_", " "),
        records.places[records.place[first]],
    )
    few = repeats <= max(1, 0.05 * given.sum())
    # Equal new counts may well be different people.
    if not differ.any() and (not name.startswith("new_") or (few and not telling)):
        table.note("duplicates", f"{repeats:,} repeated value(s) of {shown} count once", repeats)
        return
    clash = (
        f"{table.line(a)} and {table.line(b)} give {shown} of {numbers[first]:.10g} and "
        f"{numbers[second]:.10g} for {'' if place.id == ALL else f'{place} on '}"
        f"{records.dates[records.day[first]]}"
    )
    if name.startswith("total_") and few and len(records.dates) > 2:
        table.note("duplicates", f"{clash}; kept the larger in each such pair", int(differ.sum()))
        return
    raise _refusal(records, f"{table.label}: {clash}.", telling, a)


def _refusal(records: Records, clash: str, telling: list[int], row: int) -> InputError:
    """With the flags that would tell apart rows that differ in the `telling` columns."""
    table, [(series, values)] = records.table, records.values.items()
    otherwise = "name the regions' column with --column region=NAME"
    outcomes = not series.endswith("cases") and np.isin(np.nan_to_num(values), (0, 1)).all()
    if outcomes and describes_persons(table):
        return RefusalError.of(clash, [Remedy({"line_list": True}, "if each row is a case")])
    if not telling:
        return InputError(f"{clash} Correct one, or {otherwise}.")
    strata = [i for i in telling if _divides_people(table, i)]
    # Other figures differ too, but they do not say what a row is about.
    others = [i for i in telling if i not in strata and not is_numeric(table.columns[i])]
    differing = listing((repr(table.header[i]) for i in strata + others or telling), 3)
    clash += f" They differ in {differing}."
    if strata:
        names = tuple(table.header[i] for i in strata)
        return RefusalError.of(clash, [Remedy({"sum_over": names}, "to count each person once")])
    column = (others or telling)[0]
    cells, name = table.columns[column], table.header[column]
    otherwise += ", or keep one kind of row with --where COLUMN=VALUE"
    if looks_like_date(cells.text(row)):
        added = Remedy({"column": {"report_date": name}}, "if that is the day of report")
        return RefusalError.of(clash, [added], otherwise)
    if not others:
        return RefusalError.of(clash, [], otherwise)
    # A finer region lies in one place, where a kind of row is found in them all.
    pairs = np.unique(records.place[: len(cells.codes)] * np.int64(len(cells.texts)) + cells.codes)
    if len(pairs) == len(cells.texts) and not _KINDS.search(fold(name)):
        remedy = Remedy({"column": {"region": name}}, "if that column names regions")
    else:
        choices = listing(map(repr, cells.texts[:50]), 4)
        remedy = Remedy({"where": {name: cells.text(row)}}, f"to keep one of {choices}")
    return RefusalError.of(clash, [remedy], otherwise)


def _divides_people(table: Table, column: int) -> bool:
    """By its heading, or by values that are sexes or bands of age in any language."""
    texts = [t for t in table.columns[column].texts[:30].tolist() if kind_of(t) == "region"]
    known = sum(bool(_SEX_OR_AGE.fullmatch(text.casefold())) for text in texts)
    return bool(_STRATA.search(fold(table.header[column]))) or known >= max(2, len(texts) - 1)
