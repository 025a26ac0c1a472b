"""The Gauss-Newton matrix as the prior's precision plus a low rank, and the posterior that has it.

With x = mean + T z and each datum scaled by the root of its information, the means' derivative by
z is U diag(S) V'. Few data or few unknowns give that exactly, in one block of solves. Otherwise a
randomised range finder does (Halko, Martinsson and Tropp 2011), which starts from the last V.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from epivsi._types import Array
from epivsi.inference import LONGEST, Laplace, Limits, Point, Posterior
from epivsi.inverse._forward import FormForward
from epivsi.inverse._gaussian import LowRankGaussian
from epivsi.inverse.priors import JointPrior

_FEW = 100  # data or unknowns: as many solves as the range finder's two passes would take
_FIRST_RANK, _SPARE, _HIGHEST_RANK = 32, 8, 600
# A direction whose S^2 is below this has its SD changed by under 5%, and may be left out.
_NEGLIGIBLE = 0.1
# Laplace takes the derivative to be the same over the whole posterior. So it is kept within half
# the distance of a typical draw, and U is kept within five times that of a draw.
_NEARBY, _IN_SIGHT = 0.5**2, 5.0**2


@dataclass(frozen=True, eq=False)
class LowRankCurvature(LowRankGaussian):
    """What the core's search for a mode needs of a `Curvature`. `roots` scaled the data."""

    U: Array
    roots: Array
    whole: bool

    @classmethod
    def of(
        cls, prior: JointPrior, roots: Array, left: Array, right: Array, whole: bool
    ) -> "LowRankCurvature":
        """From a derivative by z that is left @ right', before the data are scaled."""
        (U, by_data), (V, by_z) = (
            np.linalg.qr(roots[:, None] * left),
            prior.layout.orthonormalised(right),
        )
        turn, S, back = np.linalg.svd(by_data @ by_z.T, full_matrices=False)
        return cls(prior, V @ back.T, S, U @ turn, roots, whole)

    @property
    def exact(self) -> bool:
        return self.whole or self.informed + _SPARE // 2 <= len(self.S)

    @property
    def informed(self) -> int:
        return int(np.sum(self.S**2 > _NEGLIGIBLE))

    @property
    def half_log_det(self) -> float:
        return float(np.log1p(self.S**2).sum() / 2)

    def transposed(self, rows: Array) -> Array:
        white = self.V @ (self.S[:, None] * (self.U.T @ rows))
        return self.prior.layout.of_dual(self.prior.whiten_transposed(white))

    def refactorised(self, prior: JointPrior, diagonal: Array) -> "LowRankCurvature":
        assert not diagonal.any()
        return self.under(prior, self.roots)

    def under(self, prior: JointPrior, roots: Array) -> "LowRankCurvature":
        """The same derivative, with another prior and other noise."""
        if prior is self.prior and np.array_equal(roots, self.roots):
            return self
        right = (
            self.V
            if prior is self.prior
            else prior.colour_transposed(self.prior.whiten_transposed(self.V))
        )
        return self.of(prior, roots, self.U * self.S / self.roots[:, None], right, self.whole)

    def trusted(self, step: Array, gradient: Array, outputs: Callable[[Array], Array]) -> Array:
        """A field is most often a logarithm, unless its prior shows that it has larger units."""
        layout, longest = self.prior.layout, 1.0
        for control, part, rows in zip(
            layout.controls, self.prior.parts, layout.slices, strict=True
        ):
            if control.is_field:
                longest = max(longest, np.abs(step[rows]).max() / (LONGEST * max(part.sd, 1.0)))
        return step / longest


@dataclass(frozen=True, eq=False)
class _LazyPoint:
    """A `Point` whose adjoint waits until it is needed: the noise may change before then."""

    posterior: Posterior
    trial: Any

    def __getattr__(self, name: str) -> Any:
        return getattr(self.trial.tape if name == "outputs" else self.trial, name)

    @cached_property
    def slope(self) -> Array:
        return self.posterior.pull(self.trial.tape, self.trial.observed, self.trial.by_means)


@dataclass(eq=False)
class _Memory:
    """The last curvature, and the unknowns and the means at which it was made."""

    x: Any = None
    means: Any = None
    grid: Any = None
    curvature: LowRankCurvature | None = None
    generator: np.random.Generator = field(default_factory=lambda: np.random.default_rng(0))


@dataclass(frozen=True, eq=False)
class FormPosterior(Posterior):
    forward: FormForward
    prior: JointPrior
    memory: _Memory = field(default_factory=_Memory)

    @cached_property
    def limits(self) -> Limits:
        layout = self.prior.layout
        pairs = zip(layout.unknowns, layout.slices, strict=True)
        places = [np.arange(rows.start, rows.stop) for unknown, rows in pairs if unknown.positive]
        return Limits(logarithms=np.concatenate([np.zeros(0, int), *places]))

    def curvature(self, point: Point) -> Any:
        memory, roots = self.memory, np.sqrt(self.information(point.outputs))
        distance = self._distance(point, roots)
        cheap = self.prior.layout.size <= _FEW
        if (
            memory.curvature
            and memory.grid == self.forward.grid
            and distance <= _NEARBY * (not cheap)
        ):
            memory.curvature = memory.curvature.under(self.prior, roots)
            if memory.curvature.exact or len(memory.curvature.S) >= _HIGHEST_RANK:
                return memory.curvature
        memory.curvature = self._linearised(point, roots, distance <= _IN_SIGHT)
        memory.x, memory.means, memory.grid = point.x, point.outputs, self.forward.grid
        return memory.curvature

    def foreseen(self, curvature: LowRankCurvature, dx: Array) -> Array | None:
        layout, prior = self.prior.layout, curvature.prior
        along = layout.summed(curvature.V.T @ prior.whiten(layout.local(dx[:, None])))[:, 0]
        return curvature.U @ (curvature.S * along) / curvature.roots if curvature.exact else None

    def point(self, trial: Any) -> Any:
        return _LazyPoint(self, trial)

    def promised(self, fit: Laplace) -> float:
        """About what a step from `fit` would gain. It needs no adjoint."""
        curvature: Any = fit.curvature
        layout, S = self.prior.layout, curvature.S
        white = self.prior.whiten(layout.local((fit.point.x - self.prior.mean)[:, None]))[:, 0]
        pull = curvature.U.T @ (self._by_means(fit.point.outputs) / curvature.roots)
        return (
            float(np.sum((S * pull + layout.summed(curvature.V.T @ white)) ** 2 / (1 + S**2))) / 2
        )

    def forget(self) -> None:
        """Make the next curvature anew, however near the last one it is."""
        self.memory.x = None

    def borrows(self, point: Point) -> bool:
        """Whether the last curvature was made somewhere else."""
        return not np.array_equal(self.memory.means, point.outputs)

    def _linearised(self, point: Point, roots: Array, near: bool) -> LowRankCurvature:
        forward, prior, layout = self.forward, self.prior, self.prior.layout
        tape = forward.run(point.x)
        if layout.size <= min(_FEW, self.count):
            right = layout.owned(np.eye(layout.size))
            return LowRankCurvature.of(
                prior, roots, forward.pushed(tape, prior.colour(right)), right, True
            )
        if self.count <= _FEW:
            left = np.eye(self.count)
            right = prior.colour_transposed(forward.pulled(tape, left))
            return LowRankCurvature.of(prior, roots, left, right, True)
        return self._sketched(tape, roots, near)

    def _sketched(self, tape: Any, roots: Array, near: bool) -> LowRankCurvature:
        """U is the span of the derivative along some directions, and then gives all of U'J exactly.

        So an error in U only loses a little information, and one from `near` here still serves.
        """
        forward, prior, layout, last = (
            self.forward,
            self.prior,
            self.prior.layout,
            self.memory.curvature,
        )
        enough = min(self.count, layout.size + 1)
        most = min(enough, _HIGHEST_RANK) - 1

        def drawn(count: int) -> Array:
            return prior.colour(layout.noise(count, self.memory.generator))

        # A datum with no value, such as the events' integral, can pull hard and inform little, so
        # the range finder would miss it.
        unmeasured = ~np.concatenate([each.measured() for each in forward.data])
        basis = (unmeasured * self._by_means(tape.outputs) / roots)[:, None][
            :, : int(unmeasured.any())
        ]
        kept = min(last.informed + _SPARE, most) if last else 0
        if last is None:
            directions = drawn(min(_FIRST_RANK, most))
        elif near:
            old = last.U[:, : min(kept + _SPARE, most + 1 - basis.shape[1])]
            basis = np.hstack([basis, (roots / last.roots)[:, None] * old])
            directions = np.zeros((layout.controls.size, 0))
        else:
            directions = np.hstack(
                [last.prior.colour(last.V[:, :kept]), drawn(_SPARE + kept // 8)]
            )[:, :most]
        right = np.zeros((len(layout.owned(tape.x)), 0))
        while True:
            Q, R = np.linalg.qr(
                np.hstack([basis, roots[:, None] * forward.pushed(tape, directions)])
            )
            basis = Q * np.where(np.diag(R) < 0, -1.0, 1.0)
            new = forward.pulled(tape, roots[:, None] * basis[:, right.shape[1] :])
            right, rank = np.hstack([right, prior.colour_transposed(new)]), basis.shape[1]
            curvature = LowRankCurvature.of(
                prior, roots, basis / roots[:, None], right, rank >= enough
            )
            if curvature.exact or rank > most:
                return curvature
            directions = drawn(min(max(rank // 3, _FIRST_RANK), most + 1 - rank))

    def _by_means(self, means: Array) -> Array:
        return np.concatenate([noise.cost(m)[1] for noise, m in self.by_noise(means)])

    def _distance(self, point: Point, roots: Array) -> float:
        """From the last curvature, squared, over that of a typical draw from its posterior."""
        memory = self.memory
        if memory.curvature is None or memory.x is None:
            return np.inf
        moved, scaled = point.x - memory.x, roots * (point.outputs - memory.means)
        distance = scaled @ scaled + moved @ self.prior.apply(moved[:, None])[:, 0]
        return float(distance) / (memory.curvature.informed + 1)
