"""The Gaussian prior on all the unknowns.

The shared unknowns come in independent processes. A region's effects z have an independent and a
smooth part (Besag, York and Mollie 1991):

    z[r] = e[r] + sum over k of modes[r, k] w[k],  e[r] ~ N(0, 1 / Q),  w[k] ~ N(0, 1 / Q_smooth)

where the modes are the broadest patterns on the map, scaled by their variance. w is no part of
x: it is integrated out.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag, solve_triangular

from epivsi._types import Array
from epivsi.inference._processes import Penalty, Process

_FIRST_SD = 0.2  # of a penalty's scale: the search starts smooth, where it is stable
_FREEDOM = 4.0  # of a robust penalty's t distribution: the usual choice (Lange et al. 1989)
_LONGEST_STEP = 20.0  # the factor by which a strength may change at once
_HASTE = 4.0  # the most by which a step is lengthened
# In the logarithm: unseen seeds may be as good as none, and move by no more than a search's step.
_UNSEEN_SD, _UNSEEN_STEP = 4.0, 1.0


@dataclass(frozen=True, eq=False)
class Prior:
    """x = [shared | for each region, seeds and then effects]; blocks of x have columns last.

    Attributes:
        mean: Of the shared unknowns. Those in no process have a flat prior.
        shared: Processes, each with its places.
        seeds: The precision of each region's seeds, (regions, seeds).
        independent, smooth: The processes of e and of w, in the order of the effects.
        modes: (regions, modes), with orthogonal columns.
        known_strengths, weights: By penalty, those that have been learnt.
        unseen: The seeds that no count shows. Their mean is `unseen_mean`, which is learnt too.
    """

    mean: Array
    shared: Sequence[tuple[Array, Process]]
    seeds: Array
    independent: Sequence[Process]
    smooth: Sequence[Process]
    modes: Array
    known_strengths: Mapping[str, float] = field(default_factory=dict)
    weights: Mapping[str, Array] = field(default_factory=dict)
    unseen: Array | bool = False
    unseen_mean: float = 0.0

    @cached_property
    def penalties(self) -> list[Penalty]:
        processes = [process for _, process in self.shared] + [*self.independent, *self.smooth]
        return [penalty for process in processes for penalty in process.penalties]

    @cached_property
    def strengths(self) -> dict[str, float]:
        known = self.known_strengths
        return {p.name: known.get(p.name, (_FIRST_SD * p.scale) ** -2) for p in self.penalties}

    @cached_property
    def flat(self) -> Array:
        """The places of the shared unknowns that have a flat prior."""
        return np.flatnonzero(np.diag(self.shared_precision) == 0)

    @cached_property
    def shared_precision(self) -> Array:
        precision = np.zeros((len(self.mean), len(self.mean)))
        for places, process in self.shared:
            precision[np.ix_(places, places)] = process.precision(self.strengths, self.weights)
        return precision

    @cached_property
    def Q(self) -> Array:
        return _joined(
            [process.precision(self.strengths, self.weights) for process in self.independent]
        )

    @cached_property
    def Q_smooth(self) -> Array:
        return _joined([process.precision(self.strengths, self.weights) for process in self.smooth])

    def released(self) -> "Prior":
        """Without the restraints that only the search needs."""
        if all(process.restraint is None for _, process in self.shared):
            return self
        return replace(self, shared=[(at, replace(p, restraint=None)) for at, p in self.shared])

    def centred(self, x: Array) -> Array:
        seeds = np.broadcast_to(self.unseen * self.unseen_mean, self.seeds.shape)
        return x - np.append(self.mean, np.pad(seeds, [(0, 0), (0, len(self.Q))]))

    def apply(self, block: Array) -> Array:
        """The precision times a block."""
        shared, seeds, e, _ = self._parts(block)
        local = np.concatenate([self.seeds[:, :, None] * seeds, self.Q @ e], axis=1)
        return np.vstack([self.shared_precision @ shared, local.reshape(-1, block.shape[1])])

    def evaluate(self, x: Array) -> tuple[float, Array]:
        """The negative log density but for its constant, and its gradient."""
        centred = self.centred(x)
        gradient = self.apply(centred[:, None])[:, 0]
        return float(centred @ gradient) / 2, gradient

    @cached_property
    def log_constant(self) -> float:
        """Half the log determinant of the precision, and the log density of the log sds."""
        roots = [(1, root) for root in self._shared_roots]
        roots += zip(
            self.modes.shape, map(np.linalg.cholesky, (self.Q, self.Q_smooth)), strict=True
        )
        half = sum(count * np.log(np.diag(root)).sum() for count, root in roots)
        sds = np.array([self.strengths[p.name] ** -0.5 / p.scale for p in self.penalties])
        weights = [self.weights[p.name] for p in self.penalties if p.name in self.weights]
        of_weights = sum(_FREEDOM / 2 * np.sum(np.log(w) - w + 1) for w in weights)
        of_seeds = (np.log(self.seeds).sum() - (self.unseen_mean / _UNSEEN_SD) ** 2) / 2
        return float(half + of_seeds + np.sum(np.log(sds) - sds) + of_weights)

    def draws(self, count: int, generator: np.random.Generator) -> Array:
        """A block of draws of x minus its mean, with zeros where the prior is flat."""

        def drawn(root: Array, copies: int) -> Array:
            white = generator.standard_normal((len(root), copies * count))
            coloured = solve_triangular(root, white, lower=True, trans=1) if white.size else white
            return coloured.reshape(len(root), copies, count).swapaxes(0, 1)

        shared = np.zeros((len(self.mean), count))
        for (places, _), root in zip(self.shared, self._shared_roots, strict=True):
            shared[places] = drawn(root, 1)[0]
        regions, modes = self.modes.shape
        z = drawn(np.linalg.cholesky(self.Q), regions)
        if modes:
            z = z + np.tensordot(self.modes, drawn(np.linalg.cholesky(self.Q_smooth), modes), 1)
        seeds = (
            generator.standard_normal((*self.seeds.shape, count)) / self.seeds[:, :, None] ** 0.5
        )
        return np.vstack([shared, np.concatenate([seeds, z], axis=1).reshape(-1, count)])

    def relearned(self, x: Array, simulated: Array) -> tuple["Prior", float]:
        """Fellner and Schall's step towards the greatest evidence, and the gain that it promises.

        At the best strength, the estimate x is as rough as estimates from `simulated` counts are on
        average. That average is the penalty's share of the degrees of freedom (Wood and Fasiolo
        2017).
        """
        block, strengths, weights = np.column_stack([self.centred(x), simulated]), {}, {}
        mean, gain = self._likelier_mean(block)
        for penalty, squares in self._roughness(block):
            strength, w = self.strengths[penalty.name], self.weights.get(penalty.name, 1.0)
            scaled = strength * np.reshape(w, (-1, 1)) * squares
            found, expected = scaled[:, 0], scaled[:, 1:].mean(axis=1)
            sums = expected.sum() + strength**-0.5 / penalty.scale, found.sum() + 1
            # The step crawls for an effect that is vanishing; there, take half of Fisher's scoring.
            haste = np.clip(sums[0] / (scaled[:, 1:].sum(axis=0).var() + 2), 1.0, _HASTE)
            factor = (sums[0] / sums[1]) ** (haste if sums[0] > sums[1] else 1.0)
            factor = np.clip(factor, 1 / _LONGEST_STEP, _LONGEST_STEP)
            strengths[penalty.name] = float(strength * factor)
            gain += (sums[0] - sums[1]) * np.log(factor) / 4
            if penalty.robust:
                weights[penalty.name] = w * (_FREEDOM + expected) / (_FREEDOM * w + factor * found)
        return replace(self, known_strengths=strengths, weights=weights, unseen_mean=mean), gain

    def _likelier_mean(self, block: Array) -> tuple[float, float]:
        """Half of Newton's step for `unseen_mean`, which stays below the guess; and its gain.

        The curvature is the slope's variance, which the linearised fit understates.
        """
        slopes = (self.seeds * self.unseen)[:, :, None] * self._parts(block)[1]
        slope = slopes[..., 0].sum() - self.unseen_mean / _UNSEEN_SD**2
        curvature = np.mean(slopes[..., 1:].sum(axis=1) ** 2, axis=1).sum() + _UNSEEN_SD**-2
        step = float(
            np.clip(slope / curvature / 2, -_UNSEEN_STEP, min(_UNSEEN_STEP, -self.unseen_mean))
        )
        return self.unseen_mean + step, float(slope * step) / 2

    def _roughness(self, block: Array) -> Iterator[tuple[Penalty, Array]]:
        """Each penalty's squared rows, (rows, columns), summed over regions or modes."""
        shared, _, e, w = self._parts(block)
        groups = [(process, shared[None, places]) for places, process in self.shared]
        for processes, values in ((self.independent, e), (self.smooth, w)):
            ends = np.cumsum([len(process.fixed) for process in processes], dtype=int)
            groups += zip(processes, np.split(values, ends, axis=1), strict=False)
        for process, c in groups:
            for penalty in process.penalties:
                rows = penalty.rows @ c if len(c) > 1 else (penalty.rows @ c[0])[None]
                yield penalty, np.einsum("rib,rib->ib", rows, rows)

    def _parts(self, block: Array) -> tuple[Array, Array, Array, Array]:
        """The shared part, the seeds, and the likeliest e and w."""
        regions, seeds = self.seeds.shape
        local = block[len(self.mean) :].reshape(regions, seeds + len(self.Q), block.shape[1])
        z = local[:, seeds:]
        w = self._shrinkage @ np.tensordot(self.modes.T, z, 1)
        return block[: len(self.mean)], local[:, :seeds], z - np.tensordot(self.modes, w, 1), w

    @cached_property
    def _shrinkage(self) -> Array:
        if not self.modes.size:
            return np.zeros((0, *self.Q.shape))
        lengths = np.sum(self.modes**2, axis=0)[:, None, None]
        return np.linalg.solve(lengths * self.Q + self.Q_smooth, self.Q)

    @cached_property
    def _shared_roots(self) -> list[Array]:
        return [
            np.linalg.cholesky(p.precision(self.strengths, self.weights)) for _, p in self.shared
        ]


def _joined(blocks: list[Array]) -> Array:
    return block_diag(np.zeros((0, 0)), *blocks)
