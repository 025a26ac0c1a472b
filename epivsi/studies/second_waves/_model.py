"""Kuwahara and Bauch's delay model of infection and mobility, and its eight learning biases."""

from dataclasses import replace
from functools import partial
from math import inf
from pathlib import Path

import numpy as np

from epivsi._types import Array
from epivsi.models import Flow, Model, Parameter
from epivsi.nn.ude import UDE, Adam, Biases, Ensemble, GaussNewton, Network, Problem, Stage, train

GAMMA = 0.25
STEP = 0.5
LEAST_MOBILITY, MOST_MOBILITY = -1.0, 2.0
EPS = 0.01

BEHAVIOUR = UDE(
    Model(
        ["S", "I", "R", "M"],
        [
            Flow("S", "I", "beta", "S*I"),
            Flow("I", "R", "gamma", "I"),
            Flow(None, "M", "f", "exp(-delta*t)"),
        ],
        parameters={
            "beta": Parameter(value=2 * GAMMA),
            "gamma": Parameter(value=GAMMA, fixed=True),
            "delta": Parameter(value=0.02),
        },
        name="behaviour-disease",
    ),
    {
        "beta": Network(["M(t-14)"], [3, 3], activation="gelu", lower=-inf),
        "f": Network(
            ["I(t-14)", "I - I(t-10)", "M", "R"],
            [3, 3],
            activation="gelu",
            lower=-inf,
            scale=0.05,
            compress=True,
        ),
    },
    observed=["S", "I", "M"],
)


def _sample(generator: np.random.Generator, count: int) -> dict[str, Array]:
    I = generator.uniform(0.0, 1.0, count)
    return {
        "I": I,
        "dI": generator.uniform(I - 1.0, I),
        "R": generator.uniform(0.0, 1.0 - I),
        "M": generator.uniform(-1.0, 1.0, count),
    }


BIASES = Biases(
    _sample,
    {
        "beta is not negative": lambda net, at: -net.beta(at.M),
        "beta rises with mobility": lambda net, at: net.beta(at.M) - net.beta(at.M + EPS),
        "mobility stays above -1": lambda net, at: -net.f(at.I, at.dI, LEAST_MOBILITY, at.R),
        "mobility stays below 2": lambda net, at: net.f(at.I, at.dI, MOST_MOBILITY, at.R),
        "more cases, less mobility": lambda net, at: (
            net.f(at.I + EPS, at.dI, at.M, at.R) - net.f(at.I, at.dI, at.M, at.R)
        ),
        "rising cases, less mobility": lambda net, at: (
            net.f(at.I, at.dI + EPS, at.M, at.R) - net.f(at.I, at.dI, at.M, at.R)
        ),
        "without cases, mobility returns to 0": lambda net, at: at.M * net.f(0, 0, at.M, at.R),
        "it returns faster after more recoveries": lambda net, at: (
            abs(net.f(0, 0, at.M, at.R)) - abs(net.f(0, 0, at.M, at.R + EPS))
        ),
    },
)


def schedule(effort: float) -> list[Stage]:
    """Growing windows, then a rising weight on the biases; `effort` scales the iterations.

    The stopping rule and the last weight are the paper's.
    """
    stage = partial(GaussNewton, loss_goal=0.01, penalty_goal=0.01, bias_weight=0.1, coarsen=2)
    windows = (0.25, 0.33, 0.42, 0.5, 0.6, 0.7, 0.8, 0.9)
    stages = [
        Adam(10, window=0.25, bias_weight=0.1, coarsen=2),
        *(stage(12, window=window) for window in windows),
        stage(60),
        stage(20, bias_weight=1.0),
        stage(40, bias_weight=10.0, coarsen=1),
    ]
    return [replace(stage, iterations=round(effort * stage.iterations)) for stage in stages]


def train_by_default(
    problem: Problem, biased: bool, *, quick: bool = False, checkpoint: Path | None = None
) -> Ensemble:
    """Collective: by Gauss-Newton, with restarts for the members that stick."""
    return train(
        problem,
        schedule(0.5 if quick else 1.0),
        step=STEP,
        ridge=1e-5,
        biases=BIASES if biased else None,
        restarts=0 if quick else 2,
        acceptable=0.05,
        checkpoint=checkpoint,
        description=f"Training the {'' if biased else 'un'}biased model",
    )
