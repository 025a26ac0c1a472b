"""Laplace's approximation: the posterior as a Gaussian about its mode, with H = J'J + Q."""

from copy import deepcopy
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from epivsi._types import Array
from epivsi.epidemic.elimination._jacobian import Jacobian, local_gram
from epivsi.epidemic.elimination._normal import NormalEquations, half_log_determinant, local_roots
from epivsi.epidemic.elimination._posterior import Point, Posterior
from epivsi.epidemic.elimination._prior import Prior
from epivsi.epidemic.elimination._tilt import Tilt

# Each draw averages over all of a problem's rows, so a large problem needs few.
_DRAWN_ROWS, _FEWEST_DRAWS, _MOST_DRAWS = 400_000, 12, 128
_NUDGE = 1e-3
_MOST_LEVERAGE = 0.95  # a few draws can put it above 1


@dataclass(frozen=True, eq=False)
class Laplace:
    """The posterior about `point`. The same on every rank."""

    posterior: Posterior
    point: Point
    known_jacobian: Jacobian | None = None
    converged: bool = False
    iterations: int = 0

    @classmethod
    def at(cls, posterior: Posterior, x: Array) -> "Laplace":
        """Collective."""
        return cls(posterior, posterior.point(posterior.trial(x)))

    def without_matrices(self) -> "Laplace":
        """A copy that takes little memory until it is used."""
        return replace(self, known_jacobian=None)

    def with_prior(self, prior: Prior) -> "Laplace":
        posterior = replace(self.posterior, prior=prior)
        return replace(self, posterior=posterior, known_jacobian=self.jacobian)

    @cached_property
    def jacobian(self) -> Jacobian:
        """Collective."""
        return self.known_jacobian or Jacobian.at(self.posterior, self.point)

    @cached_property
    def equations(self) -> NormalEquations:
        return NormalEquations(self.jacobian, self.posterior.prior)

    @cached_property
    def log_evidence(self) -> float:
        """log p(counts), with the unknowns integrated out.

        A coefficient with a flat prior gets one as informative as a single count (Kass and
        Wasserman 1995), and so costs half the logarithm of the number of counts.
        """
        posterior, flat = self.posterior, self.posterior.prior.flat
        of_flat = np.linalg.slogdet(self.equations.covariance(flat))[1] / 2
        volume = self.equations.half_log_determinant + of_flat + len(flat) * self.unit_cost
        value = self.point.misfit + posterior.prior.evaluate(self.point.x)[0]
        return float(posterior.prior.log_constant - value - volume)

    @property
    def unit_cost(self) -> float:
        return float(np.log(max(self.posterior.likelihood.count, 2.0))) / 2

    def tilt(self, caution: float = 0.0) -> Tilt:
        """Collective: half log det H about the strengths of movement, with the rest following.

        Its change is taken to be that of the regions' own blocks.
        """
        posterior, x, unknowns = self.posterior, self.point.x, self.posterior.unknowns
        if not (places := unknowns.movement).size:
            return Tilt()
        nudges = np.zeros((len(x), len(places)))
        nudges[places] = _NUDGE * np.eye(len(places))
        slopes = []
        for dx in self._led_by(places, nudges).T:
            roots = local_roots(local_gram(posterior, x + dx), posterior.prior, posterior.partition)
            there = half_log_determinant(roots, posterior.partition)
            slopes.append((there - self.equations.of_regions) / _NUDGE)
        return Tilt.sloping(
            places, x, np.array(slopes), np.isin(places, unknowns.amplitudes), caution
        )

    def draws(self, count: int, seed: int = 0) -> Array:
        """A block of deviations from the mode, each the error of a fit to simulated counts."""
        if (prior := self.posterior.prior.released()) is not self.posterior.prior:
            return self.with_prior(prior).draws(count, seed)
        generator = np.random.default_rng(seed)
        parts = [min(self._width, count - start) for start in range(0, count, self._width)]
        pulls = (self._pull_of_noise(part, generator) for part in parts)
        return np.hstack([self._errors(pull, generator)[1] for pull in pulls])

    def relearned(self, caution: float = 0.0) -> tuple[Posterior, float]:
        """The posterior with strengths and noise of more evidence, and the gain promised.

        With `caution`, the mean of the unseen seeds moves less far, as it tends to overshoot.
        """
        noise = self._pull_of_noise(self._width, generator := np.random.default_rng(0))
        truth, errors = self._errors(noise, deepcopy(generator))
        leverage = np.mean(self.jacobian.apply(errors) ** 2, axis=2).clip(0, _MOST_LEVERAGE)
        leverage = self.jacobian.partition.gathered(leverage)
        prior, of_prior = self.posterior.prior.relearned(self.point.x, truth + errors)
        # A second step, on the linearised fit, in which the mode follows the prior.
        ahead = self.with_prior(prior)
        pull = prior.evaluate(self.point.x)[1] - self.posterior.prior.evaluate(self.point.x)[1]
        truth, errors = ahead._errors(noise, generator)
        prior = prior.relearned(self.point.x - ahead.equations.solve(pull), truth + errors)[0]
        mean = (prior.unseen_mean + caution * self.posterior.prior.unseen_mean) / (1 + caution)
        prior = replace(prior, unseen_mean=mean)
        totals, own = self.point.totals, self.posterior.unknowns.own(self.point.x)
        likelihood = self.posterior.likelihood.recalibrated(totals, own, leverage)
        before, after = (
            part.rows(totals, own).roots for part in (self.posterior.likelihood, likelihood)
        )
        seen = before > 0
        # The information about a log variance is half a unit for each count that is left over.
        gain = np.sum((1 - leverage[seen]) * np.log(after[seen] / before[seen]) ** 2)
        return replace(self.posterior, prior=prior, likelihood=likelihood), of_prior + float(gain)

    def _led_by(self, places: Array, block: Array) -> Array:
        """The likeliest deviations that agree with `block` in `places`."""
        pull = np.zeros_like(block)
        pull[places] = np.linalg.solve(self.equations.covariance(places), block[places])
        return self.equations.solve(pull) if places.size else pull

    @property
    def _width(self) -> int:
        rows = max(self.jacobian.partition.regions * self.jacobian.by_local.shape[1], 1)
        return int(np.clip(_DRAWN_ROWS // rows, _FEWEST_DRAWS, _MOST_DRAWS))

    def _pull_of_noise(self, count: int, generator: np.random.Generator) -> Array:
        partition, rows = self.jacobian.partition, self.jacobian.by_local.shape[1]
        noise = generator.standard_normal((partition.regions, rows, count))[partition.mine]
        return self.jacobian.transposed(noise)

    def _errors(self, pull: Array, generator: np.random.Generator) -> tuple[Array, Array]:
        """Truths drawn from the prior, and the errors of their estimates (Bardsley et al. 2014)."""
        truth = self.posterior.prior.draws(pull.shape[1], generator)
        return truth, self.equations.solve(pull - self.posterior.prior.apply(truth))
