"""How far a fit is from the data."""

import numpy as np
import pandas as pd


def error_table(fitted: pd.DataFrame) -> pd.DataFrame:
    """Two errors for each observed compartment, as fractions.

    `total_rmse_over_range` is the RMSE of the whole domain's series over its observed range.
    `region_error` is sum|fitted - observed| / sum|observed| over region-days.
    """
    seen = fitted.dropna(subset="observed")
    whole = seen["region"] == "all"
    parts = seen if whole.all() else seen[~whole]
    totals = (seen[whole] if whole.any() else seen).groupby(["compartment", "date"], sort=False)
    rmse = rmse_over_range(totals[["observed", "fitted"]].sum().reset_index(), ["compartment"])
    gap, size = (
        values.abs().groupby(parts["compartment"], sort=False).sum()
        for values in (parts["fitted"] - parts["observed"], parts["observed"])
    )
    errors = {"total_rmse_over_range": rmse, "region_error": gap / size.replace(0, np.nan)}
    return pd.DataFrame(errors, list(gap.index), dtype=float)


def rmse_over_range(fitted: pd.DataFrame, keys: list[str]) -> pd.Series:
    """For each series that the columns `keys` tell apart."""
    squares = (fitted["fitted"] - fitted["observed"]) ** 2
    groups = fitted.assign(square=squares).dropna(subset="observed").groupby(keys, sort=False)
    ranges = groups["observed"].max() - groups["observed"].min()
    return np.sqrt(groups["square"].mean()) / ranges.replace(0, np.nan)
