"""Quantiles of draws that come a few at a time, and are too many to keep."""

from typing import Any

import numpy as np

from epivsi._parallel import Serial
from epivsi._types import Array

type Band = dict[str, Array]

_ROOM = 2**20  # numbers that are sorted at once


class UpperEnd:
    """The upper end of a central interval, from `pairs` of draws `like` this and their mirrors.

    A new draw lies beyond the r-th widest pair with a chance of r / (pairs + 1). So the end is the
    r-th greatest draw, for the greatest r that gives the `level`, and only r draws need be kept.
    """

    def __init__(self, like: Array, pairs: int, level: float) -> None:
        self._shape, self._rank = like.shape, max(int((pairs + 1) * (1 - level) + 1e-9), 1)
        rows = max(min(_ROOM // max(like.size, 1), 2 * pairs), 3 * self._rank)
        self._draws, self._count = np.empty((rows, like.size), like.dtype), 0

    def add(self, draws: Array) -> None:
        for draw in draws:
            if self._count == len(self._draws):
                self._thin(Serial())
            self._draws[self._count] = draw.ravel()
            self._count += 1

    def found(self, comm: Any = None) -> Array:
        """Collective: over the draws of all ranks."""
        self._thin(comm or Serial())
        return self._draws[0].reshape(self._shape).astype(float)

    def _thin(self, comm: Any) -> None:
        width = max(_ROOM // len(self._draws) // comm.size, 1)
        for start in range(0, self._draws.shape[1], width):
            cells = self._draws[:, start : start + width]
            ordered = np.concatenate(comm.allgather(cells[: self._count])).T.copy()
            ordered.sort()
            cells[: self._rank] = ordered[:, -self._rank :].T
        self._count = self._rank


def sizes(changes: Array) -> Array:
    """Where a draw rises with its change, the `UpperEnd` of these gives both of its quantiles."""
    return np.abs(changes, dtype=np.float32)


def both_sides(draws: Array) -> Array:
    """The `UpperEnd` of these has minus the draws' lower end, and their upper end."""
    return np.stack([-draws, draws], axis=1)


def band_about(value: Array, lower: Array, upper: Array) -> Band:
    """Widened to hold the mode: most draws of a sum of many skewed parts lie on one side of it."""
    defined = ~np.isnan(value)
    return {
        "value": value,
        "lower": np.where(defined, np.fmin(lower, value), np.nan),
        "upper": np.where(defined, np.fmax(upper, value), np.nan),
    }
