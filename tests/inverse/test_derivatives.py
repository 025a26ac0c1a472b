"""The forward model against exact solutions, and its derivatives against itself."""

import numpy as np
import pytest
import weak_forms

from epivsi.inverse._check import derivative_tests
from epivsi.inverse._curvature import FormPosterior
from epivsi.inverse._equation import Equation
from epivsi.inverse._infer import _forward
from epivsi.inverse._search import likelihood_at
from epivsi.inverse._stepping import grid_for
from epivsi.inverse.priors import JointPrior


def forward_of(problem):
    conditions = {"bcs": (), "initial": None} | getattr(problem, "conditions", {})
    return _forward(Equation(problem.form, problem.u, candidates=None, **conditions), problem.data)


@pytest.mark.parametrize("name", ["source", "darcy", "front"])
def test_taylor_and_symmetry(name):
    """Steady; mixed; and nonlinear in time, with every kind of unknown and of data."""
    forward = forward_of(getattr(weak_forms, name)())
    forward = forward if forward.model.steady else forward.on(grid_for(forward.data, 8))
    prior = JointPrior.of(forward.layout)
    x = prior.mean + 0.1 * prior.draws(1, np.random.default_rng(1))[:, 0]
    with forward.model.borrowed():
        posterior = FormPosterior(forward, prior, likelihood_at(forward, x))
        order, asymmetry = derivative_tests(posterior, x)
        assert order == pytest.approx(2, abs=0.05) and asymmetry < 1e-10
        # The test itself must notice a derivative that is off by a hundredth.
        forward.jvp = lambda tape, block, right=forward.jvp: 1.01 * right(tape, block)
        order, asymmetry = derivative_tests(posterior, x)
        assert order < 1.5 and asymmetry > 1e-4


def test_second_order_in_time_with_moving_boundary_values():
    problem = weak_forms.wave()
    forward, truth = forward_of(problem), problem.exact(problem.table.x, problem.table.t)
    with forward.model.borrowed():
        runs = [
            forward.on(grid_for(forward.data, n)).run(np.array([np.log(0.5), 1]))
            for n in (20, 40, 80, 160)
        ]
    changes = np.linalg.norm(np.diff([run.outputs for run in runs], axis=0), axis=1)
    assert np.log2(changes[:-1] / changes[1:]) == pytest.approx([2, 2], abs=0.2)
    np.testing.assert_allclose(runs[-1].outputs, truth, atol=3e-4)
