"""A fit's rates by Laplace's approximation, held against a sampler's."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from epivsi._types import Array
from epivsi.epidemic.elimination import RegionalFit, sharpened
from epivsi.epidemic.tables._rates import Rates
from epivsi.epidemic.tables._solution import drawn
from epivsi.inference import GAUSSIAN_DRAWS, Check, check

_DAYS = 5  # the window's ends, middle and quarters; neighbouring days would say the same


@dataclass(frozen=True, eq=False)
class RateCheck:
    """Collective: for each of the whole domain's rates that is estimated."""

    fit: RegionalFit
    rates: Rates
    dates: pd.DatetimeIndex

    def __call__(self, ess: int, most_draws: int, seed: int) -> Check:
        target, rates = sharpened(replace(self.fit)).target(), replace(self.rates, places=1)
        solution = drawn(self.fit, GAUSSIAN_DRAWS, seed)
        (band,), _ = solution.summaries([rates], [])
        lower, upper = (band[side][:, 0].T for side in ("lower", "upper"))
        rate, day = rows = np.nonzero(_worth_checking(lower, upper))
        labels = {"date": self.dates[day], "rate": np.array(rates.names)[rate]}
        table = pd.DataFrame(labels | {"lower": lower[rows], "upper": upper[rows]})

        def quantities(x: Array) -> Array:
            with np.errstate(all="ignore"):
                return rates.at(x[: len(solution.x)])[day, 0, rate]

        return check(target, quantities, table, ess=ess, most_draws=most_draws, seed=seed)


def _worth_checking(lower: Array, upper: Array) -> Array:
    """(rates, days): the intervals that have a width; that of a constant on the last day alone."""
    chosen = np.zeros(lower.shape, bool)
    chosen[:, np.linspace(0, lower.shape[1] - 1, _DAYS).round().astype(int)] = True
    chosen[np.isclose(upper, upper[:, :1], atol=0).all(axis=1), :-1] = False
    return chosen & np.isfinite(lower) & np.isfinite(upper) & ~np.isclose(lower, upper, 1e-9, 0)
