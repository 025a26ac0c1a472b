"""Whether Markov chains have mixed (Vehtari, Gelman, Simpson, Carpenter and Bürkner 2021).

Draws are (chains, draws, quantities), and each function gives one number for each quantity.
"""

import numpy as np
from scipy import fft
from scipy.special import ndtri

from epivsi._types import Array

_TAILS = 0.05, 0.95


def r_hat(draws: Array) -> Array:
    """Rank-normalised split R-hat: the greater of those of the location and of the scale."""
    halves = _split(draws)
    folded = np.abs(halves - np.median(halves, axis=(0, 1)))
    ratios = [np.divide(*_variances(_normal_scores(part))) for part in (halves, folded)]
    return np.sqrt(np.fmax(*ratios))


def tail_ess(draws: Array) -> Array:
    """The lesser effective sample size of the 5% and the 95% quantile."""
    ends = np.quantile(draws, _TAILS, axis=(0, 1))
    # A quantity that rests on its upper bound is always at or below that end.
    return np.fmin(*(_effective_size(_split(1.0 * (draws <= end))) for end in ends))


def _split(draws: Array) -> Array:
    half = draws.shape[1] // 2
    return np.concatenate([draws[:, :half], draws[:, -half:]])


def _normal_scores(draws: Array) -> Array:
    from scipy.stats import rankdata  # slow to import, and few commands need it

    ranks = rankdata(draws.reshape(-1, draws.shape[2]), axis=0)
    return ndtri((ranks - 3 / 8) / (len(ranks) + 1 / 4)).reshape(draws.shape)


def _variances(draws: Array) -> tuple[Array, Array]:
    """The variance as all the chains together estimate it, and that within a chain."""
    n, within = draws.shape[1], draws.var(axis=1, ddof=1).mean(axis=0)
    within = np.where(within > 0, within, np.nan)
    return within * (n - 1) / n + draws.mean(axis=1).var(axis=0, ddof=1), within


def _effective_size(draws: Array) -> Array:
    """By Geyer's initial monotone sequence of the sums of two neighbouring autocorrelations."""
    (chains, n, _), (pooled, within) = draws.shape, _variances(draws)
    spectrum = fft.rfft(draws - draws.mean(axis=1, keepdims=True), 2 * n, axis=1)
    covariances = fft.irfft(np.abs(spectrum) ** 2, axis=1)[:, :n].mean(axis=0) / n
    rho = 1 - (within - covariances) / pooled
    rho[0] = 1.0
    pairs = np.minimum.accumulate(rho[: n - 1 : 2] + rho[1::2]).clip(0.0)
    return chains * n / np.maximum(2 * pairs.sum(axis=0) - 1, 1 / np.log10(chains * n))
