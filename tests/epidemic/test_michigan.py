"""The real Michigan data, on which the paper's literal algorithm goes wrong."""

import numpy as np
import pandas as pd
import pytest

import epivsi
from epivsi.regions import read_boundaries

SOURCES = {
    "dhhs": ["Cases_by_County_and_Date_2020-07.xlsx"],
    "jhu": ["time_series_covid19_confirmed_US.csv", "time_series_covid19_deaths_US.csv"],
    "nyt": ["us-counties.csv"],
}


@pytest.fixture
def michigan(real_data):
    folder = real_data / "michigan"

    def fit(source="dhhs", **options):
        return epivsi.fit(
            [folder / name for name in SOURCES[source]],
            population=folder / "co-est2019-alldata.csv",
            recovered=folder / "michigan-history.csv",
            start="2020-03-23",
            end="2020-06-28",
            **options,
        )

    return fit


@pytest.mark.parametrize("source", SOURCES)
def test_least_squares_keeps_beta_mu_and_alpha(michigan, source):
    fit = michigan(source, boundaries="us:MI", size=25, likelihood="least-squares", movement="none")
    assert fit.converged and fit.active_rates == ["beta", "mu", "alpha"]
    assert fit.errors.loc["I", "region_error"] <= 0.25


@pytest.mark.parametrize("options", [{"generation_interval": (5.2, 2.8), "delay": 0}, {}])
def test_rt_turns_when_new_cases_do_whatever_the_recoveries_say(michigan, real_data, options):
    fit = michigan(groups=real_data / "michigan" / "county_preparedness_regions.csv", **options)
    Rt = fit.rates.query("region == 'all' and rate == 'Rt'").set_index("date")["value"]
    assert Rt.max() < 2.5 and Rt["2020-06-19"] > 1
    assert abs((Rt.index[Rt < 1][0] - pd.Timestamp("2020-04-03")).days) <= 5


def test_a_states_recoveries_give_the_papers_r0(michigan):
    fit = michigan(boundaries="us:MI", size=25, movement="gravity", rates="field")
    r0 = fit.rates.query("region == 'all' and rate == 'r0'")["value"].to_numpy()
    assert fit.converged and abs(np.argmax(r0 < 1) - 32) <= 6 and r0[-1] < 2
    assert fit.errors.loc["I", "region_error"] < 0.1


def test_the_state_and_its_eight_regions(michigan, real_data):
    fit = michigan(
        groups=real_data / "michigan" / "county_preparedness_regions.csv",
        likelihood="least-squares",
    )
    assert (fit.errors["total_rmse_over_range"] <= 0.02).all()
    assert not (fit.rates.query("rate != 'growth'")["value"] < 0).any()
    assert 30 <= np.argmax(fit.rates.query("region == 'all' and rate == 'r0'")["value"] < 1) <= 38
    errors = [e for own in fit.summary["regions"].values() for e in own["errors"].values()]
    assert len(errors) == 32
    assert max(errors) <= 0.05


def test_the_misfit_between_counties_does_not_excuse_a_wrong_course_in_time(real_data):
    names = ["Genesee", "Saginaw", "Bay", "Midland", "Tuscola", "Lapeer", "Shiawassee"]
    polygons = read_boundaries("us:MI").frame
    fit = epivsi.fit(
        pd.read_csv(real_data / "michigan" / "us-counties.csv").query("county in @names"),
        population=real_data / "michigan" / "co-est2019-alldata.csv",
        boundaries=polygons[polygons["name"].isin(names)],
        start="2020-03-23",
        end="2020-06-28",
        infectious_period=10,
        likelihood="least-squares",
        movement="none",
    )
    # A parabola for beta, which the counties' misfit alone would allow, misses by 17%.
    assert fit.errors.loc["I", "total_rmse_over_range"] < 0.1
