"""The tables of a `Fit`, as every kind of network fills them."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from epivsi._types import Array
from epivsi.results import error_table, long_table

LEVEL = 0.9
TAILS = ((1 - LEVEL) / 2, (1 + LEVEL) / 2)


def band_table(
    first_day: pd.Timestamp, regions: Sequence[str], key: str, names: Sequence[str], bands: Array
) -> pd.DataFrame:
    """`bands`, shaped (3, days, regions, names), as `date, region, <key>, value, lower, upper`."""
    dates = pd.date_range(first_day, periods=bands.shape[1], unit="s")
    columns = dict(zip(("value", "lower", "upper"), bands, strict=True))
    return long_table(dates, regions, key, names, columns)


def fitted_table(compartments: pd.DataFrame, observed: Array) -> pd.DataFrame:
    """A band table of `compartments`, beside what was `observed` (days, regions, names)."""
    fitted = compartments.rename(columns={"value": "fitted"})
    fitted.insert(3, "observed", observed.ravel())
    return fitted


def region_summaries(
    fitted: pd.DataFrame, active_rates: list[str], converged: Sequence[bool]
) -> dict[str, Any]:
    """A summary's `regions`. `converged` has an entry for the total, and then for each region."""
    groups = fitted.groupby("region", sort=False)
    return {
        str(region): {
            "active_rates": active_rates,
            "converged": flag,
            "errors": error_table(rows)["total_rmse_over_range"].to_dict(),
        }
        for flag, (region, rows) in zip(converged, groups, strict=True)
        if region != "all"
    }
