"""Backtest on influenza and on unrelated places, and score without any of epivsi's code.

    python benchmarks/backtest_seasons.py {flusight,germany,places,submission} [DATA] [--tuning]

Each method's quantiles are scored against the files' own counts, beside the peers' forecasts. Each
cell is [relative WIS, 95% coverage]. `near the peak` is the ensemble's relative WIS in each round
within two weeks of the total's peak. `--tuning` takes the origins that settings were chosen on.
"""

import argparse
import copy
import json
import tempfile
import time
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import scoringrules
from backtest_michigan import DATA, by_method, hub_baseline

import epivsi
from epivsi.forecast import LEVELS, _assemble

KEYS = ["reference_date", "horizon", "location"]
WEEK = pd.Timedelta(weeks=1)
SEASONS = {"2023-24": ("2023-10-07", "2024-05-11"), "2024-25": ("2024-11-16", "2025-05-31")}
PEAKS = ["peak inc flu hosp", "peak week inc flu hosp"]


def backtest(counts: object, **options: object) -> tuple[dict[str, pd.DataFrame], dict]:
    """Every method's quantiles of the first target, published or not, and the submissions."""
    issued, issue = {}, _assemble.issue

    def kept(plan: object, origin: pd.Timestamp, found: object) -> object:
        issued[origin] = issue(plan, origin, found)
        return issued[origin]

    with mock.patch.object(_assemble, "issue", kept):
        result = epivsi.backtest(counts, **options)
    rows = result.quantiles[result.quantiles["target"] == result.summary["targets"][0]]
    return {
        method: wide(rows.assign(value=np.ravel([i.quantiles[method][0] for i in issued.values()])))
        for method in result.summary["methods"]
        if method != "baseline"
    }, result.submissions


def wide(rows: pd.DataFrame) -> pd.DataFrame:
    return rows.pivot(index=KEYS, columns="output_type_id", values="value")


def scored(forecasts: dict[str, pd.DataFrame], baseline: pd.DataFrame, weeks: pd.DataFrame) -> dict:
    """Over the rows of the `baseline` for which `weeks` has a count."""
    origin, horizon, location = (baseline.index.get_level_values(key) for key in KEYS)
    truth = weeks.stack().reindex(list(zip(origin + horizon * WEEK, location, strict=True)))
    index, truth = baseline.index[truth.notna().to_numpy()], truth.dropna().to_numpy()

    def score(table: pd.DataFrame) -> tuple[float, float]:
        q = table.loc[index].to_numpy()
        wis = scoringrules.quantile_score(truth[:, None], q, LEVELS, backend="numpy").mean()
        return wis, ((q[:, 1] <= truth) & (truth <= q[:, -2])).mean()

    unit, scores = score(baseline)[0], {name: score(table) for name, table in forecasts.items()}
    return {name: [round(wis / unit, 3), round(held, 3)] for name, (wis, held) in scores.items()}


def near_peak(forecast: pd.DataFrame, baseline: pd.DataFrame, weeks: pd.DataFrame) -> dict:
    """The relative WIS of each round within two weeks of the peak of the `baseline`'s season."""
    origins = baseline.index.get_level_values("reference_date")
    peak = weeks[origins.min() : origins.max()].sum(axis=1).idxmax()
    return {
        f"{day:%Y-%m-%d}": scored({"": forecast}, baseline[origins == day], weeks)[""][0]
        for day in origins.unique()
        if abs(day - peak) <= 2 * WEEK
    }


def tasks_by_season(path: Path, folder: Path) -> Path:
    """A copy of FluSight's tasks that lists the weeks of the peak for each of `SEASONS`."""
    [config] = json.loads(path.read_text())["rounds"]
    rounds = []
    for first, last in SEASONS.values():
        days = list(pd.date_range(first, last, freq=WEEK).strftime("%Y-%m-%d"))
        rounds.append(own := copy.deepcopy(config))
        for task in own["model_tasks"]:
            task["task_ids"]["reference_date"]["optional"] = days
            if task["target_metadata"][0]["target_id"] == PEAKS[1]:
                task["output_type"]["pmf"]["output_type_id"]["required"] = days
    (folder / "tasks.json").write_text(json.dumps({"rounds": rounds}))
    return folder / "tasks.json"


def peaks_held(rows: pd.DataFrame, season: pd.DataFrame) -> dict:
    """The share of the states' 90% intervals that hold the size and the week of the peak."""
    rows = rows[rows["reference_date"].isin(season.index.strftime("%Y-%m-%d"))]
    rows = rows[~rows["location"].isin(["US", "72"])].astype({"value": float})
    sizes, chances = (
        rows[rows["target"] == target].pivot(
            index=["reference_date", "location"], columns="output_type_id", values="value"
        )
        for target in PEAKS
    )
    days, states = (sizes.index.get_level_values(level) for level in (0, 1))
    size, week = season.max()[states].to_numpy(), season.idxmax()[states].to_numpy()
    at = season.index.get_indexer(week), np.arange(len(week))
    until, own = chances.cumsum(axis=1).to_numpy().T[at], chances.to_numpy().T[at]
    held = pd.DataFrame(
        {
            "size": (sizes["0.05"] <= size) & (size <= sizes["0.95"]),
            "week": (until >= 0.05) & (until - own <= 0.95),
        }
    )
    ahead = pd.DatetimeIndex(days) <= week
    return {"all": held.mean().round(3).to_dict(), "ahead": held[ahead].mean().round(3).to_dict()}


def read(path: Path, *dates: str) -> pd.DataFrame:
    return pd.read_csv(path, parse_dates=list(dates), dtype={"location": str, "region": str})


def flusight(data: Path, tuning: bool) -> dict:
    folder = data / "flusight"
    with tempfile.TemporaryDirectory() as scratch:
        forecasts, submissions = backtest(
            folder / "vintages.csv.gz",
            population=folder / "locations.csv",
            disease="influenza",
            first_origin="2023-10-14",
            last_origin="2024-04-27" if tuning else "2025-05-03",
            hub=tasks_by_season(folder / "tasks.json", Path(scratch)),
            target=PEAKS,
            model_id="team-model",
        )
    hub = read(folder / "hub_forecasts.csv.gz", "reference_date")
    hub = hub[~hub["location"].isin(["US", "72"])]
    hub = hub.assign(reference_date=hub["reference_date"] - WEEK, horizon=hub["horizon"] + 1)
    peers = {name: wide(rows.astype({"horizon": int})) for name, rows in hub.groupby("model_id")}
    baseline = peers.pop("FluSight-baseline")
    truth = read(folder / "target-hospital-admissions_2025-09-20.csv", "date")
    weeks = truth.pivot(index="date", columns="location", values="value")
    weeks, origins = weeks.drop(columns="US"), baseline.index.get_level_values("reference_date")
    rows, found = pd.concat(submissions.values()), {}
    for name, (first, last) in list(SEASONS.items())[: 1 if tuning else None]:
        own = baseline[(origins >= first) & (origins <= last)]
        found[name] = scored(forecasts | peers, own, weeks) | {
            "near the peak": near_peak(forecasts["ensemble"], own, weeks),
            "peaks held": peaks_held(rows, weeks[first:last]),
        }
    return found


def germany(data: Path, tuning: bool) -> dict:
    folder = data / "influenza_germany"
    weeks = read(folder / "counts.csv", "date").pivot(index="date", columns="region")["cases"]
    firsts = ["2004-12-18", "2005-12-17"] if tuning else ["2006-12-16", "2007-12-15"]
    seasons = [pd.date_range(first, periods=9, freq="14D") for first in firsts]
    runs = [
        backtest(
            folder / "counts.csv",
            daily=True,
            population=folder / "population.csv",
            boundaries=folder / "districts.gpkg",
            disease="influenza",
            first_origin=origins[0],
            last_origin=origins[-1],
        )[0]
        for origins in seasons
    ]
    forecasts = {method: pd.concat([run[method] for run in runs]) for method in runs[0]}
    if not tuning:
        rows = read(folder / "hhh4_forecasts.csv.gz", "reference_date")
        # The file rounds the levels to two places.
        forecasts["hhh4"] = wide(rows).set_axis(LEVELS, axis=1)
    origins = seasons[0].append(seasons[1])
    naive = np.array([hub_baseline(weeks[:origin].to_numpy(), LEVELS) for origin in origins])
    index = pd.MultiIndex.from_product([origins, range(1, 5), weeks.columns], names=KEYS)
    baseline = pd.DataFrame(naive.reshape(-1, len(LEVELS)), index)
    rounds = [near_peak(forecasts["ensemble"], baseline.loc[own], weeks) for own in seasons]
    return scored(forecasts, baseline, weeks) | {"near the peak": rounds[0] | rounds[1]}


def places(data: Path, tuning: bool) -> dict:
    """JHU's twelve countries and provinces taken together, by the backtest's own scores."""
    folder = data / "jhu_global"
    result = epivsi.backtest(
        [folder / f"time_series_covid19_{name}_global.csv" for name in ("confirmed", "deaths")],
        population=folder / "UID_ISO_FIPS_LookUp_Table.csv",
        disease="covid-19",
        first_origin="2021-06-05",
        last_origin="2021-09-18",
    )
    return by_method(result.score())


def submission(data: Path, tuning: bool) -> dict:
    """One FluSight round, from the hub's own files to the saved folder: the rows that it has."""
    folder = data / "flusight"
    result = epivsi.predict(
        folder / "target-hospital-admissions_2025-09-20.csv",
        population=folder / "locations.csv",
        disease="influenza",
        end="2024-12-28",
        hub=folder / "tasks.json",
        target=["wk inc flu hosp", "wk flu hosp rate change", PEAKS[0]],
        model_id="team-model",
    )
    with tempfile.TemporaryDirectory() as scratch:
        result.save(Path(scratch) / "round")
    return {path: len(rows) for path, rows in result.submissions.items()}


def main() -> None:
    studies = {study.__name__: study for study in (flusight, germany, places, submission)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("study", choices=studies)
    parser.add_argument("data", type=Path, nargs="?", default=DATA)
    parser.add_argument("--tuning", action="store_true")
    flags = parser.parse_args()
    if flags.tuning and flags.study == "places":
        parser.error("no setting was chosen on the places")
    scores = studies[flags.study](flags.data, flags.tuning)
    print(json.dumps({"cpu_seconds": round(time.process_time()), "scores": scores}))


if __name__ == "__main__":
    main()
