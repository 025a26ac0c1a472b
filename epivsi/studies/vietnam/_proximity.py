"""The social proximity to cases of Kuchler, Russel and Stroebel, as the thesis uses it."""

import pandas as pd

from epivsi.errors import InputError

CONNECTEDNESS = ["user_loc", "fr_loc", "scaled_sci"]


def social_proximity(
    connectedness: pd.DataFrame, cases: pd.DataFrame, population: pd.Series
) -> pd.DataFrame:
    """SPC_it = sum_j (cases per 10,000)_jt SCI_ij / sum_h SCI_ih, as dates by regions.

    Args:
        connectedness: The Social Connectedness Index, as `user_loc, fr_loc, scaled_sci`. A pair
            that is absent has no ties.
        cases: Dates by regions.
        population: Persons, by region.
    """
    if missing := [name for name in CONNECTEDNESS if name not in connectedness]:
        raise InputError(f"The connectedness table needs the column {missing[0]!r}.")
    ties = pd.to_numeric(connectedness["scaled_sci"], errors="coerce")
    if not (ties >= 0).all() or connectedness.duplicated(CONNECTEDNESS[:2]).any():
        raise InputError("The connectedness table needs one number, 0 or more, for each pair.")
    index = ties.groupby([connectedness["user_loc"], connectedness["fr_loc"]]).sum().unstack()
    rates = (1e4 * cases / population.where(population > 0)).reindex(columns=index.columns)
    if (lacking := rates.isna().any()).any():
        raise InputError(
            f"{lacking.idxmax()!r} is in the connectedness table, but lacks cases or a population. "
            "Add them, or remove its rows."
        )
    return rates @ index.div(index.sum(axis=1), axis=0).fillna(0.0).T
