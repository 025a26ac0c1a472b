"""The one posterior: dynamics, observation and rate process."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from pydantic import PositiveFloat

from epivsi._parallel import Serial
from epivsi._stored import Stored
from epivsi._types import Array
from epivsi.epidemic.dynamics._forward import Forward
from epivsi.epidemic.dynamics._unknowns import Unknowns
from epivsi.epidemic.elimination._partition import Partition
from epivsi.epidemic.elimination._prior import Prior
from epivsi.epidemic.elimination._tilt import Tilt
from epivsi.epidemic.reports._likelihood import Likelihood
from epivsi.solver import Tape


class Learnt(Stored):
    """The hyperparameters: the prior's by penalty, and the noise's by series."""

    strengths: dict[str, PositiveFloat]
    weights: dict[str, list[PositiveFloat]]
    noise: dict[str, dict[str, float]]
    unseen_mean: float = 0.0


class Point(NamedTuple):
    """x, its totals, and there the negative log likelihood and its gradient."""

    x: Array
    totals: Array
    misfit: float
    slope: Array


class Trial(NamedTuple):
    """A forward run, which becomes a `Point` for the price of an adjoint run."""

    x: Array
    value: float
    misfit: float
    tape: Tape
    by_totals: Array
    by_own: Array


@dataclass(frozen=True, eq=False)
class Posterior:
    """value(x) = -log likelihood(forward(x)) - log prior(x) + tilt(x).

    All is collective. The ranks of `comm` share the algebra of the regions.
    """

    forward: Forward
    likelihood: Likelihood
    prior: Prior
    tilt: Tilt = field(default_factory=Tilt)
    comm: Any = field(default_factory=Serial)

    @property
    def unknowns(self) -> Unknowns:
        return self.forward.unknowns

    @property
    def partition(self) -> Partition:
        return Partition.over(self.unknowns.regions, self.comm)

    def trial(self, x: Array) -> Trial:
        """Its value is infinite if the run blows up."""
        with np.errstate(all="ignore"):
            tape = self.forward.record(x)
            misfit, *slopes = self.likelihood.evaluate(tape.totals, self.unknowns.own(x))
            value = misfit + self._penalty(x)
        return Trial(x, value if np.isfinite(value) else np.inf, misfit, tape, *slopes)

    def point(self, trial: Trial) -> Point:
        slope = self.forward.pull(trial.x, trial.tape, trial.by_totals)
        self.unknowns.own(slope)[:] = trial.by_own
        return Point(trial.x, trial.tape.totals, trial.misfit, slope)

    def value(self, point: Point) -> float:
        return point.misfit + self._penalty(point.x)

    def gradient(self, point: Point) -> Array:
        gradient = point.slope + self.prior.evaluate(point.x)[1]
        gradient[self.tilt.places] += self.tilt.gradient(point.x)
        return gradient

    def omitted_curvature(self, point: Point) -> Array:
        """A seed or a strength of movement is exp(x), whose second derivative is its first.

        J'J leaves that out, and in a region without cases it is all there is.
        """
        unknowns, curvature = self.unknowns, np.zeros_like(point.x)
        unknowns.parts(curvature)[1][:] = unknowns.parts(point.slope)[1]
        curvature[unknowns.amplitudes] = point.slope[unknowns.amplitudes]
        curvature[self.tilt.places] += self.tilt.curvature
        return curvature.clip(0.0)

    def _penalty(self, x: Array) -> float:
        return self.prior.evaluate(x)[0] + self.tilt.value(x)

    @property
    def learnt(self) -> Learnt:
        weights = {name: w.tolist() for name, w in self.prior.weights.items()}
        noise = self.likelihood.noise_parameters
        strengths, mean = self.prior.strengths, self.prior.unseen_mean
        return Learnt(strengths=strengths, weights=weights, noise=noise, unseen_mean=mean)

    def with_learnt(self, learnt: Learnt) -> "Posterior":
        weights = {name: np.array(w) for name, w in learnt.weights.items()}
        prior = replace(
            self.prior,
            known_strengths=learnt.strengths,
            weights=weights,
            unseen_mean=learnt.unseen_mean,
        )
        return replace(self, prior=prior, likelihood=self.likelihood.with_noise(learnt.noise))
