"""The structured linear algebra, against the same sums done with dense matrices."""

from dataclasses import replace

import numpy as np
import pytest
from inference.cases import CASES, DRIVEN, make_posterior
from scipy.linalg import block_diag

from epivsi.epidemic.elimination import Laplace


@pytest.fixture(scope="module")
def fit():
    return laplace(**CASES["ode"])


def laplace(**case):
    posterior, x = make_posterior(**case)
    unknowns = posterior.unknowns
    absent = {k: replace(e, powers=()) for k, e in unknowns.structure.items() if k.startswith("D_")}
    fewer = replace(unknowns, structure=unknowns.structure | absent)
    prior, shift = posterior.prior, unknowns.coefficients - fewer.coefficients
    shared = [(p - shift * (p >= unknowns.coefficients), process) for p, process in prior.shared]
    prior = replace(prior, mean=prior.mean[shift:], shared=shared)
    posterior = replace(posterior, forward=replace(posterior.forward, unknowns=fewer), prior=prior)
    return Laplace.at(posterior, fewer.adopt(unknowns, x))


def dense_precision(prior):
    """The covariance of the effects is written down, and inverted."""
    regions, effects = len(prior.modes), len(prior.Q)
    covariance = np.kron(np.eye(regions), np.linalg.inv(prior.Q))
    covariance += np.kron(prior.modes @ prior.modes.T, np.linalg.inv(prior.Q_smooth))
    places = np.arange(regions * (2 + effects)).reshape(regions, -1)
    local = np.diag(np.c_[prior.seeds, np.zeros((regions, effects))].ravel())
    local[np.ix_(places[:, 2:].ravel(), places[:, 2:].ravel())] = np.linalg.inv(covariance)
    return block_diag(prior.shared_precision, local)


def dense_hessian(fit):
    J = fit.jacobian.apply(np.eye(len(fit.point.x))).reshape(-1, len(fit.point.x))
    return J.T @ J + dense_precision(fit.posterior.prior)


def test_the_prior_is_the_sum_of_an_independent_and_a_smooth_part(fit):
    identity = np.eye(len(fit.point.x))
    np.testing.assert_allclose(
        fit.posterior.prior.apply(identity), dense_precision(fit.posterior.prior), atol=1e-6
    )


def test_the_normal_equations_are_solved(fit):
    right = np.random.default_rng(0).normal(size=(len(fit.point.x), 3))
    expected = np.linalg.solve(dense_hessian(fit), right)
    np.testing.assert_allclose(fit.equations.solve(right), expected, rtol=1e-3, atol=1e-5)


def test_the_evidence_has_the_dense_determinants(fit):
    prior, hessian = fit.posterior.prior, dense_hessian(fit)
    proper = np.ix_(*[np.setdiff1d(np.arange(len(hessian)), prior.flat)] * 2)
    volume = (
        np.linalg.slogdet(dense_precision(prior)[proper])[1] - np.linalg.slogdet(hessian[proper])[1]
    ) / 2
    sds = np.array([prior.strengths[p.name] ** -0.5 / p.scale for p in prior.penalties])
    expected = volume + np.sum(np.log(sds) - sds) - fit.posterior.value(fit.point)
    assert fit.log_evidence == pytest.approx(expected - len(prior.flat) * fit.unit_cost, abs=0.01)


def test_draws_have_the_posteriors_covariance(fit):
    root = np.linalg.cholesky(dense_hessian(fit))
    whitened = root.T @ fit.draws(4000)
    np.testing.assert_allclose(whitened @ whitened.T / 4000, np.eye(len(root)), atol=0.1)


def test_the_jacobian_is_that_of_the_means_where_regions_do_not_meet():
    fit = laplace(**CASES["ode"] | {"model": replace(DRIVEN, movement=[])})
    posterior, x = fit.posterior, fit.point.x
    dx = np.zeros_like(x)
    dx[: posterior.unknowns.shared] = 1e-6 * np.random.default_rng(0).normal(
        size=posterior.unknowns.shared
    )

    def means(x):
        parts = posterior.likelihood.means(posterior.forward.totals(x), posterior.unknowns.own(x))
        return np.concatenate(parts).T

    roots = posterior.likelihood.rows(fit.point.totals, posterior.unknowns.own(x)).roots
    expected = roots * (means(x + dx) - means(x - dx)) / 2
    np.testing.assert_allclose(
        fit.jacobian.apply(dx[:, None])[..., 0], expected, rtol=1e-4, atol=1e-10
    )
