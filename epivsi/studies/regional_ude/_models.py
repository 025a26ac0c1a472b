"""The competing models of one region, in shares of its population, and their training data."""

from math import inf

import numpy as np

from epivsi._types import Array
from epivsi.models import Flow, Model, Parameter
from epivsi.nn.ude import UDE, Adam, GaussNewton, Network, Problem
from epivsi.studies.regional_ude._generator import REGIONS

TRAINING_DAYS, INTERVAL = 250, 5
NEIGHBOURS = [f"{name}{k}" for k in range(1, REGIONS) for name in "SIR"]
INFECTED_NEIGHBOURS = NEIGHBOURS[1::3]
# For each region, the others in order.
OTHERS = np.array([np.delete(np.arange(REGIONS), region) for region in range(REGIONS)])

_LOCAL = [Flow("S", "I", "beta", "S*I"), Flow("I", "R", "gamma", "I")]
_GUESSES = {"beta": Parameter(value=0.2), "gamma": Parameter(value=0.2)}


def _hybrid(law: str) -> UDE:
    flows = [*_LOCAL, Flow("S", "I", "imported", law)]
    model = Model("SIR", flows, parameters=_GUESSES, name="SIR with imported infections")
    return UDE(model, {"imported": Network(NEIGHBOURS, [16], scale=1e-3)}, covariates=NEIGHBOURS)


MODELS = {
    "SIR": UDE(Model("SIR", _LOCAL, parameters=_GUESSES), {}),
    "pure network": UDE(
        Model("SIR", [Flow(None, name, f"d{name}", "1") for name in "SIR"]),
        {"dS, dI, dR": Network([*"SIR", *NEIGHBOURS], [16], lower=-inf, scale=1e-3)},
        covariates=NEIGHBOURS,
    ),
    "SIR+UDE, additive": _hybrid("1"),
    "SIR+UDE": _hybrid("S"),
}
STAGES = (
    Adam(3, window=0.5),
    GaussNewton(5, window=0.5),
    GaussNewton(60, loss_goal=1e-8, tolerance=0.05),
)


def pose(ude: UDE, outbreaks: Array) -> Problem:
    """A member for each region of `outbreaks`, which is outbreaks by regions by days by S, I, R.

    The neighbours' true states are given on all days, as shares of their joint population.
    """
    days = outbreaks.shape[2]
    shares = (outbreaks / outbreaks.sum(-1, keepdims=True)).reshape(-1, days, 3)
    neighbours = outbreaks[:, OTHERS].transpose(0, 1, 3, 2, 4).reshape(len(shares), days, -1)
    neighbours /= neighbours.sum(-1, keepdims=True)
    targets = shares[:, : TRAINING_DAYS + 1 : INTERVAL]
    covariates = neighbours if ude.covariates else None
    problem = Problem(ude, shares[:, 0], targets, interval=INTERVAL, covariates=covariates)
    return problem.scaled(targets)
