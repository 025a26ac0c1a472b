"""How data y scatter about their means m. Each law holds its y as a flat array."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit, gammaln, logit

from epivsi._types import Array
from epivsi.inference._protocols import Noise

POISSON_SIZE = 1e6  # a negative binomial of this size is Poisson's law, for any real count
_LARGEST_SIZE = 1e3  # no report, and no model, is trusted to better than 3%
# The prior: counts err by about half their size at most, and one in a hundred is an outlier.
_DISPERSION_SCALE, _STRAYS, _STRAYS_WEIGHT = 0.5, 0.01, 100
_OUTLYING = 3.5  # SDs, at which a count is about as likely an outlier as not
_FAINT = 0.1  # persons, below which a mean's logarithm no longer matters


class _Known:
    """A law with nothing to learn."""

    @property
    def hyperparameters(self) -> Array:
        return np.zeros(0)

    @property
    def penalty(self) -> float:
        return 0.0

    def at(self, hyperparameters: Array) -> Self:
        return self


class _OfCounts:
    def change(self, before: Array, after: Array) -> Array:
        """Counts are nearly linear in log rates on the scale of their own logarithm."""
        before, after = before.clip(0.0) + _FAINT, after.clip(0.0) + _FAINT
        return before * np.log(after / before)


@dataclass(frozen=True, eq=False)
class NegativeBinomial(_OfCounts):
    """Variance m + m^2 / size, but for a share of outliers, the `strays`, such as backlogs.

    An outlier follows p(y) = m / ((y + m)(y + m + 1)), whose median is m. Its tail is so heavy that
    no count, however far off, pulls harder on log m than one unit.
    """

    y: Array
    size: float = 5.0
    strays: float = _STRAYS

    @property
    def parameters(self) -> dict[str, float]:
        return {"size": self.size, "strays": self.strays}

    @property
    def hyperparameters(self) -> Array:
        return np.array([-2 * np.log(self._dispersion), logit(self.strays)])

    @property
    def penalty(self) -> float:
        """The dispersion is exponential, and the share of outliers has a beta distribution."""
        scaled, share = self._dispersion / _DISPERSION_SCALE, self.strays
        of_share = _STRAYS * np.log(share / _STRAYS) + (1 - _STRAYS) * np.log1p(-share)
        return float(scaled - np.log(scaled) - _STRAYS_WEIGHT * of_share)

    def at(self, hyperparameters: Array) -> Self:
        size = 1 / (np.exp(-hyperparameters[0]) + 1 / _LARGEST_SIZE)
        changed = replace(self, size=float(size), strays=float(expit(hyperparameters[1])))
        vars(changed)["_distinct"] = self._distinct
        return changed

    def cost(self, m: Array) -> tuple[Array, Array]:
        y, (log_p, stray) = self.y, self._mixture(m)
        usual = (m - y) / self.variance(m)
        return -log_p, usual + stray * (1 / (y + m) + 1 / (y + m + 1) - 1 / m - usual)

    def information(self, m: Array) -> Array:
        """Halfway from the expected to the observed, as either is too small for sparse counts.

        An outlier has far less. Its chance of being one turns too sharply for a determinant that is
        searched, so the weight fades with its distance in SDs.
        """
        y, usual = self.y, (m + self.y) / (2 * m * self.variance(m))
        if not self.strays:
            return usual
        squared = np.log((y + 0.5) / (m + 0.5)) ** 2 / (2 / (m + y + 1) + 1 / self.size)
        kept = 1 / (1 + (squared / _OUTLYING**2) ** 2)
        return kept * usual + (1 - kept) * (m + np.minimum(y, 1.0)) / (m**2 * (2 + 3 * m))

    def variance(self, m: Array) -> Array:
        return m + m**2 / self.size

    def stray_chances(self, m: Array) -> Array:
        return self._mixture(m)[1]

    @property
    def _dispersion(self) -> float:
        """The relative scatter beyond chance, and beyond the least that is assumed."""
        return float(np.sqrt(max(1 / self.size - 1 / _LARGEST_SIZE, 1e-16)))

    @cached_property
    def _distinct(self) -> tuple[Array, Array]:
        return np.unique(self.y, return_inverse=True)

    @cached_property
    def _constant(self) -> Array:
        y, index = (self.y, slice(None)) if np.ndim(self.size) else self._distinct
        choices = gammaln(y + self.size) - gammaln(self.size) - gammaln(y + 1)
        return (choices - y * np.log(self.size))[index] + np.log1p(-self.strays)

    def _mixture(self, m: Array) -> tuple[Array, Array]:
        """log p(y | m), and the chance that y is an outlier."""
        y = self.y
        usual = self._constant + y * np.log(m) - (y + self.size) * np.log1p(m / self.size)
        if not self.strays:
            return usual, np.zeros_like(m)
        stray = np.log(self.strays * m / ((y + m) * (y + m + 1)))
        log_p = np.maximum(usual, stray) + np.log1p(np.exp(-np.abs(usual - stray)))
        return log_p, np.exp(stray - log_p)


@dataclass(frozen=True, eq=False)
class Poisson(_Known, NegativeBinomial):
    size: float = POISSON_SIZE
    strays: float = 0.0


@dataclass(frozen=True, eq=False)
class TrustedCounts(NegativeBinomial):
    """Without outliers, and with a dispersion that is uniform up to the usual prior's mean.

    It is for a few counts among many, which it would cost the evidence little to write off.
    """

    size: float = 20.0
    strays: float = 0.0

    @property
    def hyperparameters(self) -> Array:
        return np.array([-2 * logit(self._dispersion / _DISPERSION_SCALE)])

    @property
    def penalty(self) -> float:
        share = self._dispersion / _DISPERSION_SCALE
        return float(-np.log(share * (1 - share)))

    def at(self, hyperparameters: Array) -> Self:
        dispersion = _DISPERSION_SCALE * expit(-hyperparameters[0] / 2)
        return replace(self, size=float(1 / (dispersion**2 + 1 / _LARGEST_SIZE)))


@dataclass(frozen=True, eq=False)
class Normal:
    """Every datum has the standard deviation `sd`, which is learnt unless it is `known`.

    It stays above `least`, and the logarithm of the rest has a flat prior.
    """

    y: Array
    sd: float
    known: bool = False
    least: float = 0.0

    @property
    def parameters(self) -> dict[str, float]:
        return {"sd": self.sd}

    @property
    def hyperparameters(self) -> Array:
        return -np.log([self._excess] * (not self.known))

    @property
    def penalty(self) -> float:
        """It keeps the search from chasing an excess that is lost beside `least`."""
        return 0.0 if self.known else float(np.log1p(self.least**2 / self._excess)) / 2

    def at(self, hyperparameters: Array) -> Self:
        if self.known:
            return self
        return replace(self, sd=float(np.sqrt(np.exp(-hyperparameters[0]) + self.least**2)))

    def cost(self, m: Array) -> tuple[Array, Array]:
        cost = ((m - self.y) / self.sd) ** 2 / 2 + np.log(np.sqrt(2 * np.pi) * self.sd)
        return cost, (m - self.y) / self.sd**2

    def information(self, m: Array) -> Array:
        return 1 / self.variance(m)

    def variance(self, m: Array) -> Array:
        return np.full_like(m, self.sd**2)

    def change(self, before: Array, after: Array) -> Array:
        return after - before

    @property
    def _excess(self) -> float:
        return max(self.sd**2 - self.least**2, 1e-300)


@dataclass(frozen=True, eq=False)
class WeightedSquares(_Known, _OfCounts):
    """Least squares on counts: y has the variance `scale` / weights^2."""

    y: Array
    weights: Array
    scale: float

    @property
    def parameters(self) -> dict[str, float]:
        return {"scale": self.scale}

    def cost(self, m: Array) -> tuple[Array, Array]:
        slope = (m - self.y) * self.information(m)
        return (m - self.y) * slope / 2, slope

    def information(self, m: Array) -> Array:
        return self.weights**2 / self.scale

    def variance(self, m: Array) -> Array:
        return 1 / self.information(m)


@dataclass(frozen=True, eq=False)
class LogNormal(_Known, _OfCounts):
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


def likeliest(noise: Noise, m: Array) -> Noise:
    """With the hyperparameters that suit these means best."""

    def cost(hyperparameters: Array) -> float:
        law = noise.at(hyperparameters)
        return float(law.cost(m)[0].sum() + law.penalty)

    if not (start := noise.hyperparameters).size:
        return noise
    return noise.at(minimize(cost, start, method="Nelder-Mead", options={"xatol": 1e-2}).x)
