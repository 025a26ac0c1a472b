"""`Fit.check`. benchmarks/laplace_check.py runs it to a verdict on larger fits."""

import pickle

import numpy as np
import pytest
import reference
from alterations import SAMPLES

import epivsi
from epivsi import SIRD, Constant, Fit, InputError, Parameter
from epivsi.inference import _check, _sampler


@pytest.fixture(scope="module")
def fit():
    totals = reference.well_mixed(20, population=1e6, infected=2000, beta=0.25, mu=0.1, alpha=0.01)
    counts, population = reference.tables(totals, noise=reference.reporting_noise(0, rho=0.0))
    model = SIRD.with_parameters(
        mu=Parameter(basis=Constant()), alpha=Parameter(value=0.01, fixed=True)
    )
    return epivsi.fit(counts, population=population, model=model, start=reference.START)


def test_the_chains_find_the_reported_intervals_where_counts_are_large(fit, monkeypatch):
    monkeypatch.setattr(_check, "_WARM_UP", 15)
    found = fit.check(most_draws=400)
    table = found.table.merge(fit.rates.query("region == 'all'"), on=["date", "rate"])
    rows = table["rate"].value_counts()
    assert (rows["mu"], rows["Rt"]) == (1, 5) and "alpha" not in rows
    half = (table["upper_y"] - table["lower_y"]) / 2
    for end in ("lower", "upper"):
        assert (np.abs(table[f"{end}_x"] - table[f"{end}_y"]) < 0.25 * half).all()
    assert table["gap"].median() < 0.3
    assert found.verdict == "undecided" and "chain_upper" in str(found)


def test_a_fit_without_its_posterior_says_so(fit):
    for other in (Fit.load(SAMPLES / "fit-gravity-v2"), pickle.loads(pickle.dumps(fit))):
        with pytest.raises(InputError, match="fresh from"):
            other.check()


def test_a_fit_that_is_too_large_says_so(fit, monkeypatch):
    monkeypatch.setattr(_sampler, "_MOST_UNKNOWNS", 10)
    with pytest.raises(InputError, match="too many to sample"):
        fit.check()
