"""Hamiltonian Monte Carlo, preconditioned by Laplace's approximation N(mode, H^-1).

The mass matrix is H. The Gaussian's own motion is then a rotation, which is followed exactly, and
only what the posterior adds to it is stepped (Shahbaba, Lan, Johnson and Neal 2014). So a posterior
that is nearly Gaussian takes a few gradients for each draw, in any number of dimensions. Paths
bounce off the bounds (Pakman and Paninski 2014).
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from epivsi._types import Array

# A quarter turn gives an independent draw of the Gaussian. A path's length varies about that, so
# that no direction comes back to where it began.
_TURNS = np.pi / 4, 3 * np.pi / 4
_ACCEPTANCE = 0.9  # above the usual 0.8, at which chains stick in the tails that intervals end in
_MOST_STEPS = 256  # of a path, which bounds the cost of a draw
_MOST_BOUNCES = 1000  # in one step: rounding can trap a path in a corner
_HALVINGS = 30  # of a start that lies outside the posterior's support


@dataclass(frozen=True, eq=False)
class Target:
    """A posterior, and the Gaussian that approximates it.

    Attributes:
        energy: From x to the negative log density and its gradient. It may be infinite.
        solve: From v to H^-1 v.
        momentum: Draws a vector whose covariance is H.
        bounds: `rows` and `limits` such that rows @ x >= limits. The rows may be sparse.
    """

    energy: Callable[[Array], tuple[float, Array]]
    mode: Array
    solve: Callable[[Array], Array]
    momentum: Callable[[np.random.Generator], Array]
    bounds: tuple[Any, Array] | None = None


class _State(NamedTuple):
    """`position` has the rows d = x - mode and H d. `force` is minus the gradient, plus H d."""

    position: Array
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
            yield self._target.mode + self._state.position[0]

    def _start(self) -> _State:
        target = self._target
        position = self._with_solution(target.momentum(self._generator))
        for _ in range(_HALVINGS):
            # Turning away from the mode keeps to the bounds, even if the mode rests on some.
            turned = self._rotated(np.zeros_like(position), position, np.pi / 2)
            if turned and np.isfinite((state := self._at(turned[0])).energy):
                return state
            position = position / 2
        return self._at(np.zeros_like(position))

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
        turn = generator.uniform(*_TURNS)
        steps = int(np.ceil(turn / self.step))
        step, steps = turn / steps, min(steps, _MOST_STEPS)
        motion = self._with_solution(self._target.momentum(generator))
        first = state.energy + motion[0] @ motion[1] / 2
        for _ in range(steps):
            turned = self._rotated(state.position, motion + step / 2 * state.force, step)
            if not turned or not np.isfinite((state := self._at(turned[0])).energy):
                return 0.0
            motion = turned[1] + step / 2 * state.force
        with np.errstate(all="ignore"):
            gain = first - state.energy - motion[0] @ motion[1] / 2
        chance = float(np.exp(min(gain, 0.0))) if np.isfinite(gain) else 0.0
        if generator.random() < chance:
            self._state = state
        return chance

    def _at(self, position: Array) -> _State:
        self.gradients += 1
        with np.errstate(all="ignore"):
            energy, gradient = self._target.energy(self._target.mode + position[0])
        if not (np.isfinite(energy) and np.isfinite(gradient).all()):
            return _State(position, np.inf, position)
        return _State(position, energy, self._with_solution(position[1] - gradient))

    def _with_solution(self, vector: Array) -> Array:
        return np.array([self._target.solve(vector), vector])

    def _rotated(self, position: Array, motion: Array, angle: float) -> tuple[Array, Array] | None:
        """The Gaussian's motion through `angle`. `motion` has the velocity and the momentum."""
        for _ in range(_MOST_BOUNCES):
            turn, normal = self._next_bound(position[0], motion[0], angle)
            cos, sin = np.cos(turn), np.sin(turn)
            position, motion = cos * position + sin * motion, cos * motion - sin * position
            if normal is None:
                return position, motion
            push = self._with_solution(normal)
            motion, angle = (
                motion - 2 * (normal @ motion[0]) / (normal @ push[0]) * push,
                angle - turn,
            )
        return None

    def _next_bound(self, d: Array, velocity: Array, angle: float) -> tuple[float, Array | None]:
        """The turn at which the path first meets a bound within `angle`, and that bound's row.

        A bound's slack is `room` + `reach` cos(turn - `phase`).
        """
        if self._target.bounds is None or not len(self._target.bounds[1]):
            return angle, None
        rows, limits = self._target.bounds
        room, along, across = (
            (rows @ self._target.mode - limits).clip(0.0),
            rows @ d,
            rows @ velocity,
        )
        reach, phase = np.hypot(along, across), np.arctan2(across, along)
        turns, met = np.full(len(limits), np.inf), reach > room
        turns[met] = (phase[met] + np.arccos(-room[met] / reach[met])).clip(0.0)
        if turns[first := turns.argmin()] >= angle:
            return angle, None
        return turns[first], np.eye(1, len(limits), first)[0] @ rows
