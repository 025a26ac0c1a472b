"""FluSight's categories of change, whose bounds are in its instructions and not in tasks.json."""

import numpy as np
import pandas as pd

from epivsi._types import Array

CATEGORIES = ("large_decrease", "decrease", "stable", "increase", "large_increase")
# From each season on, for 1 to 4 weeks ahead: the changes per 100,000 persons from which the
# admissions are no longer stable, and from which their change is large.
_BOUNDS = {
    "2023-08-01": ((1.0, 2.0), (1.0, 3.0), (2.0, 4.0), (2.5, 5.0)),
    "2024-08-01": ((0.3, 1.7), (0.5, 3.0), (0.7, 4.0), (1.0, 5.0)),
}
WEEKS = 4
_FEWEST = 10  # admissions: a smaller change is stable, whatever the population


def is_rate_change(target: str, categories: list[str]) -> bool:
    return target == "wk flu hosp rate change" and set(categories) == set(CATEGORIES)


def categories_of(changes: Array, persons: Array, day: pd.Timestamp) -> Array:
    """The index in `CATEGORIES` of `changes`, (weeks, locations, draws), in the round of `day`."""
    season = max((start for start in _BOUNDS if pd.Timestamp(start) <= day), default=min(_BOUNDS))
    bounds = np.array(_BOUNDS[season])[: len(changes), None, None]
    rates = np.abs(changes) * 1e5 / persons[:, None]
    steps = (rates[..., None] >= bounds).sum(axis=-1) * (np.abs(changes) >= _FEWEST)
    return 2 + np.sign(changes).astype(int) * steps
