"""Simulated counts in the layouts of the hubs' target data, against the hubs' own tasks.json."""

import json

import numpy as np
import pandas as pd
import pytest
from forecast.outbreaks import level, simulated, weekly

import epivsi
from epivsi import InputError

COUNTS, PEOPLE = simulated(weeks=10)
STATES = {"r0": "39", "r1": "19", "r2": "49", "r3": "23"}
NAMES = {"39": "Ohio", "19": "Iowa", "49": "Utah", "23": "Maine"}
POSTAL = {"39": "OH", "19": "IA", "49": "UT", "23": "ME"}
COUNTRIES = {"39": "DE", "19": "GB-ENG", "49": "MT", "23": "AT"}
POPULATION = {STATES[region]: persons for region, persons in PEOPLE.items()}
QUICK = {"publish": "statistical", "calibration_weeks": 0}


def admissions(last):
    weeks = weekly(COUNTS).drop(columns="all").dropna().rename(columns=STATES)
    weeks.index = pd.date_range(end=last, periods=len(weeks), freq="7D", name="date")
    return weeks.rename_axis(columns="location").stack().rename("value").reset_index()


def flusight(last="2026-01-03"):
    rows = admissions(last)
    rate = rows["value"] / rows["location"].map(POPULATION) * 1e5
    return rows.assign(location_name=rows["location"].map(NAMES), weekly_rate=rate)


def covid(last="2026-01-03"):
    return admissions(last).assign(state=lambda rows: rows["location"].map(POSTAL))


def time_series(last="2026-01-03"):
    rows = admissions(last).rename(columns={"date": "target_end_date", "value": "observation"})
    visits = rows.assign(target="wk inc covid prop ed visits", observation=0.013)
    return pd.concat([visits, rows.assign(target="wk inc covid hosp")]).assign(as_of="2026-01-07")


def oracle_output(last="2026-01-03"):
    rows = admissions(last).rename(columns={"date": "target_end_date", "value": "oracle_value"})
    rows = rows.assign(target="wk inc flu hosp", output_type="quantile", output_type_id=None)
    change = rows.assign(target="wk flu hosp rate change", output_type="pmf", oracle_value=1)
    return pd.concat([own.assign(horizon=h) for own in (rows, change) for h in range(4)])


def respicast(last="2026-01-04", target="ILI incidence"):
    rows = flusight(last)
    return pd.DataFrame(
        {
            "target": target,
            "location": rows["location"].map(COUNTRIES),
            "truth_date": rows["date"],
            "year_week": rows["date"].dt.strftime("%G-W%V"),
            "value": rows["weekly_rate"].round(1),
        }
    )


@pytest.mark.parametrize("layout", [flusight, covid, time_series, oracle_output, respicast])
def test_the_hubs_target_data_need_no_flags(layout, tmp_path):
    layout().to_csv(tmp_path / "target.csv", index=False)
    rates = layout is respicast
    result = epivsi.predict(
        tmp_path / "target.csv", population=None if rates else POPULATION, **QUICK
    )
    seen = result.observed.query("location in ('39', 'DE')")["observed"].to_numpy()
    expected = weekly(COUNTS)["r0"].to_numpy()[2:] / (4 if rates else 1)
    assert seen == pytest.approx(expected, abs=0.06)


def test_a_hubs_deaths_alone_are_forecast():
    counts = admissions("2026-01-03").assign(target="wk inc death")
    result = epivsi.predict(counts, population=POPULATION, **QUICK)
    assert result.summary["targets"] == ["wk inc reported_deaths"]


def submit(counts, tasks, target, **options):
    """The result and its one submission, checked as the hubverse's validations would."""
    options = {"population": POPULATION, "model_id": "team-model"} | QUICK | options
    result = epivsi.predict(counts, hub=tasks, target=target, **options)
    [(path, rows)] = result.submissions.items()
    [config] = json.loads(tasks.read_text())["rounds"]
    assert set(rows[config["round_id"]]) == {path.rpartition("/")[2][:10]}
    assert not rows.drop(columns="value").duplicated().any()
    for (name, output), own in rows.groupby(["target", "output_type"]):
        [task] = [t for t in config["model_tasks"] if name in listed(t["task_ids"]["target"])]
        for column, values in task["task_ids"].items():
            assert set(own[column]) <= (listed(values) or {"NA"})
        for _, cell in own.astype({"value": float}).groupby(list(task["task_ids"])):
            if output != "sample":
                ids = task["output_type"][output]["output_type_id"]
                assert set(cell["output_type_id"]) == listed(ids)
            assert output != "quantile" or cell["value"].is_monotonic_increasing
            assert output != "pmf" or cell["value"].sum() == pytest.approx(1, abs=1e-9)
    return result, rows


def listed(values):
    return {str(value) for own in values.values() for value in own or ()}


def test_flusight_gets_whole_numbers_and_categories_of_change(real_data):
    targets = ["wk inc flu hosp", "wk flu hosp rate change"]
    result, rows = submit(flusight(), real_data / "flusight/tasks.json", targets)
    assert result.summary["targets"] == ["wk inc admissions"]
    assert set(rows["reference_date"]) == {"2026-01-10"}
    assert rows.loc[rows["target"] == targets[0], "value"].str.isdigit().all()
    # In Ohio's 400,000 persons, three weeks ahead, a change of 16 or more is large.
    ohio = rows.query("location == '39' and horizon == '2'").astype({"value": float})
    change = ohio.query("output_type == 'sample'")["value"] - weekly(COUNTS)["r0"].iloc[-1]
    chances = ohio.query("output_type == 'pmf'").set_index("output_type_id")["value"]
    assert chances["large_increase"] == pytest.approx((change >= 16).mean(), abs=0.015)
    assert chances["stable"] == pytest.approx((change.abs() < 10).mean(), abs=0.015)
    assert chances["large_decrease"] == pytest.approx((change <= -16).mean(), abs=0.015)


def test_flusights_peaks_are_those_of_the_whole_season(real_data):
    tasks, peaks = (
        real_data / "flusight/tasks.json",
        ["peak inc flu hosp", "peak week inc flu hosp"],
    )
    with pytest.raises(InputError, match="Raise --weeks"):
        submit(flusight(), tasks, peaks[0])
    with pytest.raises(InputError, match="lists no weeks for the peak of the season from 2024-11"):
        submit(flusight("2025-01-04"), tasks, peaks, weeks=22)
    _, rows = submit(flusight(), tasks, peaks, weeks=20)
    assert set(rows["reference_date"]) == {"2026-01-10"}
    assert rows.loc[rows["target"] == peaks[0], "value"].str.isdigit().all()


def test_an_earlier_season_carries_flusights_peak_beyond_four_weeks(real_data):
    ends = pd.date_range("2024-08-03", "2025-11-29", freq="7D")
    means = 20 + 900 * np.exp(-(((ends.day_of_year + 145) % 365 - 182) ** 2) / 40**2)
    counts = pd.DataFrame({"date": ends, "location": "39", "value": np.round(means), "state": "OH"})
    tasks = real_data / "flusight/tasks.json"
    result, rows = submit(counts, tasks, "peak inc flu hosp", population=1e7)
    sizes = rows.set_index("output_type_id")["value"].astype(int)
    assert level(result, 0.9, "wk inc admissions")["all"].max() < sizes["0.5"]
    assert sizes["0.1"] < means.max() < sizes["0.9"]


def test_the_covid_hub_gets_its_200_samples(real_data):
    _, rows = submit(time_series(), real_data / "hubs/covid_tasks.json", "wk inc covid hosp")
    samples = rows[rows["output_type"] == "sample"]
    assert set(samples.groupby(["location", "horizon"]).size()) == {200}
    assert set(samples.groupby("output_type_id")["location"].nunique()) == {1}
    with pytest.raises(InputError, match="TEAM-MODEL"):
        submit(covid(), real_data / "hubs/covid_tasks.json", "wk inc covid hosp", model_id="a-b+c")


def test_respicasts_horizons_are_those_of_its_own_calendar(real_data):
    tasks, targets = real_data / "hubs/respicast_tasks.json", ["ILI incidence", "ARI incidence"]
    ari = respicast(target=targets[1]).assign(value=lambda rows: 3 * rows["value"])
    result, rows = submit([respicast(), ari], tasks, targets, population=None)
    keys = ["origin_date", "horizon", "target_end_date"]
    calendar = pd.read_csv(real_data / "hubs/respicast_forecasting_weeks.csv", dtype=str)
    expected = calendar.query("origin_date == '2026-01-14' and horizon not in ('-1', '0')")
    assert set(map(tuple, rows[keys].to_numpy())) == set(map(tuple, expected[keys].to_numpy()))
    medians = rows.query("location == 'DE' and horizon == '1' and output_type_id == '0.5'")
    own = level(result, target="wk inc incidence")["DE"][1]
    assert medians["value"].to_numpy(float) == pytest.approx(own * np.array([1, 3]), rel=0.05)
    with pytest.raises(InputError, match="only rows of 'ILI incidence'"):
        submit(respicast(), tasks, targets[1], population=None)
