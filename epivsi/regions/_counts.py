"""Counts as read: cumulative and tidy, but neither repaired nor smoothed."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import PurePath
from typing import NamedTuple

import numpy as np
import pandas as pd

from epivsi._types import Array
from epivsi.errors import InputError
from epivsi.regions import _us
from epivsi.regions._cells import Table
from epivsi.regions._count_columns import count_records
from epivsi.regions._layouts import Records
from epivsi.regions._names import nearest
from epivsi.regions._options import COUNT_ROLES, DEFAULTS, QUANTITIES, ReadOptions
from epivsi.regions._panel import Panel, carried_forward, merge, tabulate
from epivsi.regions._places import ALL, Place
from epivsi.regions._population import population_in
from epivsi.regions._repair import Repair, listing
from epivsi.regions._sources import Source, Sources, named_sources
from epivsi.regions._tables import read_table
from epivsi.regions._totals import mark_totals, selected
from epivsi.regions._vocabulary import count_role, find_column, squash


@dataclass(frozen=True, eq=False, repr=False)
class Counts:
    """What `read_counts` found.

    Attributes:
        repairs: What was left out, joined or assumed while reading.
        inputs: Each source's SHA-256.
        population: By region, if the files carry one.
    """

    _panel: Panel
    repairs: tuple[Repair, ...]
    inputs: dict[str, str]
    population: pd.Series | None

    @cached_property
    def table(self) -> pd.DataFrame:
        """`date, region, cases, deaths[, recovered]`, cumulative and sorted; NA where not given."""
        return self._tidy("region")

    @property
    def unplaced(self) -> pd.DataFrame:
        """The prison, unassigned and out-of-state rows, in the form of `table`."""
        return self._tidy("unplaced")

    @property
    def names(self) -> dict[str, str]:
        """Each region's id and display name."""
        return {place.id: place.name for place in self._panel.places if place.kind == "region"}

    def _tidy(self, kind: str) -> pd.DataFrame:
        panel = self._panel.take(self._panel.of_kind(kind))
        day, place = np.nonzero(~np.all([np.isnan(v) for v in panel.values.values()], axis=0))
        columns = {
            "date": panel.dates.astype("datetime64[s]")[day],
            "region": pd.Index([p.id for p in panel.places], dtype=str).take(place),
        }
        for name in QUANTITIES:
            if name in panel.values:
                columns[name] = _whole_if_so(panel.values[name][day, place])
            elif name != "recovered":
                columns[name] = _whole_if_so(np.full(len(day), np.nan))
        return pd.DataFrame(columns, copy=False)

    def __repr__(self) -> str:
        dates = self._panel.dates
        quantities = ", ".join(self._panel.values)
        return f"Counts({quantities}; {len(self.names)} regions, {dates[0]} to {dates[-1]})"


def read_counts(sources: Sources, options: ReadOptions = DEFAULTS) -> Counts:
    """Read cases, deaths and recoveries from paths, URLs or DataFrames.

    A path may say what it holds, as in `deaths=FILE`.
    """
    return read_quantities(sources, options, None)


def read_quantities(sources: Sources, options: ReadOptions, only: str | None) -> Counts:
    """`read_counts`, where `only` names the quantity of every source that does not say."""
    files = [_read_file(source, prefix, only, options) for prefix, source in named_sources(sources)]
    repairs = [repair for file in files for repair in file.repairs]
    if only is None:
        repairs += _unmet_columns(files, options)
    panel = merge(_named_by_file([file.panel for file in files]), options)
    panel = _summed_parts(_cumulative(panel), repairs)
    places = mark_totals(panel.places, np.concatenate([_sample(v) for v in panel.values.values()]))
    panel = replace(panel, places=tuple(places))
    panel = panel.take(sorted(range(len(places)), key=lambda i: places[i].id))
    inputs = {file.source or f"DataFrame {i}": file.sha256 for i, file in enumerate(files, 1)}
    population = next((file.population for file in files if file.population is not None), None)
    counts = Counts(panel, tuple(dict.fromkeys(repairs)), inputs, population)
    return reselected(counts, options) if only is None else counts


def reselected(counts: Counts, options: ReadOptions) -> Counts:
    """`counts` narrowed to `options.select`, with a fresh report of what is left out."""
    panel = counts._panel
    panel = replace(panel, places=tuple(selected(panel.places, options.select, panel.label)))
    if not panel.of_kind("region"):
        raise InputError(
            f"{panel.label} gives no region, only {listing(panel.places)}. Check --select, or pass "
            "--column region=NAME."
        )
    return replace(counts, _panel=panel, repairs=_replaced(counts.repairs, _report_places(panel)))


def _replaced(old: Iterable[Repair], new: Iterable[Repair]) -> tuple[Repair, ...]:
    kept = [repair for repair in old if repair.kind not in ("unplaced", "unselected")]
    return tuple(dict.fromkeys([*kept, *new]))


class _File(NamedTuple):
    source: str
    sha256: str
    panel: Panel
    population: pd.Series | None
    repairs: list[Repair]
    # The names that --column could mean.
    names: list[str]


def _read_file(source: Source, prefix: str | None, only: str | None, options: ReadOptions) -> _File:
    quantity = count_role(prefix) if prefix else only
    if prefix and quantity not in QUANTITIES:
        raise InputError(f"{prefix}={source}: write cases=, deaths= or recovered= before a file.")
    table = read_table(source, options)
    records = count_records(table, quantity, options)
    if prefix:
        wanted = {role: v for role, v in records.values.items() if role.endswith(str(quantity))}
        records = replace(records, values=wanted)
    panel = tabulate(records, options)
    _report_blanks(records, options)
    _check_cumulative(panel, table, options, quantity)
    variable = find_column(table, "variable", options)
    names = table.header + (
        [] if variable is None else table.columns[variable].texts[:200].tolist()
    )
    path = "" if isinstance(source, pd.DataFrame) else table.label
    return _File(path, table.sha256, panel, population_in(records, options), table.repairs, names)


def _unmet_columns(files: list[_File], options: ReadOptions) -> Iterable[Repair]:
    """A mistyped `--column` must not fall back on a usual name unnoticed."""
    names = [name for file in files for name in file.names]
    for role, given in options.columns.items():
        met = {squash(name) for name in (given, *given.split("|"))} & set(map(squash, names))
        if met or role in ("population", "group") or "recovered" in role:
            continue
        message = (
            f"--column {role}={given}: no counts file has that column. The nearest are "
            f"{listing(nearest(given, names) or names, 12)}."
        )
        if role in COUNT_ROLES:
            raise InputError(message)
        yield Repair("columns", message)


def _whole_if_so(values: Array) -> Array | pd.arrays.IntegerArray:
    missing = np.isnan(values)
    filled = np.where(missing, 0, values)
    if (filled != np.rint(filled)).any() or (np.abs(filled) > 2**53).any():
        return values
    whole = filled.astype(np.int64)
    return pd.arrays.IntegerArray(whole, missing) if missing.any() else whole


def _sample(values: Array) -> Array:
    """Enough dates, up to the last, to tell a total from a region."""
    return np.nan_to_num(carried_forward(values)[:: -max(1, len(values) // 40)])


def _report_blanks(records: Records, options: ReadOptions) -> None:
    table = records.table
    if find_column(table, "variable", options) in (None, *records.spare):
        for name, values in records.values.items():
            if blanks := int(np.isnan(values).sum()):
                line = table.line(int(np.argmax(np.isnan(values))) % len(table.lines))
                what = name.partition("_")[2]
                table.note("blank", f"{blanks:,} cell(s) of {what} are blank, from {line}", blanks)


def _check_cumulative(panel: Panel, table: Table, options: ReadOptions, only: str | None) -> None:
    """New counts taken for cumulative ones, or the reverse, would spoil every result."""
    name = next(n for q in (only or "", *QUANTITIES) for n in panel.values if q and q in n)
    quantity = name.partition("_")[2]
    values = np.nan_to_num(carried_forward(panel.values[name][:, panel.of_kind("region") or [0]]))
    steps = np.diff(values, axis=0)
    falls, changes = np.count_nonzero(steps < 0), np.count_nonzero(steps)
    if name.startswith("new_"):
        if options.daily and changes >= 20 and falls <= 0.02 * changes:
            table.note("cumulative", f"{quantity} hardly ever fall; check that --daily is right")
        return
    peaks = np.maximum.accumulate(values, axis=0).sum()
    lost = 1 - values.sum() / peaks if peaks > 0 else 0
    if falls >= max(3, 0.2 * changes) and lost > 0.2 and f"total_{quantity}" not in options.columns:
        raise InputError(
            f"{table.label}: {quantity} fall in {falls:,} of {changes:,} changes, so they are not "
            f"cumulative. Pass --daily if they are new counts, or --column total_{quantity}=NAME "
            "to insist."
        )
    if falls >= max(2, 0.2 * changes):
        table.note("cumulative", f"{quantity} often fall; if they are new counts, pass --daily")


def _named_by_file(panels: list[Panel]) -> list[Panel]:
    """Files of one unnamed series each, for the same dates, are regions named after the files."""
    single = [panel for panel in panels if {place.id for place in panel.places} == {ALL}]
    if not any(
        a.values.keys() & b.values.keys() and len(np.intersect1d(a.dates, b.dates)) > 1
        for i, a in enumerate(single)
        for b in single[:i]
    ):
        return panels
    return [_named_after_file(p) if any(p is one for one in single) else p for p in panels]


def _named_after_file(panel: Panel) -> Panel:
    stem = PurePath(panel.label).name.partition(".")[0]
    return replace(panel, places=tuple(replace(p, id=stem, name=stem) for p in panel.places))


def _cumulative(panel: Panel) -> Panel:
    """New counts summed over time. A region with no row on a date had nothing new."""
    values = {}
    for name in QUANTITIES:
        total, new = (panel.values.get(f"{kind}_{name}") for kind in ("total", "new"))
        if new is not None:
            given = ~np.isnan(new)
            if total is not None and (given.any(axis=0) & ~np.isnan(total).all(axis=0)).any():
                raise InputError(
                    f"{panel.label} give both new and cumulative {name} for one region. Use one."
                )
            summed = np.where(given.any(axis=1)[:, None], np.nancumsum(new, axis=0), np.nan)
            summed[:, ~given.any(axis=0)] = np.nan
            total = summed if total is None else np.fmax(total, summed)
        if total is not None:
            values[name] = total
    return replace(panel, values=values)


def _summed_parts(panel: Panel, repairs: list[Repair]) -> Panel:
    """One column for each id: a city with its county, probable cases with confirmed ones."""
    parts = defaultdict(list)
    for i, place in enumerate(panel.places):
        parts[place.id].append(i)
    whole = panel.take([columns[0] for columns in parts.values()])
    for k, columns in enumerate(parts.values()):
        for city in {panel.places[i].part.partition("\n")[0] for i in columns} - {""}:
            place = whole.places[k]
            repairs.append(Repair("joined", f"{city} is counted in {place}.", place.id))
        for name, values in panel.values.items() if len(columns) > 1 else ():
            given = ~np.isnan(values[:, columns]).all(axis=1)
            summed = np.nansum(carried_forward(values[:, columns]), axis=1)
            whole.values[name][:, k] = np.where(given, summed, np.nan)
    return replace(whole, places=tuple(replace(place, part="") for place in whole.places))


def _report_places(panel: Panel) -> Iterable[Repair]:
    if unplaced := panel.of_kind("unplaced"):
        rest = panel.take(unplaced)
        last = {name: np.nansum(carried_forward(v)[-1]) for name, v in rest.values.items()}
        yield Repair(
            "unplaced",
            f"Left out rows that belong to no region ({listing(p.name for p in rest.places)}): "
            f"{', '.join(f'{n:,.0f} {name}' for name, n in last.items())} by {panel.dates[-1]}.",
            count=len(unplaced),
        )
    for kind, why in (("total", "that total other rows"), ("unselected", "not selected")):
        if places := [panel.places[i] for i in panel.of_kind(kind)]:
            message = f"Left out {len(places):,} series {why}: {listing(places)}."
            yield Repair(kind, message, count=len(places))
    for place in panel.places:
        if _is_unknown_county(place) and (state := _us.state_named(place.parents[0])):
            near = listing(nearest(place.name, _us.county_names(state))) or "none"
            message = f"{place.name} is no county of {state.name} (nearest: {near}); kept by name."
            yield Repair("unmatched", message, place.id)


def _is_unknown_county(place: Place) -> bool:
    in_state = place.kind == "region" and place.parents[1:] == (_us.NATION,)
    return in_state and not place.is_county and place.id not in _us.JOINT_AREAS
