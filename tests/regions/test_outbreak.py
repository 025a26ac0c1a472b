"""Repairs, recoveries, smoothing and lining up, on simulated outbreaks."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from regions.tables import from_arrays, messages, tidy
from scipy.integrate import solve_ivp

from epivsi.errors import InputError
from epivsi.regions import ReadOptions, load_outbreak, read_counts

DAYS = np.arange(90.0)
LINE = 100 + 50 * DAYS


def single(cases, deaths=None, recovered=None, **keywords):
    series = {"cases": cases, "deaths": 0 * LINE[: len(cases)] if deaths is None else deaths}
    series |= {} if recovered is None else {"recovered": recovered}
    return load_outbreak(from_arrays(["A"], **series), population=1e15, **keywords)


def changed(series, days, value):
    series = series.copy()
    series[days] = value
    return series


def load(table, **keywords):
    return load_outbreak(table, **{"population": dict.fromkeys(table.region, 1e6)} | keywords)


@settings(max_examples=25, derandomize=True, deadline=None)
@given(beta=st.floats(0.01, 1.5), mu=st.floats(0.02, 0.7), whole=st.booleans())
def test_clean_outbreaks_are_left_untouched(beta, mu, whole):
    def sird(_, state):
        S, I, _, _ = state.reshape(4, 3)
        new = beta * S * I / 1e6
        return np.r_[-new, new - (mu + 0.01) * I, mu * I, 0.01 * I]

    I = np.array([3.0, 400.0, 50_000.0])
    start = np.r_[1e6 - I, I, np.zeros(6)]
    S, _, R, D = solve_ivp(sird, (0, 89), start, t_eval=DAYS, rtol=1e-11, atol=1e-11).y.reshape(
        4, 3, -1
    )
    truth = {"cases": 1e6 - S.T, "deaths": D.T, "recovered": R.T}
    if whole:
        truth = {name: np.floor(values + 1e-6) for name, values in truth.items()}
    outbreak = load(from_arrays(list("ABC"), **truth))
    assert [repair.kind for repair in outbreak.repairs] == ["fractions"] * (not whole)
    assert outbreak.unreported == ()
    assert outbreak.infectious_period is None
    for name, values in truth.items():
        np.testing.assert_allclose(outbreak.counts[name], values, rtol=1e-9, atol=1e-6)


@settings(max_examples=40, derandomize=True, deadline=None)
@given(seed=st.integers(0, 10_000), days=st.integers(1, 70), smoothing=st.integers(0, 14))
def test_any_mess_comes_out_monotone_with_no_negative_active_cases(seed, days, smoothing):
    rng = np.random.default_rng(seed)
    series = {}
    for name, rate in {"cases": 20, "deaths": 5, "recovered": 14}.items():
        new = rng.poisson(rate * rng.lognormal(0, 1.5, (days, 3))) * rng.choice(
            [1, 0, -1], (days, 3), p=[0.7, 0.25, 0.05]
        )
        series[name] = new.cumsum(axis=0) * rng.choice(
            [1, 0, np.nan], (days, 3), p=[0.85, 0.05, 0.1]
        )
    series["cases"][0, 0] = 1
    options = ReadOptions(column={"total_cases": "cases"})
    outbreak = load(from_arrays(list("ABC"), **series), smoothing=smoothing, options=options)
    for values in (outbreak.counts, outbreak.smoothed):
        assert all((np.diff(v, axis=0, prepend=0) >= 0).all() for v in values.values())
        assert (values["cases"] - values["deaths"] - values["recovered"] >= -1e-9).all()


@pytest.mark.parametrize(
    ("kind", "cases"),
    [
        ("gap", changed(LINE, slice(30, 35), np.nan)),
        ("gap", changed(LINE + 5000, slice(0, 3), np.nan)),
        ("dropout", changed(LINE, slice(30, 33), 0)),
        ("falling", changed(LINE, 30, 10 * LINE[30])),
        ("falling", changed(LINE, 30, LINE[30] / 10)),
        ("frozen", changed(LINE, slice(30, 45), LINE[29])),
    ],
)
def test_faults_in_a_straight_line_are_undone(kind, cases):
    table = from_arrays(["A", "B"], cases=np.c_[cases, LINE], deaths=np.zeros((90, 2)))
    outbreak = load(table)
    np.testing.assert_allclose(outbreak.counts["cases"][:, 0], LINE + cases[-1] - LINE[-1])
    assert messages(outbreak, kind)
    assert {r.region for r in outbreak.repairs if r.kind not in ("blank", "assumed")} == {"A"}


def test_a_lasting_correction_changes_only_the_days_near_it():
    cases = LINE - 400 * (DAYS >= 40)
    repaired = single(cases).counts["cases"][:, 0]
    assert set(np.flatnonzero(repaired != cases)) <= set(range(34, 46))


def test_a_backlog_goes_to_the_weeks_before():
    cases = LINE + 2700 * (DAYS >= 50)
    outbreak = single(cases)
    new = np.diff(outbreak.counts["cases"][:, 0])
    assert new.max() == pytest.approx(150)
    assert new.sum() == pytest.approx(cases[-1] - cases[0])
    assert "2020-04-20" in messages(outbreak, "backlog")


def test_weekly_files_are_interpolated_but_weekly_steps_stay():
    curve = 100 * np.exp(0.1 * DAYS[:85])
    outbreak = load(from_arrays(["A"], cases=curve)[::7])
    np.testing.assert_allclose(outbreak.counts["cases"][:, 0], curve, rtol=0.025)
    assert outbreak.unreported == ("deaths", "recovered")
    stairs = 280 * (DAYS // 7)
    stepped = single(stairs + 500, recovered=stairs)
    assert stepped.repairs == ()
    np.testing.assert_array_equal(stepped.counts["recovered"][:, 0], stairs)
    np.testing.assert_allclose(np.diff(stepped.smoothed["recovered"][15:, 0]), 40)


def test_smoothing_is_the_seven_day_mean_three_times_and_uses_days_outside_the_window():
    table = tidy(["A"], days=60)
    expected = table.set_index("date").cases
    for _ in range(3):
        expected = expected.rolling(7, center=True).mean()
    window = {"start": "2020-03-10", "end": "2020-04-20"}
    smooth = load(table, **window).smoothed["cases"][:, 0]
    np.testing.assert_allclose(smooth, expected[window["start"] : window["end"]])
    np.testing.assert_array_equal(load(table, smoothing=0).smoothed["cases"][:, 0], table.cases)


@pytest.mark.parametrize("rate", [0.2, -0.1])
def test_smoothing_does_not_bend_the_ends(rate):
    np.testing.assert_allclose(single(LINE + 500).smoothed["cases"][:, 0], LINE + 500)
    cases = 1e5 + np.sign(rate) * 1e4 * np.exp(rate * DAYS[:50])
    new = np.diff(single(cases).smoothed["cases"][:, 0])
    np.testing.assert_allclose(np.diff(np.log(new)), rate, rtol=1e-6)


def test_derived_recoveries_solve_their_equation():
    outbreak = single(LINE + 500, deaths=5 * DAYS + 50, infectious_period=10)
    # I' = 45 - I / 10 from I = 550.
    active = 450 + 100 * np.exp(-DAYS / 10)
    for series in (outbreak.counts, outbreak.smoothed):
        np.testing.assert_allclose(
            (series["cases"] - series["deaths"] - series["recovered"])[:, 0], active
        )
    assert outbreak.infectious_period == 10


@pytest.mark.parametrize("after", [0, np.nan, 50 * 39])
def test_recoveries_that_stop_are_continued(after):
    outbreak = single(LINE + 600, recovered=changed(50 * DAYS, slice(40, None), after))
    np.testing.assert_allclose(outbreak.counts["recovered"][:, 0], 50 * DAYS)
    assert "2020-04-10" in messages(outbreak, "recoveries_stop")


def test_a_states_recoveries_are_shared_by_cases():
    cases = LINE[:, None] * [1, 3, 1, 5]
    table = from_arrays(["Kent", "Wayne", "Unknown", "Erie"], cases=cases).rename(
        columns={"region": "county"}
    )
    table["state"] = ["Michigan", "Michigan", "Michigan", "Ohio"] * 90
    states = from_arrays(["MI", "OH", "TX"], recovered=DAYS[:, None] * [100, 7, 9])
    outbreak = load_outbreak(
        table,
        recovered=states.rename(columns={"region": "state"}),
        population={"Kent": 1e6, "26163": 1e6, "Erie County, Ohio": 1e6},
    )
    assert outbreak.regions == ("26081", "26163", "39043")
    np.testing.assert_allclose(outbreak.counts["recovered"], DAYS[:, None] * [20, 60, 7])


def test_shares_never_fall_and_keep_the_total():
    table = from_arrays(["A", "B"], cases=np.c_[1000 + 0 * DAYS, 10 * DAYS**2])
    total = pd.DataFrame({"date": table.date.unique(), "recovered": 10 * DAYS})
    shared = load(table, recovered=total).counts["recovered"]
    np.testing.assert_allclose(shared.sum(axis=1), total.recovered)
    with pytest.raises(InputError, match=r"recoveries by .* only"):
        load(table, recovered=total.assign(recovered=5000 * DAYS))


def test_another_regions_recoveries_are_refused():
    with pytest.raises(InputError, match="no recoveries for Austria"):
        load(tidy(["Austria"]), recovered=from_arrays(["Belgium"], recovered=DAYS))


def test_nothing_after_as_of_leaks():
    table = tidy(days=60).assign(recovered=lambda t: t.cases // 2)
    later = table.date > "2020-04-10"
    spoiled = table.assign(cases=table.cases - 900 * later, recovered=table.recovered * ~later)
    drivers = table[["date"]].drop_duplicates().assign(parks=np.arange(60.0)).drop(index=120)
    cut = load(table[~later], covariates=drivers[drivers.date <= "2020-04-10"])
    asked = load_outbreak(
        read_counts(spoiled),
        population=dict.fromkeys(table.region, 1e6),
        covariates=drivers,
        as_of="2020-04-10",
    )
    assert asked.dates.equals(cut.dates)
    for field in ("counts", "smoothed", "covariates", "repairs"):
        np.testing.assert_equal(getattr(asked, field), getattr(cut, field))


def test_boundaries_pick_their_state():
    people = dict.fromkeys(["10001", "10003", "10005", "24015"], 1e5)
    table = tidy(["10001", "10003", "24015"])
    outbreak = load(table, population=people, within=["10001", "10003", "10005"])
    assert outbreak.regions == ("10001", "10003", "10005")
    assert not outbreak.counts["cases"][:, 2].any()
    assert "Sussex" in messages(outbreak, "no_rows")
    assert "Cecil" in messages(outbreak, "outside")
    with pytest.raises(InputError, match="no polygon for New Castle"):
        load(table, population=people, within=["10001", "10005"])
    with pytest.raises(InputError, match="no population for Sussex"):
        load(table, within=["10001", "10003", "10005"])


def test_names_find_their_polygons_and_populations():
    people = {"Kent County": 1e5, "Saint Clair": 2e5}
    outbreak = load(tidy(["kent", "St Clair"]), population=people, within=["26147", "26081"])
    assert outbreak.names == {"26081": "Kent", "26147": "St. Clair"}
    assert outbreak.population.tolist() == [1e5, 2e5]
    with pytest.raises(InputError, match=r"Kant \[nearest: Kent"):
        load(tidy(["Kant", "St Clair"]), population=people, within=["26147", "26081"])


def test_namesakes_do_not_share_a_population():
    with pytest.raises(InputError, match=r"one population.*26163.*39169"):
        load(tidy(["26163", "39169"]), population={"Wayne": 1e6})


def test_new_york_city_is_shared_among_its_boroughs():
    boroughs = {"36005": 1e6, "36047": 2e6, "36061": 1e6, "36081": 3e6, "36085": 1e6}
    table = from_arrays(["New York City", "Erie"], cases=np.c_[8 * LINE, LINE])
    outbreak = load(table.assign(state="New York"), population=boroughs | {"36029": 1e6})
    np.testing.assert_allclose(outbreak.counts["cases"], LINE[:, None] * [1, 1, 2, 1, 3, 1])


def test_groups_totals_and_selections():
    table = tidy()
    drivers = table[["date", "region"]].assign(parks=[0.0, 4.0, 8.0] * 20)
    people = {"Alder": 3e5, "Doña Ana": 1e5, "St. Clair": 1e5}
    whole = pickle.loads(pickle.dumps(load(table, population=people, covariates=drivers)))
    groups = {"ALDER": "West", "Dona Ana": "West", "St Clair": "East"}
    for grouped in (
        whole.grouped(groups),
        load(table, population=people, covariates=drivers, groups=groups),
    ):
        assert grouped.regions == ("East", "West")
        assert grouped.covariates["parks"][0].tolist() == [8, 1]
        np.testing.assert_array_equal(
            grouped.counts["cases"][:, 1],
            table[table.region != "St. Clair"].groupby("date").cases.sum(),
        )
    np.testing.assert_array_equal(
        whole.total().counts["deaths"][:, 0], table.groupby("date").deaths.sum()
    )
    assert whole.select(["st clair", "Alder"]).population.tolist() == [3e5, 1e5]
    with pytest.raises(InputError, match="no group for Alder"):
        whole.grouped({"Dona Ana": "West", "St Clair": "East"})


def test_a_county_takes_its_states_covariate():
    table = tidy(["26081", "26163"], days=2)
    drivers = from_arrays(["Michigan, US", "Wayne, Michigan"], parks=[[1, 2], [3, np.nan]])
    assert load(table, covariates=drivers).covariates["parks"].tolist() == [[1, 2], [3, 2]]


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"start": "2020-02-01"}, "--start 2020-02-01 is outside.*2020-03-01 to 2020-03-20"),
        ({"end": "2021-01-01"}, "--end 2021-01-01 is outside"),
        ({"start": "2020-03-09", "end": "2020-03-02"}, "after --end"),
        ({"start": "soon"}, "--start: 'soon' is not a date"),
        ({"as_of": "2019-01-01"}, "begins on 2020-03-01"),
        ({"population": None}, "--population"),
        ({"population": 1e6}, "3 regions"),
        ({"population": {"Alder": 1e6, "Dona Anna": 1e6}}, r"Doña Ana \[nearest: Dona Anna\]; St"),
        ({"population": dict.fromkeys(tidy().region, 0)}, "above zero"),
        ({"population": dict.fromkeys(tidy().region, 12.5)}, "in persons"),
        ({"groups": {"Alder": "W", "Doña Ana": None, "St. Clair": "E"}}, "no group for Doña"),
        ({"infectious_period": 0}, "--infectious-period"),
        ({"smoothing": -1}, "--smoothing"),
        ({"covariates": tidy(start="2021-01-01")}, "no values from 2020-03-01"),
    ],
)
def test_bad_studies_are_named(keywords, cause):
    with pytest.raises(InputError, match=cause):
        load(tidy(), **keywords)


def test_covariates_before_the_window_are_kept():
    dates = pd.date_range("2020-02-28", periods=22)
    outbreak = load_outbreak(
        tidy(["A", "B"]),
        population={"A": 1e5, "B": 1e5},
        covariates=pd.DataFrame({"date": dates, "mobility": np.arange(22.0)}),
        start="2020-03-02",
    )
    assert outbreak.covariates["mobility"][:, 0].tolist() == list(range(3, 22))
    for own in (outbreak, outbreak.total(), outbreak.select("B")):
        assert own.covariates_from(5)["mobility"][:, 0].tolist() == [0, 0, *range(22)]
