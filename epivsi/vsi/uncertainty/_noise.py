"""A model of the errors in daily counts: overdispersed, autocorrelated, and shared by regions.

A day's new count has variance scale * mean * (1 + mean)^(power - 1). Two days correlate by
share * rho^lag. A report has two such errors: the total's, shared out among the regions, and each
region's own. Power, share and rho are weighed on a grid by restricted likelihood, which allows for
what the fit has absorbed, and every draw takes its own from that posterior.
"""

from functools import lru_cache
from itertools import product

import numpy as np
from scipy.linalg import solve_triangular, toeplitz
from scipy.special import softmax

from epivsi._types import Array

_POWERS = np.linspace(1.0, 2.0, 5)
_CORRELATIONS = [(0.0, 0.0), *product((0.35, 0.7, 1.0), (0.3, 0.55, 0.75, 0.9))]
_PRIOR_ODDS = np.array([3.0] + [1.0, 1.0, 0.5, 0.25] * 3)
_SAMPLED_REGIONS = 16
_LEAST_MEAN = 0.02
_LEAST_ERROR = 0.02


class CountNoise:
    """Fitted to cumulative `reports` and their `smoothed` and `fitted` values.

    All three are (days, regions, reports). `shared` and `own` are (days - 1, functions): the
    relative changes of a mean in time that the fit was free to make for all regions, and for one.
    """

    def __init__(
        self, reports: Array, smoothed: Array, fitted: Array, shared: Array, own: Array
    ) -> None:
        residual = np.diff(reports - fitted, axis=0)
        mean = np.abs(np.diff([smoothed, fitted], axis=1)).mean(axis=0) + _LEAST_MEAN
        total_residual, total_mean = residual.sum(1, keepdims=True), mean.sum(1, keepdims=True)
        self._shares = mean / total_mean
        residual -= self._shares * total_residual
        reported = range(mean.shape[2])
        self._totals = [
            _Error(total_residual[..., q], total_mean[..., q], shared) for q in reported
        ]
        several = mean.shape[1] > 1
        self._own = [_Error(residual[..., q], mean[..., q], own) for q in reported if several]

    def draw(self, count: int, generator: np.random.Generator, lasting: bool = True) -> Array:
        """Errors of the cumulative reports after the first day, (days, regions, reports, count).

        Without `lasting`, the days' errors are independent, and never less than what the unknown
        spread of people within a region would cause.
        """
        days, regions, reported = self._shares.shape
        errors = np.zeros((days + 1, regions, reported, count))
        for q, total in enumerate(self._totals):
            shared = total.draw(count, generator, lasting)
            if self._own:
                errors[1:, :, q] = own = self._own[q].draw(count, generator, lasting)
                shared -= own.sum(axis=1, keepdims=True)
            errors[1:, :, q] += self._shares[:, :, q, None] * shared
        return np.cumsum(errors, axis=0, out=errors)


class _Error:
    """Independent series (days, series) with a common law."""

    def __init__(self, residual: Array, mean: Array, absorbed: Array) -> None:
        self._mean = mean
        by_size = np.argsort(mean.sum(axis=0).round(6), kind="stable")[::-1]
        # Regions with a handful of counts say little about the law, and matter little to the fit.
        sample = by_size[:: max(len(by_size) // (4 * _SAMPLED_REGIONS), 1)][:_SAMPLED_REGIONS]
        residual, mean = residual[:, sample], mean[:, sample]
        absorbed = _with_weekdays(absorbed)
        self._freedom = max(len(mean) - absorbed.shape[1], 1) * mean.shape[1]
        # (powers, series, days, [absorbed functions, residual]), in standard deviations
        columns = np.dstack([mean.T[:, :, None] * absorbed, residual.T])
        deviations = _deviations(mean)
        columns = columns / deviations.T[..., None]
        log_odds, squares = [], []
        for correlation in _CORRELATIONS:
            factor, inverse = _factor(len(mean), *correlation)
            white = inverse @ columns
            gram = white.swapaxes(-1, -2) @ white
            gram += np.eye(gram.shape[-1]) * (1e-10 * gram + 1e-30)
            pivots = np.diagonal(np.linalg.cholesky(gram), axis1=-2, axis2=-1)
            squares.append((pivots[..., -1] ** 2).sum(axis=1))
            log_odds.append(
                -self._freedom / 2 * np.log(squares[-1])
                - np.log(pivots[..., :-1]).sum(axis=(1, 2))
                - mean.shape[1] * np.log(np.diag(factor)).sum()
                - np.log(deviations).sum(axis=(0, 1))
            )
        self._squares = np.array(squares)
        self._posterior = softmax(np.array(log_odds) + np.log(_PRIOR_ODDS)[:, None])

    def draw(self, count: int, generator: np.random.Generator, lasting: bool) -> Array:
        picks = generator.choice(self._posterior.size, count, p=self._posterior.ravel())
        correlations, powers = np.unravel_index(picks, self._posterior.shape)
        scale = self._squares[correlations, powers] / generator.chisquare(self._freedom, count)
        errors = generator.standard_normal((*self._mean.shape, count))
        share, rho = np.array(_CORRELATIONS)[correlations].T
        if lasting:
            slow = generator.standard_normal(errors.shape)
            for day in range(1, len(errors)):
                slow[day] = rho * slow[day - 1] + np.sqrt(1 - rho**2) * slow[day]
            errors = np.sqrt(1 - share) * errors + np.sqrt(share) * slow
        deviations = np.sqrt(scale) * _deviations(self._mean)[:, :, powers]
        return errors * (
            deviations if lasting else deviations.clip(_LEAST_ERROR * self._mean[..., None])
        )


def _deviations(mean: Array) -> Array:
    """The standard deviation at unit scale, with a last axis over the powers."""
    return np.sqrt(mean[..., None] * (1 + mean[..., None]) ** (_POWERS - 1))


def _with_weekdays(absorbed: Array) -> Array:
    """A weekly reporting rhythm cancels in cumulative counts, so it is no noise to them."""
    days = len(absorbed)
    if days < 28:
        return absorbed
    weekday = np.eye(7)[np.arange(days) % 7]
    return np.hstack([absorbed, weekday[:, 1:] - weekday[:, :1]])


@lru_cache(maxsize=2 * len(_CORRELATIONS))
def _factor(days: int, share: float, rho: float) -> tuple[Array, Array]:
    """The correlation matrix's Cholesky factor, and its inverse."""
    factor = np.linalg.cholesky(
        (1 - share) * np.eye(days) + share * toeplitz(rho ** np.arange(days))
    )
    return factor, solve_triangular(factor, np.eye(days), lower=True)
