"""Intervals are quantiles of draws, and the draws keep to the model's bounds."""

from dataclasses import replace

import numpy as np
import pytest
import reference
from alterations import SAMPLES

import epivsi
from epivsi import SIRD, Change, Fit, Parameter
from epivsi.epidemic import load_simulator
from epivsi.epidemic.tables import _quantiles
from epivsi.epidemic.tables._paths import Paths

STORED = ["fit-ode-v1", "fit-pde-v1", "fit-gravity-v2"]
COMPARTMENTS = np.eye(4)


def solution_of(sample, scale, days=0, changes=()):
    (solution,) = load_simulator(SAMPLES / sample).scenario(days, changes)
    return replace(solution, deviations=scale * solution.deviations.astype(float))


@pytest.mark.parametrize("room", [100, 10**6])
def test_the_ends_are_those_of_all_the_draws(room, monkeypatch):
    monkeypatch.setattr(_quantiles, "_ROOM", room)
    draws = np.random.default_rng(0).normal(size=(198, 5, 7))
    end = _quantiles.UpperEnd(draws[0], pairs=99, level=0.9)
    end.add(draws)
    np.testing.assert_array_equal(end.found(), np.sort(draws, axis=0)[-10])


def test_an_interval_from_few_draws_has_its_level():
    new, *draws = np.random.default_rng(1).normal(size=(20, 20_000))
    end = _quantiles.UpperEnd(new, pairs=19, level=0.9)
    end.add(np.abs(draws))
    assert np.mean(np.abs(new) < end.found()) == pytest.approx(0.9, abs=0.007)


def test_the_band_is_of_the_paths_quantiles():
    paths = Paths(solution_of("fit-gravity-v2", scale=1, days=30), COMPARTMENTS)
    band, ordered = paths.band(), np.sort(list(paths), axis=0)
    np.testing.assert_allclose([band["lower"], band["upper"]], ordered[[8, -9]], rtol=1e-5)


@pytest.mark.parametrize("sample", STORED)
def test_the_lower_bound_of_deaths_never_falls(sample):
    run = Fit.load(SAMPLES / sample).simulate(60)
    assert run.eval("0 <= lower <= value <= upper").all()
    deaths = run.query("compartment == 'D'").pivot(index="date", columns="region")
    assert (deaths[["lower", "upper"]].diff().iloc[1:] >= 0).all(axis=None)
    assert (deaths["lower"].iloc[-1] > 0).all()


@pytest.mark.parametrize("sample", STORED)
def test_very_wide_draws_keep_to_the_bounds(sample):
    cases = [0, 1, 1, 1]
    paths = Paths(solution_of(sample, scale=20, days=20), np.vstack([COMPARTMENTS, cases]))
    draws, everyone = np.array(list(paths))[:, :, -1], paths.value[0, -1, :4].sum()
    assert len(draws) == len(paths) and np.ptp(draws[:, -1, 0]) > everyone / 2
    assert draws.min() >= 0 and draws.max() <= everyone * (1 + 1e-9)
    assert (np.diff(draws[..., 3:], axis=1) >= 0).all()


@pytest.mark.parametrize(("sample", "tolerance"), [("fit-ode-v1", 0.002), ("fit-pde-v1", 0.1)])
def test_small_draws_are_runs_of_the_model_itself(sample, tolerance):
    """On a coarse mesh, a region's draw spreads a little over its border when the window ends."""
    changes = [Change("beta", 0.6, start="2030-01-10"), Change("mu", 1.5, start="2030-01-25")]
    solution = solution_of(sample, scale=1e-3, days=15, changes=changes)
    paths = Paths(solution, COMPARTMENTS)
    for draw, sign in zip(paths, (1, -1), strict=False):
        totals = solution.forward.totals(solution.x + sign * solution.deviations[:, 0])
        change = totals - solution.totals
        error = np.abs(draw[:, :-1] - totals).max(axis=(0, 1))
        assert (error < tolerance * np.abs(change).max(axis=(0, 1))).all()


def test_scenarios_have_the_same_draws_until_they_part():
    def draws(*changes):
        solution = solution_of("fit-gravity-v2", 1, 10, changes)
        return np.array(list(Paths(solution, COMPARTMENTS, solution.forward.unknowns.lead)))

    usual, lockdown = draws(), draws(Change("beta", 0.5, start="2030-01-15"))
    np.testing.assert_allclose(draws(Change("beta", 1.0)), usual, rtol=1e-9)
    np.testing.assert_allclose(lockdown[:, :15], usual[:, :15], rtol=1e-9)
    assert (lockdown[:, -1, :, 3] < usual[:, -1, :, 3]).all()


def test_a_formula_is_evaluated_on_the_draws():
    """Its interval is then that of its rate, however far from linear the formula is."""
    derived = {"spared": "exp(-1000*alpha)", "ill": "I/N", "r0": "beta/mu"}
    model = replace(SIRD, derived=derived).with_parameters(mu=Parameter(value=0.1, fixed=True))
    totals = reference.well_mixed(40, population=1e5, infected=20, beta=0.25, mu=0.1, alpha=0.005)
    counts, population = reference.tables(totals, noise=reference.reporting_noise(0))
    fit = epivsi.fit(counts, population=population, model=model, start=reference.START)
    ends = {name: rows[["lower", "upper"]].to_numpy() for name, rows in fit.rates.groupby("rate")}
    assert (ends["alpha"][:, 1] > 1.2 * ends["alpha"][:, 0]).all()
    np.testing.assert_allclose(ends["spared"], np.exp(-1000 * ends["alpha"][:, ::-1]), rtol=1e-5)
    np.testing.assert_allclose(ends["r0"], ends["beta"] / 0.1, rtol=1e-6)
    ill = fit.fitted.query("compartment == 'I'")[["lower", "upper"]].to_numpy()
    np.testing.assert_allclose(ends["ill"], ill / 1e5, rtol=0.01)
