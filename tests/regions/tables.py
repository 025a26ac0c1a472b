"""Small simulated tables for the tests of the readers."""

import numpy as np
import pandas as pd


def tidy(regions=("Alder", "Doña Ana", "St. Clair"), days=20, seed=0, start="2020-03-01"):
    """Cumulative counts that pass a thousand, sorted as `Counts.table` is."""
    rng = np.random.default_rng(seed)
    cases = rng.integers(60, 190, (days, len(regions))).cumsum(axis=0)
    deaths = rng.integers(0, 5, (days, len(regions))).cumsum(axis=0)
    return from_arrays(regions, start, cases=cases, deaths=deaths)


def from_arrays(regions, start="2020-03-01", **series):
    days = len(next(iter(series.values())))
    index = pd.MultiIndex.from_product(
        [pd.date_range(start, periods=days), regions], names=["date", "region"]
    )
    return pd.DataFrame({name: np.ravel(a) for name, a in series.items()}, index).reset_index()


def rows(table):
    """A table as plain values, to compare without regard to dtypes."""
    plain = table.assign(date=table.date.dt.strftime("%Y-%m-%d")).astype(object)
    return plain.where(plain.notna(), None).to_numpy().tolist()


def saved(folder, content, name="counts.csv"):
    if isinstance(content, pd.DataFrame):
        content = content.to_csv(index=False)
    path = folder / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def messages(result, kind):
    return " ".join(repair.message for repair in result.repairs if repair.kind == kind)
