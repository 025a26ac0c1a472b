import json
from pathlib import Path

import numpy as np
import pytest
from numpy.linalg import norm
from vsi.cases import CASES, kinds, make_problem, taylor_orders

from epivsi.vsi.refinement import Optimum, linearise


def value_and_gradient(problem, x):
    value, tape = problem.evaluate(x)
    return value, problem.gradient(x, tape)


@pytest.mark.parametrize("case", CASES)
def test_taylor_remainder_is_of_second_order_for_every_kind_of_unknown(case):
    orders = taylor_orders(*make_problem(**CASES[case]))
    assert orders == pytest.approx(dict.fromkeys(orders, 2.0), abs=0.05)


@pytest.mark.parametrize("case", ["fields", "paper", "general", "ode"])
def test_sensitivities_match_central_differences(case):
    problem, x = make_problem(**CASES[case])
    dx = np.zeros((len(x), len(kinds(problem))))
    for column, where in enumerate(kinds(problem).values()):
        dx[where, column] = np.abs(x[where]).max()
    [(_, changes)] = problem.sensitivities(x, dx)
    for change, step in zip(np.moveaxis(changes, -1, 0), 1e-3 * dx.T, strict=True):
        expected = (problem.totals(x + step) - problem.totals(x - step)) / 2e-3
        assert norm(change - expected) < 2e-3 * norm(expected)


@pytest.mark.parametrize("case", ["fields", "counts"])
def test_gauss_newton_matrix_is_the_misfits_curvature_on_exact_data(case):
    problem, x = make_problem(**CASES[case])
    observations = problem.misfit._observations
    observations.reports[:] = problem.totals(x) @ observations.reporting.T
    observations.population[:] = problem.totals(x)[0].sum(axis=1)
    misfit = type(problem.misfit)(observations)
    problem = type(problem)(problem.integrator, misfit, problem.prior)
    dx = np.zeros_like(x)
    dx[kinds(problem)["beta"]] = np.random.default_rng(0).normal(
        0, 1e-4, kinds(problem)["beta"].shape
    )
    values = [misfit.evaluate(problem.totals(x + sign * dx))[0] for sign in (-1, 0, 1)]
    gram = linearise(problem, x, problem.totals(x)).gram
    assert dx @ gram @ dx == pytest.approx((values[0] - 2 * values[1] + values[2]) / 2, rel=0.01)


def test_checkpointing_changes_nothing():
    kept = Optimum(*make_problem(steps_per_day=2))
    problem, x = make_problem(steps_per_day=2, memory=1.0)
    assert len(problem.evaluate(x)[1].checkpoints) > 3
    np.testing.assert_allclose(value_and_gradient(problem, x)[1], kept.gradient, rtol=1e-12)


def test_a_tape_outlasts_a_later_run():
    problem, x = make_problem()
    expected, tape = problem.gradient(x, problem.evaluate(x)[1]), problem.evaluate(x)[1]
    problem.evaluate(1.1 * x)
    np.testing.assert_array_equal(problem.gradient(x, tape), expected)


def test_fast_and_general_paths_agree_to_second_order_in_the_step():
    gaps, groups = [], kinds(make_problem()[0]).values()
    for steps in (8, 16):
        fast, general = (
            value_and_gradient(*make_problem(general=general, steps_per_day=steps))
            for general in (False, True)
        )
        errors = [norm((fast[1] - general[1])[i]) / norm(general[1][i]) for i in groups]
        gaps.append([abs(fast[0] / general[0] - 1), max(errors)])
    assert np.max(gaps[1]) < 1e-3
    assert np.log2(np.divide(*gaps)) == pytest.approx(2.0, abs=0.1)


# For a field D, the fast path takes an edge's mean and UFL a cell's: they differ by O(h).
@pytest.mark.parametrize(("fields", "tolerance"), [(["beta", "mu"], 1e-3), (["D_I"], 0.05)])
def test_fast_and_general_paths_agree_on_fields(fields, tolerance):
    (value, gradient), (expected, expected_gradient) = (
        value_and_gradient(*make_problem(general=general, fields=fields, steps_per_day=16))
        for general in (False, True)
    )
    assert value == pytest.approx(expected, rel=tolerance / 10)
    for kind, where in kinds(make_problem(fields=fields)[0]).items():
        gap = norm((gradient - expected_gradient)[where])
        assert gap < tolerance * norm(expected_gradient[where]), kind


def test_two_ranks_give_the_serial_gradient_and_pass_the_taylor_test(mpiexec):
    run = mpiexec(Path(__file__).with_name("cases.py"), "fields", "checkpointed", "general")
    assert run.returncode == 0, run.stderr
    for case, (value, gradient, orders) in json.loads(run.stdout).items():
        serial = value_and_gradient(*make_problem(**CASES[case]))
        assert value == pytest.approx(serial[0], rel=1e-8)
        np.testing.assert_allclose(gradient, serial[1], rtol=1e-6)
        assert orders == pytest.approx(dict.fromkeys(orders, 2.0), abs=0.05)
