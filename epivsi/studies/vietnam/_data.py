"""The ten locations: counts and covariates as trailing weekly means, and the thesis's dates."""

import json
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from epivsi._types import Array
from epivsi.studies._ude_shared import read_columns, unreadable
from epivsi.studies.vietnam._proximity import CONNECTEDNESS, social_proximity

TRAINING_DAYS, HORIZON = 48, 28
SERIES = ["deaths", "new cases", "total cases"]
_MOVEMENT = {
    "all_day_bing_tiles_visited_relative_change": "movement",
    "all_day_ratio_single_tile_users": "staying",
}
# In the table of errors, in the covariate files, and for a province its file and its own name.
_NAMES = {
    "Vietnam": ("vietnam", "vietnam"),
    "Ho Chi Minh city": ("hcm", "hcm-city", "HoChiMinh", "Hồ Chí Minh city"),
    "Binh Duong": ("binhduong", "binh-duong", "BinhDuong", "Bình Dương"),
    "Dong Nai": ("dongnai", "dong-nai", "DongNai", "Đồng Nai"),
    "Long An": ("longan", "long-an", "LongAn", "Long An"),
    "United States": ("unitedstates", "united-states"),
    "Los Angeles, California": ("losangeles_ca", "los-angeles-CA"),
    "Cook, Illinois": ("cook_il", "cook-county-IL"),
    "Harris, Texas": ("harris_tx", "harris-county-TX"),
    "Maricopa, Arizona": ("maricopa_az", "maricopa-county-AZ"),
}


@dataclass(frozen=True)
class Location:
    """`table` has the `SERIES` and the covariates, from the first day of training.

    `history` has the new cases of every week up to the last day of training.
    """

    name: str
    population: float
    table: pd.DataFrame
    history: Array


def read_locations(data: Path) -> list[Location]:
    folder = data / "vietnam_thesis"
    path, sizes = folder / "thesis_setup.csv", ["S(0)", "E(0)", "I(0)", "R(0)"]
    setup = read_columns(path, ["Location", "First train date", *sizes]).set_index("Location")
    if set(setup.index) != set(_NAMES):
        raise unreadable(path, "its locations are not the thesis's ten")
    proximity, locations = _proximity(folder), []
    for name, row in setup.iterrows():
        _, place, *province = _NAMES[str(name)]
        path = folder / "covid19model" / f"movement-range-{place}.csv"
        movement = read_columns(path, list(_MOVEMENT), "ds")[list(_MOVEMENT)]
        table = read_series(folder, str(name)).join(movement.rename(columns=_MOVEMENT))
        if province:
            table["proximity"] = proximity.get(province[1])
        days = pd.date_range(row["First train date"], periods=TRAINING_DAYS + HORIZON)
        table = table.astype(float).rolling(7).mean()
        history = 7 * table["new cases"][: days[TRAINING_DAYS - 1]].dropna().to_numpy()[::-7][::-1]
        table = table.reindex(days)
        if (gaps := table.isna().any()).any():
            raise unreadable(folder, f"{name} lacks {gaps.idxmax()} on some of its days")
        locations.append(Location(str(name), float(row[sizes].sum()), table, history.clip(0.0)))
    return locations


def read_series(folder: Path, name: str) -> pd.DataFrame:
    """The `SERIES` day by day, as reported."""
    _, place, *province = _NAMES[name]
    if province:
        total, deaths = _province(folder / "vncdc" / f"{province[0]}.json")
    else:
        path = folder / "covid19model" / f"timeseries-covid19-combined-{place}.csv"
        table = read_columns(path, ["confirmed_total", "deaths_total"], "date")
        total, deaths = table["confirmed_total"], table["deaths_total"]
    return pd.DataFrame(dict(zip(SERIES, (deaths, total.diff(), total), strict=True)))


def thesis_errors(data: Path) -> pd.DataFrame:
    """`model, location, horizon, metric`, and a column for each of the `SERIES`."""
    columns = ["model", "location", "horizon", "metric", *SERIES]
    table = read_columns(data / "vietnam_thesis" / "thesis_forecast_errors.csv", columns)[columns]
    models = {"fb1": "movement", "fb2": "movement and proximity"}
    return table.replace({"location": {v[0]: k for k, v in _NAMES.items()}, "model": models})


def _province(path: Path) -> tuple[pd.Series, pd.Series]:
    try:
        report = json.loads(path.read_text(encoding="utf-8"))["report"]
        daily = pd.DataFrame({series["code"]: dict(series["data"]) for series in report})
        totals = daily.groupby(pd.to_datetime(daily.index, unit="ms").normalize()).sum().cumsum()
        return totals["local_case"] + totals["cl_case"], totals["death_case"]
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise unreadable(path, error) from None


def _proximity(folder: Path) -> pd.DataFrame:
    """From a connectedness table if there is one; the thesis published only the index."""
    if not (folder / "connectedness.csv").exists():
        return read_columns(
            folder / "covid19model" / "social-proximity-to-cases-vn-provinces.csv", index="date"
        )
    path = folder / "covid19model" / "average-population-vn-provinces.csv"
    return social_proximity(
        read_columns(folder / "connectedness.csv", CONNECTEDNESS),
        read_columns(
            folder / "vnexpress" / "timeseries-vietnam-provinces-confirmed.csv", index="date"
        ),
        read_columns(path, ["NAME_1", "AVGPOPULATION"]).set_index("NAME_1")["AVGPOPULATION"],
    )
