"""Tables with a column that says whether a row is of a nation, a region or a district."""

import re
from dataclasses import replace

import numpy as np

from epivsi._types import Array
from epivsi.regions._advice import RefusalError, Remedy
from epivsi.regions._names import fold
from epivsi.regions._repair import listing
from epivsi.regions.layouts._records import Records
from epivsi.regions.tables._numbers import is_numeric
from epivsi.regions.tables._vocabulary import squash

_TIER_COLUMN = re.compile(
    r"(area|geo|geography|geographic|geographical|region|place|location|admin|aggregation|spatial"
    r"|nuts|jurisdiction)(type|level|resolution|scale)|level|tier|granularite|granularity|maille"
    r"|sres|nivel|niveau|ebene|livello"
)
_NATION = re.compile(r"nation(al)?|country|overview|pays|pais|bund|admin ?0|world|monde")
_COMPLETE = 0.9  # a tier with this share of the largest's count covers the same people


def one_tier(records: Records) -> Records:
    """The records with the places of all tiers but the finest marked as totals."""
    table = records.table
    named = [i for i in records.spare if _TIER_COLUMN.fullmatch(squash(table.header[i]))]
    if not named or not 1 < len((cells := table.columns[named[0]]).texts) <= 12:
        return records
    tier, name = np.resize(cells.codes, len(records.day)), table.header[named[0]]
    ids, number = np.unique([place.id for place in records.places], return_inverse=True)
    present = np.zeros((len(cells.texts), len(ids)), dtype=bool)
    present[tier, number[records.place]] = True
    regions = present[:, np.unique(number[[p.kind != "unplaced" for p in records.places]])].sum(1)
    sizes = _sizes(records, tier, len(cells.texts)) * (regions > 0)
    complete = sizes >= _COMPLETE * sizes.max()
    nation = [bool(_NATION.fullmatch(fold(text))) for text in cells.texts.tolist()] & (regions == 1)
    finest = int(np.argmax(regions))
    levels = "admin" in fold(cells.texts[0]) or is_numeric(cells)
    # Kinds of place that lie side by side, as cities and counties may, are no tiers.
    if not (
        nation.any()
        or levels
        or (complete.sum() > 1 and 2 * regions[complete].min() <= regions.max())
    ):
        return records
    if not complete[finest] or np.count_nonzero(regions == regions[finest]) > 1:
        fullest = int(np.argmax(regions * complete))
        tiers = (f"{text!r} ({n:,})" for text, n in zip(cells.texts, regions, strict=True))
        raise RefusalError.of(
            f"{table.label} has regions of several tiers, which would count people twice: "
            f"{listing(tiers, 12)}.",
            [Remedy({"where": {name: cells.texts[fullest]}}, "to read one that holds everyone")],
            f'choose a tier with --where "{name}=VALUE"',
        )
    table.note("total", f"read the tier {cells.texts[finest]!r} of {name}; --where picks another")
    inside = present[finest][number]
    places = [p if inside[i] else replace(p, kind="total") for i, p in enumerate(records.places)]
    # A place that stands in several tiers is read from one.
    own = np.where(present[finest], finest, present.argmax(axis=0))[number]
    rows = tier == own[records.place]
    about = {series: rows & records.about.get(series, True) for series in records.values}
    return replace(records, places=places).only(about)


def _sizes(records: Records, tier: Array, tiers: int) -> Array:
    """Each tier's count, on the dates that all have if there are any."""
    values = next(iter(records.values.values()))
    given = ~np.isnan(values)
    cell, shape = (records.day * tiers + tier)[given], (len(records.dates), tiers)
    sums = np.bincount(cell, values[given], shape[0] * tiers).reshape(shape)
    shared = np.bincount(cell, minlength=sums.size).reshape(shape).all(axis=1)
    return sums[shared if shared.any() else slice(None)].sum(axis=0)
