"""How reported counts y scatter about their means m. Each law holds its y as a flat array."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol, Self

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import gammaln

from epivsi._types import Array

POISSON_SIZE = 1e6  # a negative binomial of this size is Poisson's law, for any real count
_LARGEST_SIZE = 1e3  # no report, and no model, is trusted to better than 3%
# The prior: counts err by about half their size at most, and one in a hundred is a stray.
_DISPERSION_SCALE, _STRAYS, _STRAYS_WEIGHT = 0.5, 0.01, 100
_OUTLYING = 3.0  # SDs, beyond which an error is more likely a stray's


class Noise(Protocol):
    @property
    def parameters(self) -> dict[str, float]: ...

    def cost(self, m: Array) -> tuple[Array, Array]:
        """-log p(y | m), and its derivative by m."""

    def information(self, m: Array) -> Array:
        """About m."""

    def variance(self, m: Array) -> Array:
        """Of a count that is no stray."""

    def recalibrated(self, m: Array, leverage: Array) -> Self:
        """With the parameters of greatest evidence. `leverage` is each count's pull on its m."""


@dataclass(frozen=True, eq=False)
class NegativeBinomial:
    """Variance m + m^2 / size, but for a share of `strays` such as backlogs and missed days.

    A stray follows p(y) = m / ((y + m)(y + m + 1)), whose median is m. Its tail is so heavy that no
    count, however far off, pulls harder on log m than one unit.
    """

    y: Array
    size: float = 5.0
    strays: float = _STRAYS

    @property
    def parameters(self) -> dict[str, float]:
        return {"size": self.size, "strays": self.strays}

    def cost(self, m: Array) -> tuple[Array, Array]:
        y, (log_p, stray) = self.y, self._mixture(m)
        usual = (m - y) / self.variance(m)
        return -log_p, usual + stray * (1 / (y + m) + 1 / (y + m + 1) - 1 / m - usual)

    def information(self, m: Array) -> Array:
        # Halfway from the expected to the observed information, either of which alone can be far
        # too small where counts are sparse.
        usual, stray = (m + self.y) / (2 * m * self.variance(m)), self.stray_chances(m)
        return (1 - stray) * usual + stray * _stray_information(self.y, m)

    def variance(self, m: Array) -> Array:
        return m + m**2 / self.size

    def stray_chances(self, m: Array) -> Array:
        return self._mixture(m)[1]

    def recalibrated(self, m: Array, leverage: Array) -> Self:
        stray = self.stray_chances(m)
        strays = (stray.sum() + _STRAYS * _STRAYS_WEIGHT) / (len(m) + _STRAYS_WEIGHT)
        variance, counts, index = self.variance(m), *np.unique(self.y, return_inverse=True)
        weights = np.bincount(index, 1 - stray)

        def cost(log_size: float) -> float:
            size = np.exp(log_size)
            fit = weights @ _log_choices(counts, size) + (1 - stray) @ _log_odds(self.y, m, size)
            # Cox and Reid's adjustment: the fit has already taken up some of the scatter.
            volume = np.log1p(leverage * (variance / (m + m**2 / size) - 1)).sum() / 2
            return volume - fit + log_size / 2 + size**-0.5 / _DISPERSION_SCALE

        bounds = -np.log(100.0), np.log(_LARGEST_SIZE)
        best = minimize_scalar(cost, bounds=bounds, method="bounded", options={"xatol": 1e-2})
        return replace(self, size=float(np.exp(best.x)), strays=float(strays))

    @cached_property
    def _constant(self) -> Array:
        return _log_choices(self.y, self.size) + np.log1p(-self.strays)

    def _mixture(self, m: Array) -> tuple[Array, Array]:
        """log p(y | m), and the chance that y is a stray."""
        usual = self._constant + _log_odds(self.y, m, self.size)
        if not self.strays:
            return usual, np.zeros_like(m)
        stray = np.log(self.strays * m / ((self.y + m) * (self.y + m + 1)))
        log_p = np.maximum(usual, stray) + np.log1p(np.exp(-np.abs(usual - stray)))
        return log_p, np.exp(stray - log_p)


@dataclass(frozen=True, eq=False)
class Poisson(NegativeBinomial):
    size: float = POISSON_SIZE
    strays: float = 0.0

    def recalibrated(self, m: Array, leverage: Array) -> Self:
        return self


@dataclass(frozen=True, eq=False)
class Normal:
    """Least squares: every count has the same standard deviation `sd`."""

    y: Array
    sd: float

    @property
    def parameters(self) -> dict[str, float]:
        return {"sd": self.sd}

    def cost(self, m: Array) -> tuple[Array, Array]:
        cost = ((m - self.y) / self.sd) ** 2 / 2 + np.log(np.sqrt(2 * np.pi) * self.sd)
        return cost, (m - self.y) / self.sd**2

    def information(self, m: Array) -> Array:
        return 1 / self.variance(m)

    def variance(self, m: Array) -> Array:
        return np.full_like(m, self.sd**2)

    def recalibrated(self, m: Array, leverage: Array) -> Self:
        variance = np.sum((m - self.y) ** 2) / max(np.sum(1 - leverage), 1.0)
        return replace(self, sd=float(np.sqrt(variance + 1 / 12)))  # counts are rounded, at least


@dataclass(frozen=True, eq=False)
class LogNormal:
    """log(1 + y) scatters by `sd`. Nearly linear in log rates, it mends a poor first guess."""

    y: Array
    sd: float = 0.5

    @property
    def parameters(self) -> dict[str, float]:
        return {"sd": self.sd}

    def cost(self, m: Array) -> tuple[Array, Array]:
        gap = np.log((1 + m) / (1 + self.y)) / self.sd
        return gap**2 / 2, gap / (self.sd * (1 + m))

    def information(self, m: Array) -> Array:
        return 1 / self.variance(m)

    def variance(self, m: Array) -> Array:
        return (self.sd * (1 + m)) ** 2

    def recalibrated(self, m: Array, leverage: Array) -> Self:
        return self


def independent_share(y: Array, m: Array, variance: Array) -> float:
    """The share of independent counts among y, which is (periods, regions) with NaN for none.

    It is (1 - rho) / (1 + rho), for the correlation rho of successive errors. Each pair weighs as
    much as it tells, and errors smaller than the `variance` allows count as partly independent.
    """
    errors = ((y - m) / np.sqrt(variance)).clip(-_OUTLYING, _OUTLYING)
    products, information = errors[1:] * errors[:-1], m**2 / variance
    weights = np.minimum(information[1:], information[:-1]) * np.isfinite(products)
    spread = np.nansum(weights * (errors[1:] ** 2 + errors[:-1] ** 2)) / 2
    rho = max(np.nansum(weights * products) / max(spread, weights.sum(), 1.0), 0.0)
    return float(max((1 - rho) / (1 + rho), 1 / len(y)))


def _stray_information(y: Array, m: Array) -> Array:
    return (m + np.minimum(y, 1.0)) / (m**2 * (2 + 3 * m))


def _log_choices(y: Array, size: float) -> Array:
    return gammaln(y + size) - gammaln(size) - gammaln(y + 1) - y * np.log(size)


def _log_odds(y: Array, m: Array, size: float) -> Array:
    return y * np.log(m) - (y + size) * np.log1p(m / size)
