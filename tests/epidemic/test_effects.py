"""Regional effects, series for several regions, and what a fit says of its own weak points."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import reference

import epivsi
from epivsi import SIRD, Parameter

BETAS = {"a": 0.2, "b": 0.24, "c": 0.28, "d": 0.32}


def towns(betas, noise=None):
    totals = np.hstack([reference.well_mixed(days=40, beta=beta) for beta in betas.values()])
    return reference.tables(totals, list(betas), noise or np.round)


def beta_of(fit, region="all"):
    return fit.rates.query("rate == 'beta' and region == @region")["value"].to_numpy()


@pytest.fixture(scope="module")
def unlike():
    counts, population = towns(BETAS)
    return epivsi.fit(counts, population=population, basis="constant")


def test_regions_that_differ_get_effects_on_that_rate_alone(unlike):
    assert unlike.summary["regional_effects"] == ["beta"]
    assert [beta_of(unlike, region)[0] for region in BETAS] == pytest.approx(
        list(BETAS.values()), rel=0.01
    )


def test_the_printed_rate_is_that_of_the_table(unlike):
    printed, whole = unlike.summary["curves"]["beta"], beta_of(unlike)
    assert f"from {whole[0]:.3g} to {whole[-1]:.3g}" in printed and "times" in printed


def test_a_fit_has_one_fitted_total(unlike):
    curve = unlike.incidence.query("series == 'cases' and region == 'all'")["fitted"].sum()
    assert unlike.summary["observations"]["cases"]["fitted_total"] == pytest.approx(curve)


def test_regions_that_are_alike_get_none():
    counts, population = towns(dict.fromkeys("abcd", 0.25), reference.reporting_noise(0, rho=0.0))
    assert (
        epivsi.fit(counts, population=population, basis="constant").summary["regional_effects"]
        == []
    )


def test_effects_can_be_switched_off(unlike):
    counts, population = towns(BETAS)
    fit = epivsi.fit(counts, population=population, basis="constant", no_regional_effects=True)
    assert (
        fit.summary["regional_effects"] == []
        and len(set(beta_of(fit, "a")) | set(beta_of(fit, "d"))) == 1
    )
    assert fit.summary["log_evidence"] < unlike.summary["log_evidence"]


def test_recoveries_of_all_regions_together_give_their_rate():
    """Sharing them out by cases would give the slow towns too many and the fast ones too few."""
    counts, population = towns(BETAS)
    whole = counts.groupby("date", as_index=False)["recovered"].sum()
    fit = epivsi.fit(
        counts.drop(columns="recovered"), population=population, recovered=whole, basis="constant"
    )
    assert fit.summary["observations"]["recovered"]["counts"] == 40
    np.testing.assert_allclose(fit.rates.query("rate == 'mu'")["value"], 0.1, rtol=0.01)


def test_a_rate_at_its_bound_gets_a_caveat():
    counts, population = reference.tables(reference.well_mixed(days=30))
    fit = epivsi.fit(
        counts, population=population, model=SIRD.with_parameters(beta=Parameter(upper=0.21))
    )
    assert any("beta ends at its bound of 0.21" in line for line in fit.summary["caveats"])


def test_a_series_that_is_set_aside_gets_a_caveat():
    counts, _ = reference.tables(reference.well_mixed(days=60), noise=np.round)
    counts = pd.concat([counts.assign(region=name) for name in "abcd"], ignore_index=True)
    counts.loc[counts["region"] == "a", "deaths"] *= 100
    model = replace(SIRD, observed={"cases": "I + R + D", "deaths": "D"})
    options = {
        "population": dict.fromkeys("abcd", 1e6),
        "basis": "constant",
        "no_regional_effects": True,
    }
    fit = epivsi.fit(counts.drop(columns="recovered"), model=model, **options)
    assert any("of deaths aside as outliers" in line for line in fit.summary["caveats"])


def test_errors_that_neighbours_share_get_a_caveat():
    country = reference.Country(6, 4, cells=2)
    counts, population = country.outbreak(
        np.round, days=35, everywhere=2e-3, beta=lambda t, x, y: 0.2 + 0.0005 * x
    )
    options = {
        "population": population,
        "boundaries": country.polygons(),
        "crs": "km",
        "movement": "none",
    }
    fit = epivsi.fit(counts, basis="constant", no_regional_effects=True, **options)
    assert any("Neighbouring regions' errors" in line for line in fit.summary["caveats"])
