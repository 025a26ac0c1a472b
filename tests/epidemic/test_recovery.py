"""Outbreaks simulated in continuous time by separate code, and what epivsi makes of them."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import reference
from reference import Country

import epivsi
from epivsi import SEIRD, SIRD, Change, Delay, Flow, InputError, Observation, Parameter

COUNTRY = Country()


def rate(fit, name, column="value", region="all"):
    return fit.rates.query("rate == @name and region == @region")[column].to_numpy()


def fit_country(counts, population, country=COUNTRY, **options):
    return epivsi.fit(
        counts, population=population, boundaries=country.polygons(), crs="km", **options
    )


def fit_town(noise=None, model=SIRD, options=None, **rates):
    counts, population = reference.tables(reference.well_mixed(**rates), noise=noise)
    return epivsi.fit(counts, population=population, model=model, **options or {})


@pytest.mark.parametrize("D_I", [0.0, 2.0, 10.0])
def test_region_totals_give_the_rates_and_diffusion_only_where_it_is(D_I):
    fit = fit_country(*COUNTRY.outbreak(D_I=D_I))
    assert fit.converged
    assert fit.active_rates == ["beta", "mu", "alpha", *["D_I"] * bool(D_I)]
    for name, truth in reference.at({"D_I": D_I}).items():
        np.testing.assert_allclose(rate(fit, name), truth, rtol=0.25 if name == "D_I" else 0.05)


@pytest.fixture(scope="module")
def noisy_and_still():
    return fit_country(*COUNTRY.outbreak(reference.reporting_noise(0), everywhere=2e-5))


def test_noise_is_not_taken_for_diffusion(noisy_and_still):
    assert noisy_and_still.active_rates == ["beta", "mu", "alpha"]


def test_noise_gives_diffusion_little_support(noisy_and_still):
    assert noisy_and_still.summary["evidence"]["D_I"]["inclusion_frequency"] < 0.2


def test_a_hot_spot_is_found_within_ten_percent_where_there_are_cases():
    def beta(t, x, y):
        return 0.2 + 0.12 * COUNTRY.bump(x, y, (0.55, 0.5), 35)

    noise = reference.reporting_noise(0, spread=0.1, rho=0.3)
    counts, population = COUNTRY.outbreak(noise, beta=beta, D_I=5.0, everywhere=1e-4)
    fit = fit_country(counts, population, rates="field", movement="diffusion")
    truth = COUNTRY.totals(beta(0, *np.meshgrid(*COUNTRY.axes, indexing="ij"))) / COUNTRY.side**2
    found = np.column_stack([rate(fit, "beta", region=region) for region in COUNTRY.regions])
    new_cases = np.gradient(counts["cases"].to_numpy().reshape(found.shape), axis=0)
    assert np.average(np.abs(found / truth - 1), weights=new_cases) < 0.1
    assert truth[found[20:].mean(axis=0).argmax()] > 0.29


@pytest.mark.parametrize("likelihood", ["least-squares", "negative-binomial"])
@pytest.mark.parametrize("gamma", [0.0, 0.005])
def test_an_ode_is_recovered_with_or_without_waning(gamma, likelihood):
    fit = fit_town(gamma=gamma, options={"likelihood": likelihood})
    assert ("gamma" in fit.active_rates) == bool(gamma)
    for name, truth in reference.at({"gamma": gamma}).items():
        np.testing.assert_allclose(rate(fit, name), truth, rtol=0.02)
    assert (fit.summary["evidence"]["gamma"]["inclusion_frequency"] > 0.5) == bool(gamma)


def test_a_fast_disease_gets_a_shorter_step():
    fit = fit_town(beta=2.2, mu=1.0, days=20)
    assert fit.summary["steps_per_day"] > 2
    np.testing.assert_allclose(rate(fit, "beta"), 2.2, rtol=0.01)


def test_the_paper_preset_has_backward_eulers_bias():
    options = {"preset": "paper", "smoothing": 0, "basis": "constant"}
    fit = fit_town(beta=0.31, days=25, infected=10.0, options=options)
    growth = rate(fit, "beta") - rate(fit, "mu") - rate(fit, "alpha")
    np.testing.assert_allclose(growth, 1 - np.exp(-0.2), rtol=0.01)


def test_fixed_and_bounded_parameters_hold():
    model = SIRD.with_parameters(mu=Parameter(value=0.08, fixed=True), beta=Parameter(upper=0.21))
    fit = fit_town(model=model)
    assert set(rate(fit, "mu")) == {0.08}
    assert 0.209 < rate(fit, "beta").max() <= rate(fit, "beta", "upper").max() <= 0.21


def test_a_covariates_effect_is_recovered():
    def mobility(t):
        return -0.5 * np.sin(t / 9) ** 2

    totals = reference.well_mixed(beta=lambda t: 0.3 * np.exp(1.2 * mobility(t)))
    counts, population = reference.tables(totals)
    covariates = counts[["date", "region"]].assign(mobility=mobility(np.arange(81)))
    flows = [Flow("S", "I", "beta", "exp(b*mobility)*S*I/N"), *SIRD.flows[1:]]
    model = replace(
        SIRD, flows=flows, covariates=["mobility"], parameters={"b": Parameter(value=0.5)}
    )
    fit = epivsi.fit(
        counts, population=population, covariates=covariates, model=model, basis="constant"
    )
    assert (rate(fit, "beta")[0], rate(fit, "b")[0]) == pytest.approx((0.3, 1.2), rel=0.02)


def test_without_recoveries_mu_is_assumed():
    counts, population = reference.tables(reference.well_mixed())
    fit = epivsi.fit(counts.drop(columns="recovered"), population=population, infectious_period=10)
    assert fit.summary["assumed_rates"] == ["mu"]
    assert set(rate(fit, "mu")) == {0.1}
    np.testing.assert_allclose(rate(fit, "beta")[40:], 0.25, rtol=0.05)


def test_a_hidden_compartment_on_a_mesh():
    country = Country(3, 2, cells=8)
    fit = fit_country(
        *country.outbreak(days=25, everywhere=1e-3),
        country,
        model=SEIRD,
        smoothing=0,
        likelihood="least-squares",
        movement="none",
    )
    exposed = fit.fitted.query("compartment == 'E'")
    assert exposed["observed"].isna().all() and (exposed["fitted"] > 0).all()
    assert fit.errors.loc["I", "region_error"] < 0.05


def test_quiet_regions_get_a_fit_too():
    counts, population = reference.tables(reference.well_mixed(days=40))
    none = counts.assign(region="none", cases=0.0, deaths=0.0, recovered=0.0)
    one = none.assign(region="one", cases=(np.arange(41) > 20) * 1.0)
    population = {"town": 1e6, "none": 500, "one": 500}
    fit = epivsi.fit(pd.concat([counts, none, one]), population=population)
    assert fit.summary["regions"]["none"]["active_rates"] == []
    assert (
        fit.fitted.query("region != 'all' and region != 'town' and compartment == 'I'")[
            "fitted"
        ].max()
        < 2
    )
    assert np.isfinite(fit.fitted[["fitted", "lower", "upper"]]).all(axis=None)


def test_intervals_widen_with_lasting_noise():
    def width(rho):
        fits = [fit_town(reference.reporting_noise(seed, 0.15, rho), days=50) for seed in range(4)]
        return np.mean([(rate(f, "beta", "upper") - rate(f, "beta", "lower"))[15:35] for f in fits])

    assert width(0.7) > 1.15 * width(0.0)


class TestScenarios:
    country = Country(4, 3, cells=10)

    @pytest.fixture(scope="class")
    @classmethod
    def fit(cls):
        return fit_country(
            *cls.country.outbreak(days=40, D_I=8.0, everywhere=5e-5),
            cls.country,
            movement="diffusion",
        )

    def test_no_change_gives_the_fitted_values(self, fit):
        both = fit.simulate().merge(fit.fitted, on=["date", "region", "compartment"])
        assert len(both) == len(fit.fitted)
        np.testing.assert_allclose(both["value"], both["fitted"], rtol=1e-9)

    def test_a_local_lockdown_matches_the_reference(self, fit):
        def beta(t, x, y):
            return 0.25 * np.where((t > 30) & (x < 64), 0.5, 1.0)

        truth = self.country.totals(self.country.simulate(50, 5e-5, beta=beta, D_I=8.0))[-1, 3]
        change = Change("beta", 0.5, start="2030-01-31", regions=self.country.regions[:6])
        last = fit.simulate(10, change).query("compartment == 'D'").tail(13)
        np.testing.assert_allclose(last["value"], [*truth, truth.sum()], rtol=0.05)
        assert ((last["lower"] < last["value"]) & (last["value"] < last["upper"])).all()

    @pytest.mark.parametrize(
        ("change", "named"),
        [
            (Change("kappa", 0.5), "kappa"),
            (Change("beta", -1.0), "-1"),
            (Change("beta", 0.5, regions=["Atlantis"]), "Atlantis"),
            (Change("beta", 0.5, start="soon"), "soon"),
        ],
    )
    def test_a_faulty_change_is_named(self, fit, change, named):
        with pytest.raises(InputError, match=named):
            fit.simulate(changes=change)


def test_a_long_window_from_a_single_case_is_fitted():
    def beta(t):
        return 0.1 + 0.55 / (1 + np.exp((t - 18) / 3)) + 0.05 / (1 + np.exp((200 - t) / 10))

    fit = fit_town(
        beta=beta, days=280, infected=1.0, population=2e7, options={"start": "2030-01-01"}
    )
    assert fit.converged
    assert fit.errors["total_rmse_over_range"].max() < 0.05


def test_a_covariate_acts_before_the_window_where_reports_lag(tmp_path):
    def mobility(t):
        return -0.8 / (1 + np.exp(17 - t)) + 0.3 * np.sin(t / 6) * (t > 25)

    totals = reference.well_mixed(55, beta=lambda t: 0.3 * np.exp(mobility(t)))
    counts, population = reference.tables(totals)
    covariates = counts[["date", "region"]].assign(mobility=mobility(np.arange(56)))
    delay = Delay(6.0, 2.0)
    new = np.convolve(np.diff(counts["cases"], prepend=0.0), delay.weights())[:56]
    model = replace(
        SIRD,
        flows=[Flow("S", "I", "beta", "exp(b*mobility)*S*I/N"), *SIRD.flows[1:]],
        covariates=["mobility"],
        parameters={"b": Parameter(value=0.5)},
        observed={**SIRD.observed, "cases": Observation("I + R + D", delay=delay)},
    )
    fit = epivsi.fit(
        counts.assign(cases=new.cumsum()),
        population=population,
        covariates=covariates,
        model=model,
        basis="constant",
        start=counts["date"][22],
        simulated=True,
    )
    # With mobility held level before the window, b is 11% too high.
    assert (rate(fit, "beta")[0], rate(fit, "b")[0]) == pytest.approx((0.3, 1.0), rel=0.04)
    # The first reports are of infections from before mobility fell, and need no shock.
    assert fit.summary["observations"]["cases"]["noise"]["shock_sd"] < 0.02
    fit.save(tmp_path / "fit")
    again = epivsi.Fit.load(tmp_path / "fit").simulate()
    np.testing.assert_allclose(again["value"], fit.simulate()["value"], rtol=1e-9)
