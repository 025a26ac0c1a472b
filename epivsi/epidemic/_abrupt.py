"""A fitted rate as it would be had it changed at once, on the day that a scenario starts.

A fit spreads an abrupt change over the days around it, and the counts can hardly tell the two
apart. But a scenario that starts on that day scales what comes after and not what came before, so
to it the difference matters. And it is on such days, those of real measures, that scenarios start.
"""

from dataclasses import replace

import numpy as np

from epivsi._types import Array
from epivsi.epidemic.dynamics import Scaling
from epivsi.epidemic.tables._solution import Solution

_BLUR = 14  # days on either side: a cubic spline with weekly knots spreads a step at most so far
_TINY = 1e-300


def sharpening(solution: Solution, window: int) -> list[Scaling]:
    """Scalings that gather each changed rate's own rise or fall on the day of its change.

    `window` is the last day that was fitted. There are none for a rate that is level about then.
    """
    forward, found = solution.forward, []
    for change in {(s.rate, s.start): s for s in forward.scalings}.values():
        if (reach := int(min(_BLUR, change.start, window - change.start))) < 1:
            continue
        days = change.start + np.arange(-reach, reach + 1)
        rates = forward.unknowns.curve(change.rate, solution.x, days[:-1] + 0.5)
        regional = rates.shape[1] == len(change.where) and change.where.any()
        rates = np.average(rates, axis=1, weights=change.where if regional else None)
        # How far this fit spreads it is not known, so take the span that gathers the most.
        spans = (np.pad(_gathered(rates[i : 2 * reach - i]), i) for i in range(reach))
        factors = 1 + max(spans, key=lambda moved: np.abs(moved).sum()) / rates.clip(_TINY)
        # A scaling lasts, so each day's undoes that of the day before.
        steps = np.append(factors, 1.0) / np.append(1.0, factors)
        everywhere = replace(change, where=np.ones_like(change.where))
        pairs = zip(days, steps, strict=True)
        found += [replace(everywhere, start=day, factor=step) for day, step in pairs if step != 1]
    return found


def _gathered(rates: Array) -> Array:
    """Changes that bring each half towards its outer end, as far as keeps the sum of `rates`."""
    before, after = np.split(rates, 2)
    gaps = np.array([before[0] - before, after[-1] - after])
    if (sums := gaps.sum(axis=1, keepdims=True)).prod() >= 0 or rates.min() <= 0:
        return np.zeros(len(rates))
    return np.ravel(gaps * np.abs(sums).min() / np.abs(sums))
