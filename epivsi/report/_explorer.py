"""The data behind the region explorer, which templates/explorer.js draws."""

import base64
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from epivsi.report._outlines import svg_map

if TYPE_CHECKING:
    from geopandas import GeoDataFrame

_COLUMNS = ("value", "observed", "lower", "upper", "inner_lower", "inner_upper")
_MOST_NUMBERS = 2_000_000  # 10.7 MB as text
_FEWEST_DATES = 30


@dataclass(frozen=True, eq=False)
class Chart:
    """One quantity against time. If it is known by region, it is also on the map.

    Attributes:
        title: Its name.
        table: `date, region, value`, and any of `observed`, `lower` and `upper`, and a 50%
            interval's `inner_lower` and `inner_upper`. The region `all` is the whole domain.
        unit: "persons" can also be mapped for each 100,000 people.
        group: The heading that it shares with other charts.
        line: What `value` is called.
        band: What `lower` to `upper` is called.
        threshold: A level that matters, such as 1 for a reproduction number.
    """

    title: str
    table: pd.DataFrame
    _: KW_ONLY
    unit: str = "persons"
    group: str = ""
    line: str = "fitted"
    band: str = "90% interval"
    threshold: float | None = None


def explorer_data(
    charts: Sequence[Chart],
    names: Mapping[str, str],
    boundaries: "GeoDataFrame | None",
    population: Mapping[str, float],
    notes: Mapping[str, str],
    date: pd.Timestamp | None,
) -> dict[str, Any]:
    """Everything in JSON's types. The regions' dates are thinned to fit; the whole's never are."""
    split = [_split(chart.table) for chart in charts]
    regional = [parts for _, parts in split if len(parts)]
    ids = pd.Index(sorted({region for parts in regional for region in parts["region"].unique()}))
    if not regional:
        boundaries = None
    elif boundaries is not None:
        ids = boundaries.index.append(ids.difference(boundaries.index))
    dates, stride = _thinned(regional, len(ids))
    return {
        "regions": [
            {"id": region, "name": name, "persons": float(population.get(region, 0))}
            for region, name in zip(ids, _labels(ids, names), strict=True)
        ],
        "notes": [notes.get(region, "") for region in ids],
        "map": None if boundaries is None else svg_map(boundaries),
        "stride": stride,
        "day": None if date is None else _days(pd.DatetimeIndex([date]))[0],
        "charts": [
            {key: value for key, value in vars(chart).items() if key != "table"}
            | {
                "whole": _packed(whole, pd.Index(["all"])),
                "parts": _packed(parts[parts["date"].isin(dates)], ids),
            }
            for chart, (whole, parts) in zip(charts, split, strict=True)
        ],
    }


def _split(table: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    whole = table["region"] == "all"
    empty = [name for name in _COLUMNS if name in table and table[name].isna().all()]
    return table[whole].drop(columns=empty), table[~whole].drop(columns=empty)


def _thinned(tables: list[pd.DataFrame], regions: int) -> tuple[list[pd.Timestamp], int]:
    """Every `stride`-th date, counting back from the last."""
    dates = sorted({date for table in tables for date in table["date"].unique()})
    numbers = regions * sum(t["date"].nunique() * t.columns.isin(_COLUMNS).sum() for t in tables)
    stride = int(max(min(-(-numbers // _MOST_NUMBERS), len(dates) // _FEWEST_DATES), 1))
    return dates[::-stride], stride


def _packed(table: pd.DataFrame, ids: pd.Index) -> dict[str, Any] | None:
    """Each column as regions by days of little-endian float32, in base64."""
    if table.empty:
        return None
    day, dates = pd.factorize(table["date"], sort=True)
    code, regions = pd.factorize(table["region"])
    row, columns = ids.get_indexer(regions)[code], {}
    for name in table.columns.intersection(_COLUMNS):
        grid = np.full((len(ids), len(dates)), np.nan, "<f4")
        with np.errstate(over="ignore"):
            grid[row, day] = table[name].to_numpy(float)
        columns[name] = base64.b64encode(grid.tobytes()).decode()
    return {"days": _days(dates), "columns": columns}


def _days(dates: pd.DatetimeIndex) -> list[int]:
    return dates.to_numpy("datetime64[D]").astype(int).tolist()


def _labels(ids: pd.Index, names: Mapping[str, str]) -> list[str]:
    """Names, with the id added where two regions share one."""
    plain = [names.get(region) or region for region in ids]
    uses = Counter(plain)
    return [f"{name} ({i})" if uses[name] > 1 else name for name, i in zip(plain, ids, strict=True)]
