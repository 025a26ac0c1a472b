"""The data, generators and scores of the three UDE studies; the engine has its own tests."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import shapely

from epivsi.errors import InputError
from epivsi.nn.ude import Ensemble, Network
from epivsi.studies import second_waves, vietnam
from epivsi.studies.regional_ude import _models as regional
from epivsi.studies.regional_ude._generator import Geography
from epivsi.studies.regional_ude._scores import errors
from epivsi.studies.second_waves._data import authors_inputs, prepare, public_inputs
from epivsi.studies.second_waves._scores import critical_mobility, second_wave
from epivsi.studies.vietnam import _forecast, _model
from epivsi.studies.vietnam._data import SERIES, Location, read_locations


@pytest.mark.parametrize("seed", range(3))
def test_simulated_outbreaks_obey_the_final_size_relation(seed):
    """With beta = gamma, log(S(0) / S) = (1 + M + M') (R - R(0)) / N at all times."""
    generator = np.random.default_rng(seed)
    geography = Geography.draw(generator)
    assert shapely.area(geography.cells).sum() == pytest.approx(16)
    assert shapely.contains_xy(geography.cells, *geography.centres.T).all()
    S, I, R = geography.outbreak(0.25, generator).transpose(2, 0, 1)
    removed = (R - R[:, :1]) / geography.populations[:, None]
    assert np.log(S[:, :1] / S) == pytest.approx(removed + geography.coupling @ removed, abs=1e-7)
    assert I[:, 0].sum() == 10
    assert R[:, 0].sum() == pytest.approx(geography.populations.sum() / 4, abs=1)


def test_a_region_sees_its_neighbours_and_only_its_own_first_half():
    outbreaks = np.random.default_rng(0).random((2, 10, 501, 3))
    problem = regional.pose(regional.MODELS["SIR+UDE"], outbreaks)
    others = np.delete(outbreaks[1, :, 400], 3, axis=0)
    assert problem.covariates[13, 400] == pytest.approx(others.ravel() / others.sum())
    assert problem.span == 250


def test_the_regional_errors_of_one_extra_infection_a_day():
    persons = np.tile([900.0, 100.0, 0.0], (1, 501, 1))
    predicted = persons + np.arange(501)[:, None] * [-1, 1, 0]
    expected = [375.5 * 2 / 3, 25, 250.5 * 2 / 3, 50]
    assert errors(predicted / 1000, persons).iloc[0].tolist() == pytest.approx(expected)


def test_steady_reports_give_the_steady_prevalence():
    table = prepare(pd.Series(10.0 * np.arange(1, 101)), 1e6)
    assert table.iloc[80].tolist() == pytest.approx([1 - 5 * 810 / 1e6, 5 * 10 / 0.25 / 1e6])


def test_a_second_wave_is_the_second_peak_that_is_high_enough():
    days = np.arange(400)
    first, ripple, second = (np.exp(-(((days - day) / 10) ** 2)) for day in (50, 150, 300))
    assert second_wave(2e-3 * first + 5e-4 * ripple + 0.01 * second) == pytest.approx((300, 0.01))
    assert np.isnan(second_wave(2e-3 * first + 5e-4 * ripple)).all()


def test_the_critical_mobility_is_where_beta_meets_gamma():
    mobility = np.linspace(-1, 0, 8)
    assert critical_mobility(mobility, 0.6 + mobility) == pytest.approx(-0.35)
    assert np.isnan(critical_mobility(mobility, 0.6 + 0.1 * mobility))


def test_our_weekly_series_agree_with_the_authors_where_their_window_is_a_week(real_data):
    """Their seventh point averages days 43 to 49, as ours does; their cases differ a little."""
    ours, theirs = public_inputs(real_data), authors_inputs(real_data)
    assert ours[:, 6, 2] == pytest.approx(theirs[:, 6, 2], abs=0.002)
    assert np.median(ours[:, 6, 1] / theirs[:, 6, 1]) == pytest.approx(1, abs=0.02)


def test_social_proximity_is_the_friends_mean_case_rate():
    ties = pd.DataFrame({"user_loc": [*"aab"], "fr_loc": [*"abb"], "scaled_sci": [3, 1, 5]})
    cases, sizes = pd.DataFrame({"b": [40.0], "a": [2.0]}), pd.Series({"a": 1e4, "b": 4e4})
    assert vietnam.social_proximity(ties, cases, sizes).iloc[0].to_dict() == {"a": 4, "b": 10}
    with pytest.raises(InputError, match="'b' is in the connectedness table"):
        vietnam.social_proximity(ties, cases[["a"]], sizes)


def test_the_provinces_start_where_the_thesis_says(real_data):
    setup = pd.read_csv(real_data / "vietnam_thesis" / "thesis_setup.csv", index_col=0)
    for location in read_locations(real_data)[1:5]:
        deaths, new, total = location.table[SERIES].iloc[0]
        expected = setup.loc[location.name, ["I(0)", "R(0)"]].tolist()
        assert [new, total - new - deaths] == pytest.approx(expected, abs=0.1)
        assert location.history[-2:] == pytest.approx(
            7 * location.table["new cases"].iloc[[40, 47]]
        )


def test_only_a_scenario_sees_past_the_training_days():
    days = np.arange(76.0)
    # Small networks of the same covariates compile in a fraction of the time.
    networks = {"beta": Network(["t", "movement", "staying"], [2], lower=0.05, upper=0.3)}
    ude = replace(_model.MODELS["movement"], networks=networks)
    history = 7 * (100 + days[5:48:7])
    columns = dict(zip(SERIES, (days, 100 + days, 5000 + 100 * days), strict=True))
    table = pd.DataFrame(columns).assign(movement=np.sin(days), staying=np.cos(days))
    theta = np.random.default_rng(0).normal(0, 0.3, (1, ude.size))

    def predicted(table, run, **options):
        locations = [Location("simulated", 1e7, table, history)]
        problem = _model.pose(ude, locations, 48)
        ensemble = Ensemble(problem, theta, 1.0, *np.zeros((5, 1)))
        return run(ensemble, locations, **options)[0]

    other = table.mul(np.where(days < 48, 1, 3), axis=0)
    for run in (_forecast.forecast, _forecast.run_on):
        assert np.array_equal(predicted(table, run), predicted(other, run))
    assert not np.allclose(*(predicted(t, _forecast.run_on, scenario=True) for t in (table, other)))
    _, new, total = predicted(table, _forecast.forecast)[0, 0, 48:].T
    assert new[0] == pytest.approx(147, rel=0.05) and total[0] == pytest.approx(9700 + 147, abs=5)
    assert np.diff(total) == pytest.approx((new[1:] + new[:-1]) / 2)
    location = Location("simulated", 1e7, table, history)
    scores = _forecast.errors(1.1 * table[SERIES].to_numpy()[None, None], [location])
    assert scores.query("metric == 'mape'")[SERIES].to_numpy() == pytest.approx(10)


@pytest.mark.parametrize("study", [second_waves, vietnam])
def test_a_missing_file_is_named(study, tmp_path):
    with pytest.raises(InputError, match=r"\.csv: it is missing"):
        study.run(tmp_path, tmp_path)
