"""New counts summed over time, and a region's parts summed into one series."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from epivsi._types import Array
from epivsi.errors import InputError
from epivsi.regions._repair import Repair
from epivsi.regions._reports import NEGLIGIBLE, from_totals
from epivsi.regions.layouts._panel import Panel, carried_forward
from epivsi.regions.layouts._periods import leaves_out_zeros


def cumulative(panel: Panel, names: tuple[str, ...]) -> Panel:
    """The series under their bare `names`, with new counts summed over time."""
    values, periods = {}, {}
    for name in names:
        total, new, level = (panel.values.get(f"{k}_{name}") for k in ("total", "new", "level"))
        if new is not None:
            given = ~np.isnan(new)
            periods[name] = panel.periods[f"new_{name}"]
            if total is not None and (given.any(axis=0) & ~np.isnan(total).all(axis=0)).any():
                raise InputError(
                    f"{panel.label} give both new and cumulative {name} for one region. Use one."
                )
            begun = np.logical_or.accumulate(given, axis=0)
            going = np.logical_or.accumulate(given[::-1], axis=0)[::-1]
            known = given.any(axis=1)[:, None] & begun & going
            summed = np.where(known, np.nancumsum(new, axis=0), np.nan)
            if total is not None:
                periods[name] = np.maximum(periods[name], _periods_of_totals(panel.dates, total))
            total = summed if total is None else np.fmax(total, summed)
        if (found := total if level is None else level) is not None:
            values[name] = found
    levels = frozenset(name for name in names if f"level_{name}" in panel.values)
    return replace(panel, values=values, periods=periods, levels=levels)


def new_counts(panel: Panel, name: str) -> Array:
    """A series that was summed over time as it was given, with NaN where it was not."""
    new = np.diff(np.nan_to_num(carried_forward(panel.values[name])), axis=0, prepend=0)
    return np.where(panel.periods[name] > 0, new, np.nan)


def with_proven_zeros(panel: Panel, whole: int, repairs: list[Repair]) -> Panel:
    """In a file that writes no zeros, blanks are zeros where the others make up the total."""
    values, periods, parts = (
        dict(panel.values),
        dict(panel.periods),
        panel.of_kind("region", "unplaced"),
    )
    for name in panel.periods:
        new = new_counts(panel, name)
        zeros = np.zeros(new.shape, dtype=bool)
        zeros[:, parts] = np.isnan(new[:, parts])
        zeros &= (np.nansum(new[:, parts], axis=1) == new[:, whole])[:, None]
        if zeros.any() and leaves_out_zeros([new[:, parts]]):
            values[name] = np.where(zeros, np.nancumsum(new, axis=0), values[name])
            periods[name] = np.where(zeros, periods[name][:, [whole]], periods[name])
            message = f"Took {zeros.sum():,} blank(s) of {name} for zeros, as the total shows."
            repairs.append(Repair("gap", message, count=int(zeros.sum())))
    return replace(panel, values=values, periods=periods)


def _periods_of_totals(dates: Array, totals: Array) -> Array:
    rows = from_totals(totals).periods
    return (dates[:, None] - dates[np.arange(len(dates))[:, None] - rows]).astype(np.int16)


def summed_parts(panel: Panel, repairs: list[Repair]) -> Panel:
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
            held = np.nan_to_num(carried_forward(values[:, columns]))
            whole.values[name][:, k] = np.where(given, held.sum(axis=1), np.nan)
            if name in panel.periods:
                periods, sizes = panel.periods[name][:, columns], np.abs(held[-1])
                complete = (periods == 0) @ sizes <= NEGLIGIBLE * sizes.sum()
                whole.periods[name][:, k] = np.where(complete, periods.max(axis=1), 0)
    return replace(whole, places=tuple(replace(place, part="") for place in whole.places))
