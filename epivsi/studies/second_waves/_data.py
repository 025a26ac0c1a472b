"""Weekly S, I and mobility for the thirteen regions: the authors' own, or from public files."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from epivsi._types import Array
from epivsi.nn.ude import Problem
from epivsi.studies._ude_shared import read_columns, unreadable
from epivsi.studies.second_waves._model import BEHAVIOUR, GAMMA

REGIONS = {
    "AT": "Austria",
    "BE": "Belgium",
    "DE": "Germany",
    "NL": "Netherlands",
    "IT": "Italy",
    "UK": "United Kingdom",
    "US-CA": "California",
    "US-NY": "New York",
    "US-PA": "Pennsylvania",
    "US-TX": "Texas",
    "CA-BC": "British Columbia",
    "CA-ON": "Ontario",
    "CA-QC": "Quebec",
}
EUROPE = tuple(REGIONS.values())[:6]
WEEKS = pd.date_range("2020-02-18", periods=45, freq="7D")
TRAINING_WEEKS = 22
_INFECTIONS_PER_CASE = 5
_RETAIL = "retail_and_recreation"
_GOOGLE = f"{_RETAIL}_percent_change_from_baseline"


def authors_inputs(data: Path) -> Array:
    """Regions by weeks by S, I, M."""
    path = data / "mobility" / "kuwahara_bauch_weekly.csv"
    table = read_columns(path, ["region", "S", "I", _RETAIL], "date")
    series = [table.loc[table["region"] == code, ["S", "I", _RETAIL]] for code in REGIONS]
    return np.array([_complete(part.reindex(WEEKS), path) for part in series])


def public_inputs(data: Path) -> Array:
    """The same, prepared from reported cases and Google's mobility reports."""
    path = data / "jhu_global" / "UID_ISO_FIPS_LookUp_Table.csv"
    lookup = read_columns(path, ["Combined_Key", "Population"])
    populations = lookup.set_index(lookup["Combined_Key"].str.split(",").str[0])["Population"]
    sizes = _complete(populations.reindex(REGIONS.values()), path)
    tables = [
        prepare(_cases(data, code), size).assign(M=_mobility(data, code))
        for code, size in zip(REGIONS, sizes, strict=True)
    ]
    return np.array([_complete(table.reindex(WEEKS), data) for table in tables])


def prepare(cases: pd.Series, population: float) -> pd.DataFrame:
    """S and I as fractions, from daily cumulative cases, as centred weekly means.

    I_n = (1 - gamma) I_(n-1) + 5 C_n and S_n = S_(n-1) - 5 C_n, where C is the day's new cases.
    """
    infected = _INFECTIONS_PER_CASE * cases / population
    prevalence = lfilter([1.0], [1.0, GAMMA - 1.0], np.diff(infected, prepend=0.0))
    return _weekly(pd.DataFrame({"S": 1.0 - infected, "I": prevalence}))


def pose(series: Array) -> tuple[Problem, Array]:
    """One member for each region, whose day 0 is its first week with infections; and that day."""
    onsets = (series[:, :, 1] > 0).argmax(1)
    targets = np.take_along_axis(
        series, (onsets[:, None] + np.arange(TRAINING_WEEKS))[..., None], 1
    )
    S, I, M = np.moveaxis(targets, -1, 0)
    states = np.stack([S, I, 1.0 - S - I, M], -1)
    # Mobility starts, and has always been, at its baseline: the first growth then shows R0.
    problem = Problem(BEHAVIOUR, states[:, 0] * [1, 1, 1, 0], targets, interval=7.0)
    return problem.scaled(states, centred=False), 7 * onsets


def _cases(data: Path, code: str) -> pd.Series:
    if code.startswith("US"):
        path = data / "jhu_global" / "us-states.csv"
        table = read_columns(path, ["state", "cases"], "date")
        cases = table.loc[table["state"] == REGIONS[code], "cases"]
    else:
        path = data / "jhu_global" / "time_series_covid19_confirmed_global.csv"
        table = read_columns(path, ["Province/State", "Country/Region"])
        rows = table[table["Province/State"].fillna(table["Country/Region"]) == REGIONS[code]]
        cases = rows.iloc[:, 4:].sum(min_count=1).dropna()
        cases.index = pd.to_datetime(cases.index, format="%m/%d/%y")
    if cases.empty:
        raise unreadable(path, f"it has no rows for {REGIONS[code]}")
    return cases.reindex(pd.date_range("2020-01-22", cases.index.max()), fill_value=0)


def _mobility(data: Path, code: str) -> pd.Series:
    folder, name = data / "mobility" / "reshaped", REGIONS[code]
    match code[:2]:
        case "NL":
            table = read_columns(
                folder / "owid_changes-visitors-covid.csv", ["Entity", _RETAIL], "Day"
            )
            # These are trailing weekly means already.
            return table.loc[table["Entity"] == name, _RETAIL].shift(-3) / 100
        case "UK":
            daily = read_columns(folder / "united_kingdom.csv", [_GOOGLE], "date")[_GOOGLE]
        case "US":
            table = read_columns(folder / "us_states.csv", ["state", _GOOGLE], "date")
            daily = table.loc[table["state"] == name, _GOOGLE]
        case "CA":
            table = read_columns(folder / "canada_provinces.csv", ["Measure", name])
            daily = table.loc[table["Measure"] == _GOOGLE, name]
            # Its dates have no year.
            daily.index = pd.date_range("2020-02-15", periods=len(daily))
        case _:
            path = folder.parent / f"2020_{code}_Region_Mobility_Report.csv"
            daily = read_columns(path, [_GOOGLE], "date")[_GOOGLE]
    return _weekly(daily) / 100


def _weekly[T: (pd.Series, pd.DataFrame)](daily: T) -> T:
    return daily.rolling(7, center=True, min_periods=1).mean()


def _complete(table: pd.DataFrame | pd.Series, path: Path) -> Array:
    values = pd.DataFrame(table).apply(pd.to_numeric, errors="coerce")
    if (gaps := values.isna().any(axis=1)).any():
        raise unreadable(path, f"a region has no number for {str(gaps.idxmax()).split(' 00:')[0]}")
    return values.to_numpy(float).reshape(table.shape)
