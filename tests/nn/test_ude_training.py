"""Training on simulated logistic growth, u' = r(u) u with r = a (1 - u)."""

from dataclasses import replace
from math import inf
from pathlib import Path

import numpy as np
import pytest

from epivsi.errors import InputError
from epivsi.models import Flow, Model, Parameter
from epivsi.nn.ude import (
    UDE,
    Adam,
    Biases,
    Formulas,
    GaussNewton,
    Network,
    Problem,
    _training,
    distil,
    train,
)
from epivsi.nn.ude._checkpoint import State

GROWTH = UDE(
    Model(["u"], [Flow(None, "u", "r", "u")], parameters={"r": Parameter(value=0.1)}),
    {"r": Network(["u"], [4], lower=-inf, scale=0.3)},
)
SPEEDS = np.array([0.3, 0.4, 0.5])
CURVES = 1 / (1 + 49 * np.exp(-SPEEDS[:, None, None] * np.arange(21.0)[:, None]))
PROBLEM = Problem(GROWTH, CURVES[:, 0], CURVES).scaled(CURVES)
STAGES = [Adam(5, window=0.5), GaussNewton(10, window=0.5), GaussNewton(60, loss_goal=1e-10)]
OPTIONS = {"ridge": 1e-12, "seed": 3}


@pytest.fixture(scope="module")
def trained():
    return train(PROBLEM, STAGES, **OPTIONS)


def test_each_member_learns_its_own_law(trained):
    u = np.linspace(0.05, 0.85, 9)
    assert trained.network("r", u[:, None]) == pytest.approx(np.outer(SPEEDS, 1 - u), abs=1e-3)
    assert trained.converged.all()


def test_the_step_error_is_the_true_one():
    """With r constant the solution is an exponential."""
    theta = np.zeros((3, GROWTH.size))
    theta[:, -1] = SPEEDS / 0.3
    exponential = replace(train(PROBLEM, [GaussNewton(0)]), theta=theta)
    true = 1 - exponential.fitted().states[:, -1, 0] / (0.02 * np.exp(20 * SPEEDS))
    assert exponential.step_error() == pytest.approx(true, rel=0.1)


def test_distilling_finds_the_two_true_terms(trained):
    formulas = distil(trained, degree=3)
    expected = np.outer(SPEEDS, [-1, 0, 0, 1])
    assert formulas.coefficients("r").to_numpy() == pytest.approx(expected, abs=1e-3)
    assert formulas.equations() == ["r = 0.3 - 0.3 u"]
    assert (formulas.ensemble.loss < 1e-8).all()


def test_a_formula_brackets_its_sums(trained):
    inputs = ["u(t-1)", "u(t-1) - u(t-2)", "-u"]
    ude = replace(GROWTH, networks={"r": Network(inputs, [])})
    ensemble = replace(
        trained, problem=Problem(ude, 1, CURVES), theta=np.tile([2.0, 3.0, -1.0, 5.0], (3, 1))
    )
    (line,) = Formulas(ensemble, ("r",), np.zeros(3, bool)).equations()
    assert line == "r = 5 + 2 u(t-1) + 3 (u(t-1) - u(t-2)) - (-u)"


def test_a_diverging_member_is_reported_and_spoils_no_other(trained, caplog):
    hopeless = replace(PROBLEM, guesses={"r": [0.1, 1e30, 0.1]})
    ensemble = train(hopeless, STAGES, **OPTIONS)
    assert ensemble.diverged.tolist() == [False, True, False]
    assert ensemble.attempts.tolist() == [1, 3, 1]
    assert ensemble.theta[::2] == pytest.approx(trained.theta[::2])
    assert "1 of 3 members diverged" in caplog.text


def test_a_bias_holds_where_there_are_no_data(trained):
    def sample(generator, count):
        return {"u": generator.uniform(2, 3, count)}

    biases = Biases(sample, {"grows again": lambda net, at: 0.1 - net.r(at.u)}, points=30)
    biased, far = train(PROBLEM, STAGES, biases=biases, **OPTIONS), np.array([[2.5]])
    assert (trained.network("r", far) < 0).all()
    assert (biased.network("r", far) > 0.09).all()
    assert (biased.loss < 1e-4).all()


def test_an_interrupted_run_resumes_to_the_same_result(trained, tmp_path, monkeypatch):
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(GaussNewton, "run", lambda *_: 1 / 0)
        train(PROBLEM, STAGES, checkpoint=tmp_path, **OPTIONS)
    with monkeypatch.context() as patch:
        patch.setattr(Adam, "run", lambda *_: pytest.fail("the first stage ran again"))
        resumed = train(PROBLEM, STAGES, checkpoint=tmp_path, **OPTIONS)
    assert np.array_equal(resumed.theta, trained.theta)
    (file,) = tmp_path.iterdir()
    assert not np.allclose(train(PROBLEM, STAGES, checkpoint=tmp_path).theta, trained.theta)
    file.write_bytes(file.read_bytes()[:100])
    with pytest.raises(InputError, match="Delete it"):
        train(PROBLEM, STAGES, checkpoint=tmp_path, **OPTIONS)


def test_a_first_version_checkpoint_opens():
    state = State.read(Path(__file__).parents[1] / "samples" / "ude-v1" / "checkpoint.npz")
    assert (state.done, state.best.shape) == (3, (3, GROWTH.size))


def test_members_dealt_out_give_the_result_of_one_batch(trained, monkeypatch):
    """benchmarks/companion_checks.py deals them out to two real ranks."""
    monkeypatch.setattr(_training, "_shares", lambda members: [members[::2], members[1::2]])
    assert train(PROBLEM, STAGES, **OPTIONS).theta == pytest.approx(trained.theta, abs=1e-4)
