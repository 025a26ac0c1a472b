"""Vo's extended SEIR model, with networks for the contact rate and the fatality ratio."""

from dataclasses import replace
from functools import partial

import numpy as np

from epivsi.models import Flow, Model, Parameter
from epivsi.nn.ude import UDE, Adam, GaussNewton, Network, Problem
from epivsi.studies.vietnam._data import SERIES, Location

GAMMA, LAMBDA = 1 / 4, 1 / 14

SEIR = Model(
    ["S", "E", "I", "R", "D", "C", "T"],
    [
        Flow("S", "E", "beta", "S*I/N"),
        Flow("E", "I", "gamma", "E"),
        Flow("I", "R", "mu", "(1 - alpha)*I"),
        Flow("I", "D", "mu", "alpha*I"),
        Flow(None, "C", "gamma", "E"),
        Flow("C", None, "daily", "C"),
        Flow(None, "T", "gamma", "E"),
    ],
    parameters={
        "beta": Parameter(value=0.2),
        "alpha": Parameter(value=0.02),
        "gamma": Parameter(value=GAMMA, fixed=True),
        "mu": Parameter(value=LAMBDA, fixed=True),
        "daily": Parameter(value=1.0, fixed=True),
    },
    population="S + E + I + R",
    name="extended SEIR",
)


def _ude(*covariates: str) -> UDE:
    def past(compartments: str) -> list[str]:
        return [f"{name}(t-1)/N(t-1)" for name in compartments]

    mish = partial(Network, activation="mish")
    networks = {
        "beta": mish(["t", *past("SEI"), *covariates], [8, 8, 8], lower=0.05, upper=1.67),
        "alpha": mish(["t", *past("IRD")], [8], lower=0.005, upper=0.05),
    }
    return UDE(
        SEIR, networks, observed=["D", "C", "T"], covariates=covariates, free_start=["E", "I"]
    )


MODELS = {
    "baseline": _ude(),
    "movement": _ude("movement", "staying"),
    "movement and proximity": _ude("movement", "staying", "proximity"),
}
# Algorithm 3: a first-order start, a growing window, and a second-order finish.
STAGES = (
    Adam(5, window=0.25),
    *(GaussNewton(4, window=window) for window in (0.25, 0.5, 0.75)),
    GaussNewton(60, tolerance=0.02),
)


def pose(ude: UDE, locations: list[Location], days: int) -> Problem:
    """A member for each location, which sees only its first `days` days."""
    tables = [location.table.iloc[:days] for location in locations]
    targets = np.array([table[SERIES] for table in tables])
    D, C, T = np.moveaxis(targets, -1, 0)
    E, I = C / GAMMA, C / LAMBDA / 2
    S = np.array([[location.population] for location in locations]) - T - E
    states = np.stack([S, E, I, T - I - D, D, C, T], -1)
    covariates = np.array([table[list(ude.covariates)] for table in tables])
    problem = Problem(ude, states[:, 0], targets, covariates=covariates).scaled(states)
    # Time and covariates are scaled, but the states stay shares, as in the thesis.
    centre, spread = (
        np.where(ude.coupled, 0.0, problem.centre),
        np.where(ude.coupled, 1.0, problem.spread),
    )
    return replace(problem, centre=centre, spread=spread)
