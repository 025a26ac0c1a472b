"""UDEs on simulated surveillance. benchmarks/shared_network.py has the full-sized trials."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp
from surveillance import contact_rate, covariate_regions

import epivsi
from epivsi.epidemic.dynamics import Sensitivities
from epivsi.models import Flow, Model, Observation, Parameter
from epivsi.nn.ude import UDE, Network
from epivsi.nn.ude._term import Term, random_anchor
from epivsi.nn.ude._unknowns import NetworkUnknowns, inputs_along
from epivsi.results import Change


def weekly(counts):
    weeks = counts.groupby([pd.Grouper(key="date", freq="W"), "region"], as_index=False)
    return weeks["new_cases"].sum()


@pytest.fixture(scope="module")
def fit():
    counts, options = covariate_regions(1000, regions=8, days=84)
    return epivsi.fit(weekly(counts).drop(index=[20, 41]), method="ude", members=2, **options)


def test_a_shared_network_learns_from_weekly_delayed_counts_with_gaps(fit):
    curve = pd.DataFrame(fit.summary["networks"]["beta"]["mobility"]).iloc[3:-3]
    assert curve["value"].to_numpy() == pytest.approx(contact_rate(curve["at"]), rel=0.15)
    assert fit.summary["left_out"]["winner"] == "network"
    assert "The network wins" in repr(fit)


def test_it_reports_what_the_default_method_does(fit):
    assert {"Rt", "growth"} <= set(fit.rates["rate"])
    rows = fit.incidence.query("region != 'all'").dropna()
    assert len(rows) >= 8 * 11 - 2
    assert rows.eval("lower <= observed <= upper").mean() > 0.8
    assert len(fit.forecast(weeks=1).quantiles) == 9 * 23


def test_a_covariate_without_an_effect_does_not_win():
    counts, options = covariate_regions(1000, effect=False, regions=4, days=70)
    fit = epivsi.fit(weekly(counts), method="ude", members=2, **options)
    assert fit.summary["left_out"]["winner"] != "network"


@pytest.mark.parametrize(
    "network",
    [
        Network(["mobility(t-2.5)", "I/N"], [3, 2], activation="gelu", upper=2, compress=True),
        Network(["t"], [2], activation="mish", lower=-np.inf),
    ],
)
def test_the_derivatives_are_those_that_differences_give(fit, network):
    simulator = fit._simulator
    forward, x = simulator.equations.solutions[0].forward, simulator.equations.solutions[0].x
    unknowns, random = forward.unknowns, np.random.default_rng(0)
    ude = UDE(unknowns.model, {"beta": network}, covariates=["mobility"])
    (inputs,) = inputs_along(ude, simulator.covariates, forward.totals(x), unknowns.lead)
    anchor, spread = random_anchor(ude.blocks[0], random), np.ptp(inputs, axis=(0, 1))
    term = Term(ude.blocks[0], anchor, inputs, -unknowns.lead, 0 * spread, spread)
    forward = replace(forward, unknowns=NetworkUnknowns.of(unknowns, [term]))
    x, dx = random.normal(0, 0.1, (2, forward.unknowns.size))
    x[forward.unknowns.indices("beta")] += 0.4 if network.lower else -0.7
    change = (forward.totals(x + 1e-6 * dx) - forward.totals(x - 1e-6 * dx)) / 2e-6
    along = Sensitivities(forward, x, forward.totals(x)).along(dx[:, None])[..., 0]
    assert along == pytest.approx(change, rel=1e-4, abs=1e-6 * np.abs(change).max())
    by_totals = random.normal(size=change.shape)
    pulled = forward.vjp(forward.run(x), by_totals)
    assert pulled @ dx == pytest.approx(np.sum(by_totals * change), rel=1e-5)
    unknowns, times = forward.unknowns, forward.integrator.times
    above, below = ([d.factor for d in unknowns.drives(x + h * dx, times)] for h in (1e-6, -1e-6))
    weights = random.normal(size=(len(above), len(times), unknowns.regions))
    moved = sum(np.sum(w * (a - b)) for w, a, b in zip(weights, above, below, strict=True))
    assert unknowns.pull_drives(x, times, weights) @ dx == pytest.approx(moved / 2e-6, rel=1e-4)


def test_a_rate_that_answers_to_prevalence_does_so_in_a_scenario_too():
    def infected(days, factor=1.0):
        def slopes(t, u):
            new = 0.4 / (1 + 60 * u[1]) * u[0] * u[1]
            return [-new, new - 0.2 * (factor if t > 40 else 1) * u[1]]

        span = np.arange(days)
        return 1e6 * solve_ivp(slopes, (0, days), [0.9995, 5e-4], t_eval=span, max_step=0.5).y[1]

    dates = pd.date_range("2030-01-01", periods=60)
    model = Model(
        "SIR",
        [Flow("S", "I", "beta", "S*I/N"), Flow("I", "R", "mu", "I")],
        observed={"ill": Observation("I", kind="prevalence")},
        parameters={"mu": Parameter(value=0.2, fixed=True)},
    )
    counts, networks = (
        pd.DataFrame({"date": dates, "ill": infected(60).round()}),
        {"beta": Network("I/N", [3])},
    )
    fit = epivsi.fit(
        counts, population=1e6, model=model, method="ude", networks=networks, members=2
    )
    run = fit.simulate(10, Change("mu", 1.3, start=dates[40])).query("compartment == 'I'")
    # With beta held to its fitted course, far fewer would be ill by the end.
    assert run["value"].to_numpy() == pytest.approx(infected(70, 1.3), rel=0.1)
