"""Simulated regions whose outbreaks have little to do with each other's."""

import numpy as np
import pandas as pd
import pytest

import epivsi


@pytest.mark.parametrize("seed", range(3))
def test_a_small_regions_late_surge_is_fitted_among_larger_ones_in_decline(seed):
    generator, t = np.random.default_rng(seed), np.arange(91)
    means = np.outer(np.exp(-(((t - 20) / 45) ** 2)), np.geomspace(0.05, 40, 24))
    means[:, 0] = 0.02 + 60 * np.exp(-(((t - 70) / 11) ** 2))
    people = {f"r{i}": size for i, size in enumerate(np.geomspace(15e3, 1e6, 24))}
    dates = pd.date_range("2021-01-04", periods=len(t))
    index = pd.MultiIndex.from_product([dates, people], names=["date", "region"])
    cases = generator.negative_binomial(5, 5 / (5 + means)).ravel()
    counts = pd.DataFrame({"cases": cases}, index).reset_index()
    fit = epivsi.fit(counts, population=people, daily=True, disease="covid-19", start="2021-01-04")
    surge = fit.incidence.query("region == 'r0'")
    assert surge["fitted"].sum() == pytest.approx(means[:, 0].sum(), rel=0.2)
    Rt = fit.rates.query("region == 'r0' and rate == 'Rt'")["value"].to_numpy()
    assert Rt[50] > 1.5 and Rt[75] < 1
