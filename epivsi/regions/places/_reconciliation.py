"""The regions that were read, against the total that their own file gives."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np

from epivsi._types import Array
from epivsi.regions._options import ReadOptions
from epivsi.regions._repair import Repair, listing
from epivsi.regions.places._arithmetic import Tally, summands
from epivsi.regions.places._matching import lies_in
from epivsi.regions.places._places import Place
from epivsi.regions.places._selection import is_among
from epivsi.regions.places._totals import region_among
from epivsi.regions.places._words import is_grand_total, kind_of

_NEARLY_ALL = 0.9  # of the regions' sum: a total that holds less may be that of only some
_FAR_OVER = 1.05  # of the total: late reports and revisions seldom explain more
_MOST_DATES, _FEWEST_DATES = 0.75, 4  # suppressed values spoil the sums of the other dates
_MOST_OUTSIDE = 0.25  # of the total: the most that regions which it leaves out may hold
_CHANCE = 0.2  # of Poisson's noise: a series that only has the gap's size misses it by more


class Reconciled(NamedTuple):
    """`whole` is the file's total, if it has one. `refusal` is why the regions cannot stand."""

    places: Sequence[Place]
    repairs: Sequence[Repair] = ()
    whole: int | None = None
    refusal: str = ""


def reconciled(places: Sequence[Place], tally: Tally, options: ReadOptions) -> Reconciled:
    """`places` without those that the total shows to count twice, and a note of any gap left."""
    wanted = [i for i, place in enumerate(places) if not is_among(place, options.exclude)]
    if not (totals := [i for i in wanted if places[i].kind == "total"]):
        return Reconciled(places)
    whole = max(totals, key=lambda i: (tally.sizes[i], _says_total(places[i])))
    ledger = _Ledger(list(places), whole, _within(places, whole, wanted), tally)
    sizes, total = np.sort(ledger.sizes[ledger.regions]), ledger.sizes[whole]
    # A row called "Statewide" that is smaller than some regions holds only the unassigned.
    grand = is_grand_total(places[whole].name) and (total >= sizes[-2:-1]).all()
    if not (len(sizes) and total > 0 and (grand or total >= _NEARLY_ALL * sizes.sum())):
        return Reconciled(places)
    if not ledger.balanced:
        ledger.restore_region()
    outside = [] if ledger.balanced else ledger.without_subtotals(options.keep)
    # A total may leave out a few territories, or one column of tests, but not most regions.
    if len(outside) > 1 and ledger.sizes[outside].sum() > _MOST_OUTSIDE * total:
        outside = []
    repairs = ledger.twins()
    for i in [i for i in outside if places[i].presumed and not places[i].parents]:
        if _says_total(places[whole]):
            ledger.mark(i, "unselected")
            outside.remove(i)
            message = (
                f"The column {places[i].name} is no part of the file's {places[whole].name}, so it "
                "is no region. If it is one, name it with --keep."
            )
            repairs.append(Repair("columns", message))
    if ledger.balanced:
        return Reconciled(ledger.places, repairs, whole)
    account = ledger.account(outside)
    over = not outside and ledger.sizes[ledger.regions].sum() > _FAR_OVER * total
    refusal = account if grand and over and not (options.keep or options.select) else ""
    return Reconciled(ledger.places, [*repairs, Repair("unreconciled", account)], whole, refusal)


class _Ledger:
    """The places `inside` the total `whole`, whose kinds are corrected until they add up to it."""

    def __init__(self, places: list[Place], whole: int, inside: list[int], tally: Tally) -> None:
        self.places, self._whole, self._inside = places, whole, inside
        new = tally.between_reports_of(whole)
        self.sizes = new.sum(axis=0)
        self._blank = np.isnan(tally.values[~np.isnan(tally.values[:, whole])])
        # A suppressed value spoils its date's sums, so such dates are used only if most have one.
        complete = ~self._blank[:, self.regions].any(axis=1)
        self._new = new[complete] if 2 * complete.sum() >= max(len(new), 2 * _FEWEST_DATES) else new

    def _of_kind(self, kind: str) -> list[int]:
        return [i for i in self._inside if self.places[i].kind == kind]

    @property
    def regions(self) -> list[int]:
        return self._of_kind("region")

    @property
    def _subtotals(self) -> list[int]:
        """Those that only their numbers show."""
        return [i for i in self._of_kind("total") if not _says_total(self.places[i])]

    def _gaps(self, counts: Array) -> list[Array]:
        """The total may or may not hold the people of no region."""
        choices = self.regions + self._of_kind("unplaced"), self.regions
        return [counts[..., own].sum(axis=-1) - counts[..., self._whole] for own in choices]

    @property
    def _gap(self) -> float:
        return min(map(float, self._gaps(self.sizes)), key=abs)

    @property
    def balanced(self) -> bool:
        return abs(self._gap) < max(0.5, 1e-6 * self.sizes[self._whole])

    def mark(self, i: int, kind: Literal["region", "total", "unselected"]) -> None:
        self.places[i] = replace(self.places[i], kind=kind)

    def restore_region(self) -> None:
        """A region that was taken for a subtotal is missed in the total."""
        shortfalls = [-gap for gap in self._gaps(self._new)]
        for i in _explaining(shortfalls, self._new, self._subtotals, single=True):
            self.mark(i, "region")

    def without_subtotals(self, keep: Sequence[str]) -> list[int]:
        """Mark the sums that explain an excess, and return the other regions that do."""
        new, free = self._new, [i for i in self.regions if not is_among(self.places[i], keep)]
        extra = _explaining(self._gaps(new), new, free)
        # A subtotal and its parts explain an excess equally well.
        for i in [i for i in free if i not in extra] if extra else ():
            parts = _explaining([new[:, i]], new, extra)
            if len(parts) > 1 or (
                parts and region_among(self.places, sorted([i, *parts]), ()) != i
            ):
                extra = [i, *(j for j in extra if j not in parts)]
        rest = [i for i in self.regions + self._of_kind("unplaced") if i not in extra]
        for i in extra:
            if not self.places[i].is_county and _explaining([new[:, i]], new, rest):
                self.mark(i, "total")
        return [i for i in extra if self.places[i].kind == "region"]

    def twins(self) -> list[Repair]:
        """Which of a region and its group of one is the region is a guess, and so is listed."""
        new, regions = self._new, [i for i in self.regions if not self.places[i].parents]
        pairs = [
            f"{self.places[j]} (not {self.places[i]})"
            for i in self._subtotals[:100]
            for j in _explaining([new[:, i]], new, regions, single=True)
        ]
        message = f"Of two with the same counts, kept {listing(pairs)}; --keep picks the other."
        return [Repair("total", message, count=len(pairs))] if pairs else []

    def account(self, outside: list[int]) -> str:
        """The gap, and what explains it."""
        gap, total, unplaced = self._gap, self.sizes[self._whole], self._of_kind("unplaced")
        if outside:
            why = f"That total leaves out {listing(self.places[i] for i in outside)}."
        elif gap < 0 and len(blanks := np.nonzero(self._blank[:, self.regions])[1]):
            names = listing(self.places[i] for i in np.take(self.regions, np.unique(blanks)))
            why = f"{len(blanks):,} value(s) are blank or absent, in {names}."
        else:
            why = "No row or column explains that."
        others = f", and rows of no region to {self.sizes[unplaced].sum():,.0f}" * bool(unplaced)
        return (
            f"The regions add up to {self.sizes[self.regions].sum():,.0f}{others}, where "
            f"{self.places[self._whole]} has {total:,.0f}: {abs(gap):,.0f} "
            f"({abs(gap) / total:.1%}) too {'many' if gap > 0 else 'few'}. {why}"
        )


def _says_total(place: Place) -> bool:
    return kind_of(place.name) == "total"


def _within(places: Sequence[Place], whole: int, columns: list[int]) -> list[int]:
    """The places that a total is about: those of its state or country, or else all."""
    others = [i for i in columns if i != whole]
    for container in (places[whole], *places[whole].containers()[:1]):
        if inside := [i for i in others if lies_in(places[i], container)]:
            return inside
    return others


def _explaining(
    gaps: list[Array], new: Array, candidates: list[int], *, single: bool = False
) -> list[int]:
    """Series whose sum is one of the `gaps`, date by date; none if there are no such."""
    for gap in gaps:
        own = [i for i in candidates if 0 < new[:, i].sum() <= 2 * gap.clip(min=0).sum()]
        if not own or len(gap) < 2:
            continue
        misses = np.abs(gap[:, None] - new[:, own])
        alone = [own[k] for k in np.lexsort((misses.sum(axis=0), (misses > 0).sum(axis=0)))[:1]]
        if _is_sum(gap, new[:, alone]):
            return alone
        rows = np.arange(len(gap))
        for _ in range(0 if single else 3):
            chosen = [own[k] for k in summands(gap[rows], new[np.ix_(rows, own)])]
            if _is_sum(gap, new[:, chosen]):
                return chosen
            # Try again without the dates that fit worst, where a value may be suppressed.
            miss = np.abs(gap - new[:, chosen].sum(axis=1))[rows]
            rows = rows[np.argsort(miss, kind="stable")[: max(int(0.9 * len(rows)), 1)]]
    return []


def _is_sum(whole: Array, parts: Array) -> bool:
    """To the digit on most dates, or else far more closely than chance allows."""
    miss, busy = np.abs(whole - parts.sum(axis=1)), (whole != 0) | parts.any(axis=1)
    if not parts.size or busy.sum() < _FEWEST_DATES:
        return bool(parts.size) and not miss.any()
    exact = np.mean(miss[busy] == 0) >= _MOST_DATES and len(np.unique(whole)) >= _FEWEST_DATES
    return bool(exact or miss.sum() <= _CHANCE * np.sqrt(np.abs(whole)).sum())
