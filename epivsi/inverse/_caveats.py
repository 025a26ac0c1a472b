"""What qualifies a result, in sentences."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from epivsi.inverse._search import OUT_OF_TIME
from epivsi.inverse._selection import Selection
from epivsi.inverse._unknowns import Scalar

_ENDINGS = {
    "stalled": "The search stalled: it foresaw a better fit, but no step gave one. The estimates "
    "may not be the best. Centre the unknowns nearer the truth, or smooth any switch in the form.",
    "exhausted": "The search was still moving when its rounds ran out, so the estimates may not be "
    "the best. Centre the unknowns nearer the truth, or give the priors' sd and range.",
    OUT_OF_TIME: "The search reached its time limit, so the estimates are provisional. Run it "
    "again with the same checkpoint= to go on.",
}
_UNINFORMED = 0.9  # of the prior's SD
_CONFLICT = 3.0  # prior SDs from the centre
# Residuals this much wider than the noise, or this alike, make intervals too narrow by about half.
_TOO_WIDE, _TOO_ALIKE = 1.5, 0.4
_CHANCE = 4.0  # standard errors, beyond which a pattern is no accident


def caveats(
    selection: Selection, tables: list[pd.DataFrame], names: dict[Any, str], written: list[str]
) -> Iterator[str]:
    """Collective. `written` has the data's expressions as text."""
    fit, status, _, error = selection.outcome
    curvature: Any = fit.curvature
    posterior: Any = fit.posterior
    if status in _ENDINGS:
        yield _ENDINGS[status]
    elif error.excess > 1:
        yield (
            f"The time step is too long: halving it moves the result by {error.bias:.2g} SDs. Give "
            "a shorter step=, or leave it out."
        )
    if not curvature.exact:
        yield f"The data inform over {len(curvature.S)} directions, so the SDs are too wide."
    for name in sorted(selection.doubtful):
        yield f"The verdict on the term {name} rests on a search that did not converge."
    prior = posterior.prior
    for unknown, part, rows in zip(
        prior.layout.unknowns, prior.parts, prior.layout.slices, strict=True
    ):
        if unknown in selection.if_present:
            continue
        name = names[unknown]
        if (
            isinstance(unknown, Scalar)
            and abs(fit.point.x - prior.mean)[rows][0] > _CONFLICT * part.sd
        ):
            yield f"{name} is far from its prior's centre, which holds it back. Widen its sd."
        if (curvature.sds[rows] > _UNINFORMED * part.sd).all():
            yield f"The data say little about {name} alone: its interval is nearly the prior's."
    for data, table, text in zip(posterior.forward.data, tables, written, strict=True):
        if "residual" in table:
            yield from _of_residuals(f"{data.kind} of {text}", table, data.sd is not None)


def _of_residuals(name: str, table: pd.DataFrame, known: bool) -> Iterator[str]:
    table = table.dropna(subset="residual")
    residuals, chance = table["residual"].to_numpy(), _CHANCE / np.sqrt(len(table))
    width = np.sqrt(np.mean(residuals**2))
    if known and width > max(_TOO_WIDE, 1 + chance / np.sqrt(2)):
        yield (
            f"The fit is poor: {name} scatter {width:.2g} times as much as their sd allows, so "
            "the intervals are too narrow. The form may lack a term, or the sd may be too small."
        )
    elif (alike := _likeness(table)) > max(_TOO_ALIKE, chance):
        yield (
            f"The residuals of {name} are alike (neighbours correlate by {alike:.2f}), so "
            "the intervals are too narrow. The form may lack a term, a Scalar may have to vary, or "
            "the mesh may be too coarse."
        )


def _likeness(table: pd.DataFrame) -> float:
    """Of each residual with the next at its place; or if places are seen once, with the nearest."""
    place = [name for name in ("x", "y", "z", "region") if name in table]
    time = [name for name in ("t", "start") if name in table][:1]
    ordered = table.sort_values(time, kind="stable") if time else table
    own, other = ordered["residual"], ordered.groupby(place)["residual"].shift()
    if other.notna().mean() < 0.5:
        if "region" in place or len(table) < 2:
            return 0.0
        points = ordered[place].to_numpy(float)
        near = KDTree(points).query(points, 2)[1]
        other = own.to_numpy()[np.where(near[:, 0] == np.arange(len(near)), near[:, 1], near[:, 0])]
    return float(np.nanmean(own * other) / (np.mean(own**2) or 1.0))
