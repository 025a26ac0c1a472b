"""The paper's preset has a solver and an adjoint of its own, so they are tested by themselves."""

from types import SimpleNamespace

import numpy as np
import pytest

from epivsi.nn.ude import Problem
from epivsi.studies.second_waves._batch import Batch
from epivsi.studies.second_waves._model import BEHAVIOUR, BIASES
from epivsi.studies.second_waves._paper import Recipe, train_as_published

WEEKS = np.arange(8.0)[:, None]
TARGETS = np.hstack([0.99 - 0.01 * WEEKS, 0.01 + 0.002 * WEEKS, -0.1 - 0.05 * WEEKS])
PROBLEM = Problem(BEHAVIOUR, [0.99, 0.01, 0, 0], np.tile(TARGETS, (3, 1, 1)), interval=7.0)
THETA = np.random.default_rng(0).normal(0, 0.3, (54, 3))
THETA[21], THETA[53] = 0.3, [0.1, -0.2, 0.3]


def network(weights, *x):
    x = np.array(np.broadcast_arrays(*x))
    for after in (3, 3, 1):
        W, b, weights = np.split(weights, [after * len(x), after * (len(x) + 1)])
        z = (x.T @ W.reshape(after, -1).T + b).T
        x = z / 2 * (1 + np.tanh(np.sqrt(2 / np.pi) * (z + 0.044715 * z**3)))
    return z[0]


def test_the_run_solves_the_papers_equations():
    S, I, _, M = np.pad(Batch.of(PROBLEM).states(THETA, 49, steps=16)[1].T, [(0, 0), (14, 0)])
    t, (dS, _, dM) = np.arange(16, 49), np.ptp(TARGETS, axis=0)
    now, dI = t + 14, np.ptp(TARGETS[:, 1])
    beta = network(THETA[:22, 1], M[t] / dM)
    rise, R = (I[now] - I[now - 10]) / dI, (1 - S - I)[now] / dS
    f = network(THETA[22:53, 1], I[t] / dI, rise, M[now], R)
    assert -np.gradient(S)[now] == pytest.approx(beta * S[now] * I[now], rel=0.02)
    assert np.gradient(M)[now] == pytest.approx(np.exp(-0.2 * t) * f, rel=0.03, abs=1e-5)


def test_the_penalty_is_that_of_the_declared_rules():
    batch = Batch.of(PROBLEM)
    at = BIASES.sample(np.random.default_rng(1), BIASES.points)
    scales = dict(zip(("M", "I", "dI", "", "R"), batch.gains[:, 0], strict=True))
    at = SimpleNamespace(**{name: values * scales[name] for name, values in at.items()})
    for theta, found in zip(
        THETA.T, batch.penalty(THETA, np.random.default_rng(1))[0], strict=True
    ):
        net = SimpleNamespace(
            beta=lambda *x, w=theta[:22]: network(w, *x), f=lambda *x, w=theta[22:]: network(w, *x)
        )
        expected = sum(rule(net, at).clip(0).sum() for rule in BIASES.rules.values())
        assert found == pytest.approx(expected, rel=1e-5)


def test_the_gradients_are_those_that_differences_give():
    batch, nudge = Batch.of(PROBLEM), np.random.default_rng(2).normal(0, 1e-7, THETA.shape)
    for f in (
        lambda x: batch.data_loss(x, 1),
        lambda x: batch.penalty(x, np.random.default_rng(1)),
    ):
        change = (f(THETA + nudge)[0] - f(THETA - nudge)[0]) / 2
        assert np.sum(f(THETA)[1] * nudge, axis=0) == pytest.approx(change, rel=1e-4)


def test_training_lowers_the_loss_whoever_else_is_in_the_batch():
    def losses(problem, effort):
        return train_as_published(problem, True, Recipe(effort=effort), 49)[0].loss

    trained = losses(PROBLEM, 0.005)
    assert (trained < losses(PROBLEM, 0.0) / 2).all()
    assert losses(PROBLEM.take(np.arange(1)), 0.005) == pytest.approx(trained[:1], rel=1e-6)
