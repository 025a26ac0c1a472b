import copy
import json

import numpy as np
import pandas as pd
import pytest
from forecast.outbreaks import level, simulated, week, weekly

import epivsi
from epivsi import InputError
from epivsi.forecast.hubs._categories import categories_of

STATES = {"r0": "Ohio", "r1": "Iowa", "r2": "Utah", "r3": "Maine"}
COUNTS, PEOPLE = simulated()
COUNTS = COUNTS.assign(region=COUNTS["region"].map(STATES), population=COUNTS["region"].map(PEOPLE))
DAYS = [f"{week(number):%Y-%m-%d}" for number in range(8, 16)]


def task(name, outputs, ahead=True):
    ids = {"reference_date": DAYS, "target": [name], "location": ["US", "39", "19", "49", "23"]}
    ids |= {"horizon": [-1, 0, 1, 2] if ahead else None, "target_end_date": DAYS if ahead else None}
    return {
        "task_ids": {key: {"required": None, "optional": values} for key, values in ids.items()},
        "output_type": outputs,
        "target_metadata": [{"target_id": name, "target_keys": {"target": name}}],
    }


QUANTILE = {"output_type_id": {"required": [0.025, 0.33, 0.5]}, "is_required": True}
SAMPLE = {
    "output_type_id_params": {"max_samples_per_task": 40, "compound_taskid_set": ["location"]},
    "value": {"type": "integer", "minimum": 0},
}
TASKS = [
    task("wk inc x", {"quantile": QUANTILE, "sample": SAMPLE}),
    task("peak x", {"quantile": QUANTILE}, ahead=False),
    task("peak week x", {"pmf": {"output_type_id": {"required": DAYS[:6]}}}, ahead=False),
]


def submit(folder, tasks=TASKS, counts=COUNTS, **options):
    config = {"round_id_from_variable": True, "round_id": "reference_date", "model_tasks": tasks}
    (folder / "tasks.json").write_text(json.dumps({"rounds": [config]}))
    usual = {"hub": folder / "tasks.json", "target": "wk inc x", "model_id": "team-model"}
    usual |= {"end": week(10), "publish": "statistical", "calibration_weeks": 0}
    return epivsi.predict(counts, **usual | options)


def test_a_submission_keeps_to_the_tasks(tmp_path):
    result = submit(tmp_path, target=["peak x", "wk inc x", "peak week x"])
    result.save(tmp_path / "out")
    path = tmp_path / "out/model-output/team-model" / f"{DAYS[3]}-team-model.csv"
    rows = pd.read_csv(path, dtype={"location": str})
    assert list(rows) == [*TASKS[0]["task_ids"], "output_type", "output_type_id", "value"]
    assert set(rows["location"]) == {"US", "39", "19", "49", "23"}
    ahead = rows[rows["target"] == "wk inc x"]
    assert set(zip(ahead["horizon"], ahead["target_end_date"], strict=True)) == set(
        enumerate(DAYS[3:6])
    )
    ohio = ahead.query("location == '39' and horizon == 0 and output_type == 'quantile'")
    low, between, median = ohio["value"]
    assert (low, median) == (level(result, 0.025)["Ohio"][1], level(result)["Ohio"][1])
    assert level(result, 0.3)["Ohio"][1] < between < level(result, 0.35)["Ohio"][1]
    samples = ahead[ahead["output_type"] == "sample"].groupby("output_type_id")
    assert (len(samples), set(samples.size()), set(samples["location"].nunique())) == (
        200,
        {3},
        {1},
    )
    chances = rows[rows["output_type"] == "pmf"].groupby("location")["value"].sum()
    assert chances.to_numpy() == pytest.approx([1] * 5)
    assert rows.loc[rows["target"] == "peak x", "horizon"].isna().sum() == 15
    assert set(result.quantiles["horizon"]) == {1, 2, 3, 4}


def test_a_part_of_the_country_is_not_submitted_as_the_whole(tmp_path):
    [rows] = submit(tmp_path, exclude="Utah").submissions.values()
    assert set(rows["location"]) == {"39", "19", "23"}


def test_peaks_alone_go_to_the_same_round_and_cover_the_hubs_season(tmp_path):
    [(path, rows)] = submit(tmp_path, target="peak x").submissions.items()
    assert path.endswith(f"{DAYS[3]}-team-model.csv")
    lowest = rows.query("location == 'US' and output_type_id == '0.025'")["value"].astype(float)
    assert lowest.item() == pytest.approx(weekly(COUNTS)["all"][week(8) : week(10)].max(), rel=0.08)


def test_more_samples_than_the_model_has_keep_its_quantiles_and_its_memory(tmp_path):
    tasks = copy.deepcopy(TASKS)
    tasks[0]["output_type"]["sample"]["output_type_id_params"] |= {
        "min_samples_per_task": 250,
        "max_samples_per_task": 300,
    }
    result = submit(tmp_path, tasks, publish="ode")
    [rows] = result.submissions.values()
    rows = rows.query("location == 'US' and output_type == 'sample'").astype({"value": int})
    paths = rows.pivot(index="output_type_id", columns="horizon", values="value")
    own = result.samples.query("location == 'all' and target == 'wk inc case'")
    own = own.pivot(index="output_type_id", columns="horizon", values="value")
    assert len(paths.drop_duplicates()) == 250
    assert paths.quantile(0.9).to_numpy() == pytest.approx(level(result, 0.9)["all"][:3], rel=0.02)
    assert paths.corr("spearman")["0"]["2"] == pytest.approx(own.corr("spearman")[1][3], abs=0.15)


def test_counts_are_whole_if_the_hub_types_any_as_integers(tmp_path):
    tasks = copy.deepcopy(TASKS)
    for own in tasks:
        own["target_metadata"][0]["target_units"] = "count"
    [rows] = submit(tmp_path, tasks, target=["wk inc x", "peak x"]).submissions.values()
    assert rows["value"].str.isdigit().all()


def test_required_horizons_and_points_are_written(tmp_path):
    point = {"is_required": True}
    tasks = [task("wk inc x", {"median": point, "mean": point, "quantile": QUANTILE})]
    tasks[0]["task_ids"] |= {"horizon": {"required": [0, 4]}}
    [rows] = submit(tmp_path, tasks).submissions.values()
    values = rows.query("location == 'US' and horizon == '4'").astype({"value": float})
    median, mean, _, _, middle = values["value"]
    assert median == pytest.approx(middle, rel=1e-3)
    assert mean > median


def test_counts_become_the_hubs_rates(tmp_path):
    tasks = copy.deepcopy(TASKS[:1])
    tasks[0]["target_metadata"][0]["target_units"] = "cases per 100,000 population"
    result = submit(tmp_path, tasks)
    [rows] = result.submissions.values()
    rate = rows.query("location == '39' and horizon == '0' and output_type_id == '0.5'")["value"]
    assert float(rate.item()) == pytest.approx(level(result)["Ohio"][1] / 4, abs=0.01)


def test_each_age_group_is_forecast_and_everyone_is_their_sum(tmp_path):
    tasks = copy.deepcopy(TASKS[:1])
    tasks[0]["task_ids"]["age_group"] = {"required": ["0-130"], "optional": ["0-4", "5-130", "65+"]}
    young = COUNTS.assign(cases=COUNTS["cases"] // 5, age_group="0-4")
    old = COUNTS.assign(cases=COUNTS["cases"] - young["cases"], age_group="5-130")
    counts = pd.concat([young, old]).drop(columns=["deaths", "population"])
    people = {STATES[region]: persons for region, persons in PEOPLE.items()}
    [rows] = submit(tmp_path, tasks, counts, population=people).submissions.values()
    medians = rows.query("location == 'US' and horizon == '0' and output_type_id == '0.5'")
    medians = medians.set_index("age_group")["value"].astype(float)
    shares = (medians / level(submit(tmp_path))["all"][1]).to_dict()
    assert shares == pytest.approx({"0-130": 1, "0-4": 0.2, "5-130": 0.8}, rel=0.03)
    samples = rows[rows["output_type"] == "sample"].groupby("output_type_id")
    assert set(samples["age_group"].nunique()) == {1}
    [rows] = submit(tmp_path, tasks).submissions.values()
    assert set(rows["age_group"]) == {"0-130"}


def test_a_region_that_stopped_reporting_is_left_out(tmp_path):
    counts = COUNTS[(COUNTS["region"] != "Utah") | (COUNTS["date"] < week(5))]
    [rows] = submit(tmp_path, counts=counts).submissions.values()
    assert set(rows["location"]) == {"US", "39", "19", "23"}


@pytest.mark.parametrize(
    ("name", "units", "message"),
    [
        ("wk inc x prop ed visits", "proportion", "not a week's new counts"),
        ("cum x", "count", "not a week's new counts"),
        ("wk inc x hosp", "count", "asks for admissions, and the counts have cases and deaths"),
    ],
)
def test_a_target_that_the_counts_do_not_answer_is_refused(tmp_path, name, units, message):
    tasks = [task(name, {"quantile": QUANTILE})]
    tasks[0]["target_metadata"][0]["target_units"] = units
    with pytest.raises(InputError, match=message):
        submit(tmp_path, tasks, target=name)


@pytest.mark.parametrize(
    ("day", "changes"),
    [("2024-01-06", [-200, -199, -99, 100, 200]), ("2025-01-04", [-170, -30, 29, 169, 170])],
)
def test_categories_have_their_seasons_bounds(day, changes):
    found = categories_of(
        np.array([[changes, [-10, -9, 0, 9, 10]]]), np.array([1e7, 1e5]), pd.Timestamp(day)
    )
    assert found.tolist() == [[[0, 1, 2, 3, 4], [0, 2, 2, 2, 4]]]


@pytest.mark.parametrize(
    ("ids", "options", "message"),
    [
        ({}, {"target": "wk x"}, "no target 'wk x'. Use 'wk inc x'"),
        ({}, {"model_id": "../a-b"}, "TEAM-MODEL"),
        ({}, {"model_id": "team-a+b"}, "TEAM-MODEL"),
        ({}, {"target": "peak x", "weeks": 2}, "Raise --weeks"),
        ({}, {"model_id": None}, "needs all of"),
        ({}, {"end": week(18)}, "no round follows"),
        ({}, {"target": ["wk inc x", "peak week x"], "weeks": 2}, "Raise --weeks"),
        ({"horizon": {"required": [0, 7]}}, {}, "horizon 7 is required"),
        ({"location": {"required": ["39", "06"]}}, {}, "location 06 is required"),
        ({"location": {"optional": ["DE"]}}, {}, "no region is one of its locations"),
        ({"target_end_date": {"optional": DAYS[:4]}}, {}, "allows no target_end_date"),
        ({"age": {"required": ["young", "old"]}}, {}, "several values of age"),
        ({"horizon": 3}, {}, "tasks.json: at rounds.0.model_tasks.0.task_ids.horizon"),
    ],
)
def test_what_the_hub_would_reject_is_refused(tmp_path, ids, options, message):
    tasks = copy.deepcopy(TASKS)
    tasks[0]["task_ids"] |= ids
    with pytest.raises(InputError, match=message):
        submit(tmp_path, tasks, **options)
