"""The priors' SDs and ranges, and the noise, by the evidence of the linearised model.

Each unknown is restricted to the few directions that the data inform. There the model is small and
dense, so the core's search needs no solve of the PDE. Its evidence has the value and the slope of
the whole linearised model's at the present hyperparameters, so both settle at the same ones.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.linalg import block_diag, solve_triangular

from epivsi._types import Array
from epivsi.inference import (
    DenseCurvature,
    Laplace,
    Point,
    Posterior,
    Slopes,
    infer,
    inverse_of,
    upper_root,
)
from epivsi.inverse.priors import JointPrior

_FAINT = 1e-3  # of S^2: far below the least that the range finder looks for
_NUDGE = 1e-5  # of a hyperparameter, for a derivative by differences


def learnt(fit: Laplace) -> Array:
    """Collective: the hyperparameters that are best for the model linearised at `fit`."""
    posterior: Any = fit.posterior
    curvature: Any = fit.curvature
    prior, layout = posterior.prior, posterior.prior.layout
    if not posterior.hyperparameters.size:
        return posterior.hyperparameters
    here = prior.whiten(layout.local((fit.point.x - prior.mean)[:, None]))[:, 0]
    # A faint direction of a sketch holds the pull of all that it left out, but not their volume.
    count = None if curvature.whole else max(int(np.sum(curvature.S**2 > _FAINT)), 1)
    U, S, V = curvature.U[:, :count], curvature.S[:count], curvature.V[:, :count]
    precisions, loadings, starts = [], [], []
    for part, rows in zip(prior.parts, layout.owned_slices, strict=True):
        basis, loading = layout.orthonormalised(V[rows])
        precisions.append(part.restricted(basis))
        loadings.append(loading)
        starts.append(layout.summed(basis.T @ here[rows]))
    slope = (U * S / curvature.roots[:, None]) @ np.vstack(loadings).T
    logarithmic = np.concatenate(
        [np.full(d.size, d.multiplicative()) for d in posterior.forward.data]
    )
    start = np.concatenate(starts)
    forward = _Linearised(start, fit.point.outputs, slope, logarithmic)
    small = _SmallPosterior(forward, _SmallPrior(prior, precisions), posterior.likelihood)
    return layout.comm.bcast(infer(small, start).posterior.hyperparameters)


class _Tape(NamedTuple):
    outputs: Array


@dataclass(frozen=True, eq=False)
class _Linearised:
    """The means, or where `logarithmic` their logarithms, are linear about the `centre`."""

    centre: Array
    means: Array
    slope: Array
    logarithmic: Array

    def run(self, x: Array) -> _Tape:
        change, rows = self.slope @ (x - self.centre), self.logarithmic
        change[rows] = self.means[rows] * np.expm1(change[rows] / self.means[rows])
        return _Tape(self.means + change)

    def jvp(self, tape: _Tape, directions: Array) -> Array:
        return self.growth(tape.outputs)[:, None] * (self.slope @ directions)

    def vjp(self, tape: _Tape, weights: Array) -> Array:
        return self.slope.T @ (self.growth(tape.outputs) * weights)

    def growth(self, outputs: Array) -> Array:
        return np.divide(outputs, self.means, out=np.ones_like(outputs), where=self.logarithmic)


@dataclass(frozen=True, eq=False)
class _SmallPrior:
    """Of the coefficients in each part's basis."""

    whole: JointPrior
    precisions: Sequence[Callable[[Any], Array]]
    flat = np.zeros(0, int)

    @property
    def hyperparameters(self) -> Array:
        return self.whole.hyperparameters

    @property
    def penalty(self) -> float:
        return self.whole.penalty

    def at(self, hyperparameters: Array) -> Self:
        return replace(self, whole=self.whole.at(hyperparameters))

    @cached_property
    def precision(self) -> Array:
        return block_diag(*(f(p) for f, p in zip(self.precisions, self.whole.parts, strict=True)))

    def evaluate(self, x: Array) -> tuple[float, Array]:
        gradient, half_log_det = self.precision @ x, np.log(np.diag(self._root)).sum()
        return float(self.penalty - half_log_det + x @ gradient / 2), gradient

    def apply(self, block: Array) -> Array:
        return self.precision @ block

    def draws(self, count: int, generator: np.random.Generator) -> Array:
        return solve_triangular(self._root, generator.standard_normal((len(self._root), count)))

    def slopes(self, x: Array, held: Array, covariance: Array) -> Slopes:
        """With the average information, and like `ProcessPrior` a diagonal where that vanishes."""
        here, own = self.hyperparameters, inverse_of(self._root)
        excess = held + np.outer(x, x) - own
        of_data, of_penalty = np.zeros((2, len(here)))
        pulls = np.zeros((len(x), len(here)))
        for i, step in enumerate(_NUDGE * np.eye(len(here))):
            above, below = self.at(here + step), self.at(here - step)
            change = (above.precision - below.precision) / (2 * _NUDGE)
            of_data[i], pulls[:, i] = np.sum(change * excess) / 2, change @ x
            of_penalty[i] = (above.penalty - below.penalty) / (2 * _NUDGE)
        diagonal = np.concatenate([part.stiffness for part in self.whole.parts])
        information = pulls.T @ (own - covariance) @ pulls / 2
        return Slopes(
            of_data + of_penalty,
            information + np.diag(diagonal + np.abs(of_data).clip(max=0.5)),
            pulls,
        )

    @cached_property
    def _root(self) -> Array:
        return upper_root(self.precision)


class _SmallCurvature(DenseCurvature):
    def log_det_gradient(self, by_means: Array) -> Array:
        """A logarithmic mean's row of J grows with the mean, and no other row changes."""
        forward, means = self.posterior.forward, self.point.outputs
        of_rows = np.divide(
            self.leverage, means, out=np.zeros_like(means), where=forward.logarithmic
        )
        return forward.vjp(_Tape(means), by_means + of_rows)


@dataclass(frozen=True, eq=False)
class _SmallPosterior(Posterior):
    forward: _Linearised

    def curvature(self, point: Point) -> DenseCurvature:
        scales = np.sqrt(self.information(point.outputs)) * self.forward.growth(point.outputs)
        return _SmallCurvature(self, point, scales[:, None] * self.forward.slope, self.prior)
