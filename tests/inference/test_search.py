"""The parts of the search, each against its definition."""

import json
import sys
from dataclasses import replace
from unittest.mock import patch

import numpy as np
import pytest
from inference.cases import CASES
from inference.test_laplace import dense_hessian, laplace
from scipy import sparse
from scipy.signal import lfilter

from epivsi._parallel import world
from epivsi.epidemic.elimination import Laplace
from epivsi.epidemic.elimination._gauss_newton import GaussNewton
from epivsi.epidemic.elimination._search import _start
from epivsi.epidemic.reports._bands import Banded
from epivsi.epidemic.tables._solution import Solution
from epivsi.inference import Process
from epivsi.inference._noise import independent_share
from epivsi.inference._processes import shock_process


@pytest.fixture(scope="module")
def fit():
    return laplace(**CASES["ode"])


def test_the_whole_matrix_has_the_effects_of_regions_on_each_other(fit):
    posterior, x = fit.posterior, fit.point.x
    u, v = np.random.default_rng(0).normal(size=(2, len(x)))

    def rows(dx):
        ends = (
            posterior.likelihood.means(posterior.forward.totals(y), posterior.unknowns.own(y))
            for y in (x + 1e-6 * dx, x - 1e-6 * dx)
        )
        return fit.jacobian.rows.roots * np.subtract(*map(np.concatenate, ends)).T / 2e-6

    expected = np.sum(rows(u) * rows(v)) + u @ posterior.prior.apply(v[:, None])[:, 0]
    product = GaussNewton(posterior, fit.jacobian, fit.point, 0 * x)._product
    assert [u @ product(v), v @ product(u)] == pytest.approx([expected] * 2, rel=2e-3)
    assert u @ dense_hessian(fit) @ v != pytest.approx(expected, rel=0.01)


def test_meeting_only_the_shocks_smooth_part_changes_little(fit):
    exact, columns = np.linalg.inv(dense_hessian(fit)), fit.jacobian.gram.cross.shape[2]
    with patch("epivsi.epidemic.elimination._gram._AFFORDABLE", 0):
        large = Laplace(fit.posterior, fit.point)
        assert large.jacobian.gram.cross.shape[2] < columns - 15
    inverse = large.equations.solve(np.eye(len(fit.point.x)))
    np.testing.assert_allclose(inverse, inverse.T, atol=1e-8)
    np.testing.assert_allclose(np.diag(inverse) ** 0.5, np.diag(exact) ** 0.5, rtol=0.05)
    assert large.log_evidence == pytest.approx(fit.log_evidence, abs=0.5)


def test_only_the_regions_that_go_too_far_are_damped(fit):
    step = np.full(len(fit.point.x), 0.5)
    step[-1] = 30.0
    damped, local = fit.equations.damped_by_region(step, 2.0), fit.posterior.unknowns.local
    np.testing.assert_array_equal(damped[:-local], step[:-local])
    assert 0.5 < np.abs(damped[-local:]).max() <= 2.0


def test_a_start_that_blows_up_in_one_region_is_drawn_in(fit):
    posterior, x = fit.posterior, fit.point.x.copy()
    posterior.unknowns.parts(x)[2]["beta"][3, 0] = 9.0
    assert posterior.trial(x).value == np.inf
    start = _start(posterior, x)
    assert np.isfinite(start.misfit) and np.isfinite(start.totals).all()
    np.testing.assert_array_equal(posterior.unknowns.own(start.x), posterior.unknowns.own(x))


def variance_of(direction, process: Process):
    strengths = {penalty.name: 25.0 for penalty in process.penalties}
    return direction @ np.linalg.solve(process.precision(strengths, {}), direction)


def test_many_regions_restrain_a_trend_in_the_shocks_but_not_a_backlog():
    one, many = (shock_process("cases", np.arange(98), regions) for regions in (1, 3000))
    trend, backlog = np.linspace(-1, 1, 98), np.eye(98)[40] - np.eye(98)[41]
    assert variance_of(trend, many) < 0.02 * variance_of(trend, one)
    assert variance_of(backlog, many) == pytest.approx(variance_of(backlog, one), rel=0.02)


@pytest.mark.parametrize("rho", [-0.4, 0.0, 0.5])
def test_lasting_errors_count_for_less(rho):
    white = np.random.default_rng(0).normal(size=(200, 50))
    y, m = 100 + 10 * lfilter([np.sqrt(1 - rho**2)], [1, -rho], white, axis=0), 100 + 0 * white
    y[::9] = np.nan
    assert independent_share(y, m, m) == pytest.approx(min((1 - rho) / (1 + rho), 1), abs=0.04)
    assert independent_share(m + 0.1, m, m) > 0.99


@pytest.mark.parametrize("shape", [(1, 1), (16, 16), (50, 37)])
def test_a_banded_product_is_the_dense_one(shape):
    generator = np.random.default_rng(0)
    matrix = np.triu(np.tril(generator.normal(size=shape), 2), -9)
    block = generator.normal(size=(shape[1], 3, 2))
    np.testing.assert_allclose(
        Banded(sparse.csr_array(matrix)) @ block, np.tensordot(matrix, block, 1), atol=1e-12
    )


def algebra(fit):
    posterior, x = fit.posterior, fit.point.x
    step = GaussNewton(posterior, fit.jacobian, fit.point, 0 * x).descend(0.0).point.x - x
    learnt = fit.relearned()[0]
    solution = Solution(posterior.forward, x, fit.draws(3))
    sds = solution.estimates(solution.sums(np.eye(4)), comm=posterior.partition.comm)[0][1]
    parts = [fit.log_evidence], sds.ravel(), step, fit.draws(2).ravel(), fit.tilt().slope
    sizes = [noise.size for noise in learnt.likelihood.noises if hasattr(noise, "size")]
    return np.concatenate([*parts, list(learnt.prior.strengths.values()), sizes])


@pytest.mark.parametrize("affordable", [0, 1e9])
def test_two_ranks_share_the_regions_and_get_one_ranks_result(fit, mpiexec, affordable):
    with patch("epivsi.epidemic.elimination._gram._AFFORDABLE", affordable):
        alone = algebra(Laplace(fit.posterior, fit.point))
    run = mpiexec(__file__, str(affordable))
    assert run.returncode == 0, run.stderr
    regions, found = json.loads(run.stdout)
    assert regions == fit.posterior.unknowns.regions // 2
    np.testing.assert_allclose(found, alone, rtol=1e-4, atol=1e-4)


if __name__ == "__main__":
    with (
        patch("epivsi.epidemic.elimination._partition._FEWEST_DEALT", 2),
        patch("epivsi.epidemic.elimination._gram._AFFORDABLE", float(sys.argv[1])),
    ):
        whole = laplace(**CASES["ode"])
        dealt = Laplace(replace(whole.posterior, comm=world()), whole.point)
        result = [len(dealt.jacobian.by_local), algebra(dealt).tolist()]
    if world().rank == 0:
        json.dump(result, sys.stdout)
