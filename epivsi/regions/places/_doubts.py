"""Regions that may still hold people twice, once the sure totals are left out."""

import math
from collections.abc import Sequence

from epivsi.errors import InputError
from epivsi.regions._advice import RefusalError, Remedy
from epivsi.regions._options import ReadOptions
from epivsi.regions._repair import Repair, listing
from epivsi.regions.places._arithmetic import SURE, Tally
from epivsi.regions.places._places import Place
from epivsi.regions.places._selection import is_among
from epivsi.regions.places._totals import TOO_NEAR, too_few_dates
from epivsi.regions.places._words import kind_of

_NEAR = 0.05  # a series this near the sum of all others earns at least a warning
_SUSPECT = math.log(1e-3)


def doubts(places: Sequence[Place], tally: Tally, options: ReadOptions, label: str) -> list[Repair]:
    """Stop, or warn, where the regions that remain may still hold people twice."""
    regions = [i for i, place in enumerate(places) if place.kind == "region"]
    if len(regions) < 3 or len(tally.values) < 3 or all(places[i].is_county for i in regions):
        return []
    top = max(
        (i for i, p in enumerate(places) if p.kind != "unplaced"), key=lambda i: tally.sizes[i]
    )
    others = [i for i in regions if i != top and tally.sizes[i] > 0]
    if len(others) < 2 or (top in regions and is_among(places[top], options.keep + options.select)):
        return []
    if not options.keep:
        _check_tiers(places, tally, top, others, label)
    if not (options.keep or options.exclude or any(places[i].parents for i in regions)):
        _check_subtotals(places, tally, regions, label)
    if top not in regions or (gap := tally.gap([top], others)) > _NEAR:
        return []
    fact = f"{places[top]} is within {gap:.1%} of the sum of the other {len(others):,} regions"
    name = places[top].id if places[top].id.isalnum() else repr(places[top].id)
    follows = tally.always_exceeds(top, others) or tally.log_chance([top], others) < _SUSPECT
    if follows or (gap <= TOO_NEAR and len(others) > 2):
        raise RefusalError.of(
            f"{label}: {fact}.",
            [
                Remedy({"exclude": (places[top].id,)}, "if it is their total"),
                Remedy({"keep": (places[top].id,)}, "if it is a region like them"),
            ],
        )
    message = f"{fact}. It is kept as a region; if it is their total, pass --exclude {name}."
    return [Repair("possible_total", message, places[top].id)]


def _check_tiers(
    places: Sequence[Place], tally: Tally, top: int, others: list[int], label: str
) -> None:
    """Each tier that remains adds the whole once more."""
    for tiers in (2, 3, 4):
        named = places[top].kind == "total" and tally.gap([top], others, tiers) <= TOO_NEAR
        if named or tally.log_chance([top], others, tiers) < SURE:
            large = sorted(others, key=lambda i: -tally.sizes[i])
            raise InputError(
                f"{label}: the regions add up to {tiers} times {places[top]}, so some lie within "
                f"others; the largest are {listing(places[i] for i in large)}. Keep one tier with "
                "--where COLUMN=VALUE, or leave out the others with --exclude NAME..."
            )


def _check_subtotals(places: Sequence[Place], tally: Tally, regions: list[int], label: str) -> None:
    """Subtotals that cover only some regions suggest others that were missed."""
    nearly_all = (1 - _NEAR) * tally.sizes[regions].sum()
    unnamed = [i for i, p in enumerate(places) if p.kind == "total" and kind_of(p.name) == "region"]
    found = [i for i in unnamed if tally.sizes[i] < nearly_all]
    if too_few_dates(tally, regions) and 0 < tally.sizes[found].sum() < nearly_all:
        raise InputError(
            f"{label} has subtotals among its regions ({listing(places[i] for i in found)}), and "
            "too few dates to find them all. Name every subtotal with --exclude NAME..."
        )
