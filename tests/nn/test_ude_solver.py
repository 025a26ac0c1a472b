"""The solver and its derivatives, against solutions that owe nothing to it."""

from dataclasses import replace
from math import factorial, inf

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from epivsi.errors import InputError
from epivsi.models import SIRD, Flow, Model, Parameter
from epivsi.nn.ude import UDE, Biases, Network, Problem
from epivsi.nn.ude._objective import Objective
from epivsi.nn.ude._solver import Solver

ONE = np.arange(1)
SIR = Model("SIR", [Flow("S", "I", "beta", "S*I/N"), Flow("I", "R", "mu", "I")])


def solve(ude, theta, start, times, interval, step, **options):
    problem = Problem(ude, start, np.zeros((1, times, 1)), interval=interval, **options)
    return Solver(problem, times, interval, step).solve(np.array([theta]), ONE).states[0]


def test_an_ode_with_a_network_converges_at_fourth_order():
    model = SIR.with_parameters(mu=Parameter(value=0.2, fixed=True))
    ude = UDE(
        model,
        {"beta": Network(["I/N", "t/40 + x"], [2], activation="mish", upper=1)},
        covariates=["x"],
    )
    theta = np.random.default_rng(0).normal(size=ude.size)

    def slopes(t, u):
        z = theta[:4].reshape(2, 2) @ [u[1] / u.sum(), t / 40 + 0.01 * t] + theta[4:6]
        beta = 1 / (1 + np.exp(-theta[6:8] @ (z * np.tanh(np.log1p(np.exp(z)))) - theta[8]))
        incidence = beta * u[0] * u[1] / u.sum()
        return [-incidence, incidence - 0.2 * u[1], 0.2 * u[1]]

    start, days = [990.0, 10.0, 0.0], np.arange(41.0)
    exact = solve_ivp(slopes, (0, 40), start, "DOP853", days[::4], rtol=1e-12, atol=1e-12).y.T
    runs = [solve(ude, theta, start, 11, 4, h, covariates=0.01 * days[:, None]) for h in (1, 0.5)]
    coarse, fine = (np.abs(run - exact).max() for run in runs)
    assert np.log2(coarse / fine) == pytest.approx(4, abs=0.3)


@pytest.mark.parametrize(("delay", "order"), [(1.0, 3.7), (0.7, 1.7)])
def test_a_delay_equation_converges_to_its_series(delay, order):
    """u' = -u(t - delay), u = 1 before 0. Its kinks cost order unless steps land on them."""
    network = Network([f"u(t-{delay})"], (), lower=-inf)
    ude = UDE(Model(["u"], [Flow(None, "u", "f", "1")]), {"f": network})
    exact = [
        sum((-max(t - (k - 1) * delay, 0)) ** k / factorial(k) for k in range(20)) for t in range(9)
    ]
    runs = [solve(ude, [-1.0, 0.0], [1.0], 9, 1, h)[:, 0] for h in (1 / 4, 1 / 16)]
    coarse, fine = (np.abs(run - exact).max() for run in runs)
    assert np.log(coarse / fine) / np.log(4) > order
    assert fine < 1e-4


def test_every_kind_of_unknown_has_the_derivative_that_differences_give():
    flows = [Flow("S", "I", "beta", "S*I/N"), Flow("I", None, "mu", "I*exp(-k*t)*share")]
    parameters = {"k": Parameter(value=0.05, upper=1), "share": Parameter(value=0.5)}
    network = Network(["I - I(t-2.3)", "x(t-1)"], [3], activation="gelu", compress=True)
    model = Model("SI", flows, parameters=parameters)
    ude = UDE(model, {"beta, share": network}, observed=["S + I"], covariates=["x"], free_start="I")
    random = np.random.default_rng(1)
    targets, members = random.random((2, 6, 1)), np.arange(2)
    targets[0, 2] = np.nan
    problem = Problem(ude, [0.9, 0.1], targets, covariates=random.random((2, 6, 1)), spread=0.3)
    rule = {"rule": lambda net, at: net.beta(at.u, 0) - 2 * net.share(0, at.u)}
    biases = Biases(
        lambda generator, count: {"u": generator.normal(size=count)}, rule, points=5, softness=0.1
    )
    anchor, reach, z, direction = random.normal(0, 0.5, (4, 2, ude.size))
    objective = Objective(
        *(problem, Solver(problem, 6, 1, 1), anchor, reach, np.zeros(2), np.array([6, 4])),
        *(biases, 3.0, biases.draw([random, random])),
    )
    residuals, jacobian = objective.linearise(z, members)
    assert residuals == pytest.approx(objective.residuals(z, members))
    assert not residuals[0, 2] and not residuals[1, 4:6].any()
    for step in (*np.eye(ude.size), direction):
        after, before = (objective.residuals(z + s * step, members) for s in (1e-6, -1e-6))
        derivative = (jacobian * step[..., None, :]).sum(-1)
        assert derivative == pytest.approx((after - before) / 2e-6, rel=1e-5, abs=1e-7)


def test_a_delay_of_no_days_is_the_present():
    ude = UDE(SIR, {"beta": Network(["I(t-0)", "x(t-0) * S"])}, covariates="x")
    assert (ude.delays, ude.drivers) == ({}, ("x",))


def test_transport_goes_with_all_that_names_it():
    model = replace(SIRD, derived={"r0": "beta/mu", "speed": "2*sqrt(D_I*beta)"})
    ude = UDE(model.with_parameters(D_I=Parameter(upper=9)), {})
    assert (ude.coefficients, list(ude.model.derived)) == (SIRD.reaction_rates, ["r0"])


@pytest.mark.parametrize(
    ("declare", "words"),
    [
        (lambda: UDE(SIR, {"bata": Network()}), "beta, mu"),
        (lambda: UDE(SIR, {"beta": Network(), "mu, beta": Network()}), "at most"),
        (lambda: UDE(SIR, {"beta": Network(["mobility"])}), "'mobility' is not declared"),
        (lambda: UDE(SIR, {"beta": Network(["I(t+3)"])}), "like I.t-7"),
        (lambda: UDE(SIR, {}, observed=["S*I"]), "sum"),
        (lambda: UDE(SIR, {}, observed="I + 1"), "sum"),
        (lambda: Network(layers=[0]), "widths"),
        (lambda: Network(activation="swish"), "tanh"),
        (lambda: Network(lower=1, upper=1), "below"),
        (lambda: Network(upper="high"), "numbers"),
        (lambda: Problem(UDE(SIR, {}), [1, 0], np.zeros((1, 5, 3))), "start must be shaped"),
        (lambda: Problem(UDE(SIR, {}), 1, np.zeros((1, 5, 3)), guesses={"bata": 1}), "beta, mu"),
    ],
)
def test_a_bad_declaration_says_what_would_do(declare, words):
    with pytest.raises(InputError, match=words):
        declare()
