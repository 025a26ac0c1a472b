"""Hamiltonian Monte Carlo, in coordinates z where the posterior is nearly a unit Gaussian.

That Gaussian's own motion is a rotation, which is followed exactly, and only what the posterior
adds to it is stepped (Shahbaba, Lan, Johnson and Neal 2014). So a posterior that is nearly Gaussian
takes a few gradients for each draw, in any number of dimensions. Paths bounce off the bounds
(Pakman and Paninski 2014).
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from epivsi._types import Array
from epivsi.errors import InputError

# A quarter turn gives an independent draw of the Gaussian. A path's length varies about that, so
# that no direction comes back to where it began.
_TURNS = np.pi / 4, 3 * np.pi / 4
_ACCEPTANCE = 0.9  # above the usual 0.8, at which chains stick in the tails that intervals end in
_MOST_UNKNOWNS = 3000  # the matrix is dense, and steps shorten as they grow: more would take hours
_MOST_STEPS = 256  # of a path, which bounds the cost of a draw
_MOST_BOUNCES = 1000  # in one step: rounding can trap a path in a corner
_HALVINGS = 30  # of a start that lies outside the posterior's support
_NUDGE = 1e-4  # of an SD, for a derivative by differences
_FLATTEST = 1e-2  # of Laplace's curvature: a direction that is flatter at the mode curves elsewhere


@dataclass(frozen=True, eq=False)
class Target:
    """A posterior, and Laplace's approximation N(mode, H^-1) to it.

    Attributes:
        energy: From x to the negative log density and its gradient. It may be infinite.
        solve: From a block to H^-1 times it.
        bounds: `rows` and `limits` such that rows @ x >= limits.
    """

    energy: Callable[[Array], tuple[float, Array]]
    mode: Array
    solve: Callable[[Array], Array]
    bounds: tuple[Array, Array] | None = None

    def __post_init__(self) -> None:
        if (size := len(self.mode)) > _MOST_UNKNOWNS:
            raise InputError(
                f"{size:,} unknowns are too many to sample; the most is {_MOST_UNKNOWNS:,}. Check "
                "a smaller problem of the same kind, such as fewer places or a shorter window."
            )

    @cached_property
    def root(self) -> Array:
        """x = mode + root @ z. It is Laplace's, mended by the posterior's own curvature.

        H leaves terms out, and one direction that it misjudges would shorten every step.
        """
        covariance = self.solve(np.eye(len(self.mode)))
        sds = np.sqrt(np.diag(covariance))
        variances, axes = np.linalg.eigh(covariance / np.outer(sds, sds))
        root = sds[:, None] * axes * np.sqrt(variances.clip(np.finfo(float).eps))
        with np.errstate(all="ignore"):
            gradients = [self.energy(self.mode + _NUDGE * axis)[1] for axis in root.T]
            hessian = (gradients - self.energy(self.mode)[1]) @ root / _NUDGE
        if not np.isfinite(hessian).all():
            return root
        curvatures, axes = np.linalg.eigh((hessian + hessian.T) / 2)
        return root @ axes / np.sqrt(np.where(curvatures > _FLATTEST, curvatures, 1.0))

    @cached_property
    def walls(self) -> tuple[Array, Array]:
        """The bounds as `normals` and `room`, with normals @ z + room >= 0."""
        rows, limits = self.bounds or (np.zeros((0, len(self.mode))), np.zeros(0))
        return rows @ self.root, (rows @ self.mode - limits).clip(0.0)


class _State(NamedTuple):
    """`force` is what the posterior adds to that of the unit Gaussian."""

    z: Array
    energy: float
    force: Array


class Chain:
    """Iterating gives draws of x without end, after `warm_up` draws that tune the step.

    It starts from a draw of the Gaussian, so that chains can be held against each other.
    """

    def __init__(self, target: Target, generator: np.random.Generator, warm_up: int) -> None:
        self._target, self._generator = target, generator
        self.gradients, self.step = 0, _TURNS[0]
        self._state = self._start()
        self._tune(warm_up)

    def __iter__(self) -> Iterator[Array]:
        while True:
            self._advance()
            yield self._target.mode + self._target.root @ self._state.z

    def _start(self) -> _State:
        velocity = self._generator.standard_normal(len(self._target.mode))
        for halvings in range(_HALVINGS):
            # Turning away from the mode keeps to the bounds, even if the mode rests on some.
            turned = self._rotated(0 * velocity, velocity / 2**halvings, np.pi / 2)
            if turned and np.isfinite((state := self._at(turned[0])).energy):
                return state
        return self._at(0 * velocity)

    def _tune(self, draws: int) -> None:
        """Dual averaging of the step's logarithm, with Hoffman and Gelman's (2014) constants."""
        centre, shortfall, average = np.log(self.step), 0.0, np.log(self.step)
        limits = np.log([_TURNS[0] / _MOST_STEPS, _TURNS[0]])
        for i in range(1, draws + 1):
            shortfall += (_ACCEPTANCE - self._advance() - shortfall) / (i + 10)
            log_step = np.clip(centre - np.sqrt(i) / 0.05 * shortfall, *limits)
            average += (log_step - average) * i**-0.75
            self.step = np.exp(log_step)
        self.step = np.exp(average)

    def _advance(self) -> float:
        """One transition. Returns the chance that it had of moving."""
        generator, state = self._generator, self._state
        turn, velocity = generator.uniform(*_TURNS), generator.standard_normal(len(state.z))
        steps, first = int(np.ceil(turn / self.step)), state.energy + velocity @ velocity / 2
        step = turn / steps
        with np.errstate(all="ignore"):
            for _ in range(min(steps, _MOST_STEPS)):
                turned = self._rotated(state.z, velocity + step / 2 * state.force, step)
                if not turned or not np.isfinite((state := self._at(turned[0])).energy):
                    return 0.0
                velocity = turned[1] + step / 2 * state.force
            gain = float(first - state.energy - velocity @ velocity / 2)
        chance = float(np.exp(min(gain, 0.0))) if np.isfinite(gain) else 0.0
        if generator.random() < chance:
            self._state = state
        return chance

    def _at(self, z: Array) -> _State:
        self.gradients += 1
        with np.errstate(all="ignore"):
            energy, gradient = self._target.energy(self._target.mode + self._target.root @ z)
            force = z - gradient @ self._target.root
        return _State(z, energy if np.isfinite(force).all() else np.inf, force)

    def _rotated(self, z: Array, velocity: Array, angle: float) -> tuple[Array, Array] | None:
        """The unit Gaussian's motion through `angle`."""
        for _ in range(_MOST_BOUNCES):
            turn, normal = self._next_wall(z, velocity, angle)
            cos, sin = np.cos(turn), np.sin(turn)
            z, velocity = cos * z + sin * velocity, cos * velocity - sin * z
            if normal is None:
                return z, velocity
            velocity -= 2 * (normal @ velocity) / (normal @ normal) * normal
            angle -= turn
        return None

    def _next_wall(self, z: Array, velocity: Array, angle: float) -> tuple[float, Array | None]:
        """The turn at which the path first meets a bound within `angle`, and that bound's normal.

        A bound's slack is `room` + `reach` cos(turn - `phase`).
        """
        normals, room = self._target.walls
        along, across = normals @ z, normals @ velocity
        reach, phase = np.hypot(along, across), np.arctan2(across, along)
        if not (met := np.flatnonzero(reach > room)).size:
            return angle, None
        turns = (phase[met] + np.arccos(-room[met] / reach[met])).clip(0.0)
        return (turns.min(), normals[met[turns.argmin()]]) if turns.min() < angle else (angle, None)
