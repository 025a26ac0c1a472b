"""One series' published forecast from one origin, as arrays from which paths are drawn."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from epivsi._types import Array
from epivsi.forecast._samples import sample_paths


@dataclass(frozen=True)
class Outlook:
    """Arrays are (weeks, locations, ...).

    Attributes:
        past: The weeks up to `origin` as they were then known, completed for late reports.
        quantiles: Of the weeks ahead, at `LEVELS`.
        ranks: The order of the model's own paths, if it has any.
        persons: Each location's population.
    """

    origin: pd.Timestamp
    past: Array
    quantiles: Array
    ranks: Array | None
    persons: Array

    @property
    def ends_ahead(self) -> pd.DatetimeIndex:
        return pd.date_range(self.origin, periods=len(self.quantiles) + 1, freq="7D")[1:]

    def scaled(self, factors: Array) -> Self:
        """With each location's counts multiplied by its factor."""
        return replace(self, past=self.past * factors, quantiles=self.quantiles * factors[:, None])

    def paths(self, count: int) -> Array:
        return sample_paths(self.quantiles, self.ranks, count)

    def season(
        self, first: pd.Timestamp, last: pd.Timestamp, count: int
    ) -> tuple[pd.DatetimeIndex, Array]:
        """The weeks that end from `first` to `last`, and paths through them, reported or ahead."""
        paths = np.concatenate([self.past[..., None].repeat(count, axis=-1), self.paths(count)])
        ends = pd.date_range(end=self.ends_ahead[-1], periods=len(paths), freq="7D")
        within = (ends >= first) & (ends <= last)
        return ends[within], paths[within]
