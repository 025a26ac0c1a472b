"""The sampler and its diagnostics, on densities whose quantiles are known."""

from itertools import islice

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.signal import lfilter

from epivsi import InputError
from epivsi.inference._check import check
from epivsi.inference._diagnostics import r_hat, tail_ess
from epivsi.inference._sampler import Chain, Target

ENDS = [0.05, 0.95]


def chains():
    """Autoregressions; and then one chain that is shifted, and one that is wider."""
    noise = np.random.default_rng(0).normal(size=(4, 1001, 5))
    for j, rho in enumerate([0.0, 0.9, -0.5]):
        noise[..., j] = lfilter([1.0], [1.0, -rho], noise[..., j])
    noise[0, :, 3] += 0.5
    noise[0, :, 4] *= 2.0
    return noise


def test_the_diagnostics_are_those_of_arviz():
    """The figures are from ArviZ 0.23.4."""
    np.testing.assert_allclose(
        r_hat(chains()), [1.000666, 1.014824, 1.000988, 1.02355, 1.072779], atol=1e-5
    )
    np.testing.assert_allclose(tail_ess(chains()), [3775.7, 534.2, 3587.2, 3767.5, 78.8], rtol=0.03)


def target(energy, mode, H, bounds=None):
    return Target(energy, mode, np.linalg.inv(H).dot, bounds)


def log_gammas(shapes):
    """The posteriors of the logarithms of Poisson means, mixed by a matrix; and Laplace's ends."""
    mixing = np.eye(len(shapes)) + np.triu(np.full((len(shapes),) * 2, 3.0), 1)

    def energy(x):
        z = mixing @ x
        return np.sum(np.exp(z) - shapes * z), (np.exp(z) - shapes) @ mixing

    ends = stats.norm.ppf(ENDS, np.log(shapes)[:, None], shapes[:, None] ** -0.5)
    mode, H = np.linalg.solve(mixing, np.log(shapes)), mixing.T * shapes @ mixing
    return target(energy, mode, H), mixing.dot, pd.DataFrame(ends, columns=["lower", "upper"])


def test_skewed_posteriors_are_sampled_and_told_from_laplace():
    shapes = np.array([2.0, 400.0, 50.0])
    found = check(*log_gammas(shapes), ess=1000)
    truth = stats.loggamma(shapes[:, None])
    errors = (found.table[["chain_lower", "chain_upper"]] - truth.ppf(ENDS)) / truth.std()
    assert np.abs(errors).max(axis=None) < 0.3
    assert found.verdict == "differs" and (found.table["gap"] > 0.3).tolist() == [
        True,
        False,
        False,
    ]
    assert "in 1 of 3 intervals" in str(found)


def test_laplace_agrees_where_counts_are_large():
    found = check(*log_gammas(np.full(4, 500.0)))
    assert found.verdict == "agrees" and "agrees" in str(found)
    assert found.table.eval("r_hat < 1.01 and tail_ess >= 1000").all()


def test_chains_that_cannot_mix_give_no_verdict():
    def wells(x):
        return 200 * (x @ x - 1) ** 2, 800 * (x @ x - 1) * x

    ends = pd.DataFrame({"lower": [-0.1], "upper": [0.1]})
    found = check(target(wells, np.zeros(1), np.array([[1600.0]])), np.copy, ends, most_draws=400)
    assert (found.verdict, found.draws) == ("undecided", 400) and "Undecided" in str(found)


def test_a_gaussian_of_many_unknowns_takes_few_gradients_though_laplace_misjudges_it():
    H = np.diag(np.geomspace(1e-4, 1e4, 300))
    gaussian = target(
        lambda x: (x @ H @ x / 2, H @ x), np.zeros(300), H * np.geomspace(0.1, 30, 300)
    )
    chain = Chain(gaussian, np.random.default_rng(0), warm_up=20)
    draws = np.array(list(islice(chain, 300))) * np.sqrt(np.diag(H))
    assert chain.gradients <= 3 * 320 and draws.var() == pytest.approx(1, abs=0.03)


def test_paths_bounce_off_bounds_even_where_the_mode_rests_on_one():
    """z = (a, a + b) is a unit Gaussian about (-1, 0), held to z[0] >= 0 and z[1] <= 0.5."""
    A, centre = np.array([[1.0, 0.0], [1.0, 1.0]]), np.array([-1.0, 0.0])

    def energy(x):
        return np.sum((A @ x - centre) ** 2) / 2, (A @ x - centre) @ A

    bounds = A * [[1], [-1]], np.array([0.0, -0.5])
    chain = Chain(target(energy, np.zeros(2), A.T @ A, bounds), np.random.default_rng(0), 50)
    z = np.array(list(islice(chain, 1500))) @ A.T
    assert z[:, 0].min() >= 0 and z[:, 1].max() <= 0.5
    for draws, truth in zip(
        z.T, [stats.truncnorm(1, np.inf, loc=-1), stats.truncnorm(-np.inf, 0.5)], strict=True
    ):
        assert stats.kstest(draws, truth.cdf).statistic < 0.06


def test_a_bad_option_is_named():
    with pytest.raises(InputError, match="ess is a whole number"):
        check(*log_gammas(np.ones(1)), ess=0.5)
