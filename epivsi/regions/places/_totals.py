"""Totals and subtotals that stand among the regions."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace

import numpy as np

from epivsi._types import Array
from epivsi.regions.places import _us
from epivsi.regions.places._arithmetic import SURE, Tally
from epivsi.regions.places._matching import parent_key
from epivsi.regions.places._places import Place
from epivsi.regions.places._selection import is_among

TOO_NEAR = 0.02  # a share by which unrelated sums hardly ever differ so little, date by date
_SPAN = math.log(1 / TOO_NEAR)  # a smaller member of a tier would be lost in that margin


def mark_totals(places: Sequence[Place], tally: Tally, keep: Sequence[str] = ()) -> list[Place]:
    """`places`, in the file's order, with the totals marked; those in `keep` are regions."""
    kept = {i for i, place in enumerate(places) if is_among(place, keep)}
    places = [replace(p, kind="region") if i in kept else p for i, p in enumerate(places)]
    if not any(place.kind == "region" for place in places):
        return [replace(p, kind="region") if p.kind == "total" else p for p in places]
    totals = _parents(places, tally.running.sum(axis=0))
    rest = [i for i, place in enumerate(places) if place.kind == "region" and i not in totals]
    if len(rest) > 2 and not all(places[i].is_county for i in rest):
        unplaced = [i for i, place in enumerate(places) if place.kind == "unplaced"]
        totals |= {i for i in _sums(places, tally, rest, unplaced) if not places[i].is_county}
    return [replace(p, kind="total") if i in totals - kept else p for i, p in enumerate(places)]


def _parents(places: Sequence[Place], sizes: Array) -> set[int]:
    """Places that others lie in, unless listed apart from them, as Denmark is from Greenland."""
    children = defaultdict(list)
    for i, place in enumerate(places):
        for level in range(len(place.parents)):
            children[tuple(map(parent_key, place.parents[level:]))].append(i)
    totals = set()
    for i, place in enumerate(places):
        inside = children.get(tuple(map(parent_key, (place.name, *place.parents))), [])
        if place.kind == "region" and any(places[j].kind == "region" for j in inside):
            american = _us.NATION in (place.id, *place.parents)
            if american or sizes[inside].sum() >= 0.5 * sizes[i]:
                totals.add(i)
    return totals


def _sums(places: Sequence[Place], tally: Tally, rest: list[int], unplaced: list[int]) -> set[int]:
    """Those of `rest` that their numbers show to be sums."""
    if len(tally.values) == 1:
        return {rest[i] for i in sums_of_figures(tally.sizes[rest])}
    largest = max(rest, key=lambda i: tally.sizes[i])

    def without(found: set[int]) -> list[int]:
        return [i for i in rest if i != largest and i not in found]

    others = without(set())
    if any(tally.is_exact(largest, own) for own in (others, others + unplaced)):
        return {largest}
    found = _by_code(places, tally, rest)
    found |= {i for i, run in _runs(tally.sizes, rest) if len(run) > 1 and tally.is_exact(i, run)}
    found |= tally.subtotals([i for i in rest + unplaced if i not in found]) - {*unplaced}
    if too_few_dates(tally, rest) and not _is_sum(tally, largest, without(found), unplaced):
        # A whole tier may show where its subtotals do not.
        tier = _upper_tier(places, tally, others, unplaced)
        found |= tier or _upper_tier(places, tally, rest, unplaced)
    if found:  # Where there are tiers, a region that is alone in its group appears in two.
        for same in tally.twins([i for i in rest if i not in found]):
            found |= set(same) - {region_among(places, same, {*found, largest})}
    return found | {largest} if _is_sum(tally, largest, without(found), unplaced) else found


def region_among(places: Sequence[Place], twins: list[int], totals: Collection[int]) -> int:
    """Of a region and its groups of one, the region: its id is written like the other regions'."""
    skipped = {*totals, *twins}
    others = (p for i, p in enumerate(places) if p.kind == "region" and i not in skipped)
    forms = Counter(map(_form, others))
    return max(reversed(twins), key=lambda i: (forms[_form(places[i])], _depth(places[i])))


def too_few_dates(tally: Tally, regions: list[int]) -> bool:
    """With fewer equations than unknowns, the search for subtotals may miss some."""
    return len(tally.values) < len(regions)


def _form(place: Place) -> str:
    """`DE21H` -> `AA00A`, and any name -> `a`."""
    return (
        "a" if re.search("[a-z]", place.id) else re.sub(r"\d", "0", re.sub("[A-Z]", "A", place.id))
    )


def _depth(place: Place) -> int:
    return 0 if place.id == place.name and not place.id.isdigit() else len(place.id)


def _is_sum(tally: Tally, whole: int, parts: list[int], unplaced: list[int]) -> bool:
    choices = [parts, parts + unplaced] if unplaced else [parts]
    return int(np.count_nonzero(tally.sizes[parts])) > 1 and any(
        tally.is_exact(whole, own) or tally.log_chance([whole], own) < SURE for own in choices
    )


def _by_code(places: Sequence[Place], tally: Tally, rest: list[int]) -> set[int]:
    """Places whose code begins those of others that add up to them: 09 or 09000 over 09162."""
    codes = {i: places[i].id for i in rest if re.fullmatch(r"[A-Z\d.-]+", places[i].id)}
    below = defaultdict(list)
    for i, code in codes.items():
        for size in range(1, len(code)):
            below[code[:size]].append(i)
    found: set[int] = set()
    for i in sorted(codes, key=lambda i: -len(codes[i].rstrip("0"))):
        code = codes[i].zfill(2)
        padded = {code[:size] for size in range(2, len(code) - 1) if not code[size:].strip("0")}
        for stem in {codes[i], code, *padded}:
            parts = [j for j in below.get(stem, ()) if j != i and j not in found]
            near = parts and tally.gap([i], parts) <= TOO_NEAR and len(parts) > 1
            if near or _is_sum(tally, i, parts, []):
                found.add(i)
    return found


def _upper_tier(
    places: Sequence[Place], tally: Tally, rest: list[int], unplaced: list[int]
) -> set[int]:
    """The fewer of two sets with one sum, told apart by order, size or length of code."""

    def first_half(order: list[int]) -> list[int]:
        sums = np.cumsum(tally.sizes[order])
        return order[: int(np.argmin(np.abs(2 * sums - sums[-1]))) + 1]

    sets = [first_half(rest), first_half(sorted(rest, key=lambda i: -tally.sizes[i]))]
    sets += [[i for i in rest if _depth(places[i]) == n] for n in {_depth(places[i]) for i in rest}]
    for one in sets:
        upper, lower = sorted((one, sorted(set(rest) - set(one))), key=len)
        # One large subtotal would carry any few regions with it.
        even = (
            1 < len(upper) < len(lower) and np.ptp(np.log1p(tally.sizes[upper].clip(min=0))) < _SPAN
        )
        if even and any(
            tally.gap(upper, own) <= TOO_NEAR
            and tally.log_chance(upper, own) + math.log(len(rest)) < SURE
            for own in (lower, lower + unplaced)
        ):
            return set(upper)
    return set()


def _runs(sizes: Array, columns: list[int]) -> Iterable[tuple[int, list[int]]]:
    """Each column whose size is that of a run beside it, with that run."""
    for order in (columns, columns[::-1]):
        own = sizes[order]
        running = np.cumsum(own)
        # The run that follows a subtotal ends where the running sum has gained as much again.
        ends = np.searchsorted(running, running + own * (1 - 1e-4)).clip(max=len(order) - 1)
        for k in np.flatnonzero(np.isclose(running[ends] - running, own, rtol=1e-4) & (own > 0)):
            yield order[k], [i for i in order[k + 1 : ends[k] + 1] if sizes[i]]


def sums_of_figures(sizes: Array) -> set[int]:
    """One number can equal a sum by chance, so subtotals must cover the whole table."""
    columns, largest = list(range(len(sizes))), int(np.argmax(sizes))
    others = [i for i in columns if i != largest]
    subtotals = _tiling(sizes, others)
    regions = sizes[[i for i in others if i not in subtotals]]
    if np.count_nonzero(regions) >= 4 and np.isclose(regions.sum(), sizes[largest], rtol=1e-4):
        return {largest, *subtotals}
    return _tiling(sizes, columns)


def _tiling(sizes: Array, columns: list[int]) -> set[int]:
    runs = [(i, run) for i, run in _runs(sizes, columns) if len(run) > 1]
    for side in ([r for r in runs if r[0] < r[1][0]], [r for r in runs if r[0] > r[1][0]]):
        covered = sorted(j for i, run in side for j in (i, *run))
        if len(side) > 1 and covered == [i for i in columns if sizes[i]]:
            return {i for i, _ in side}
    return set()
