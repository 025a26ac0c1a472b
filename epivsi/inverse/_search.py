"""To the mode, with the hyperparameters and the time step that belong to it.

Each round is one of the core's Gauss-Newton steps, and then a move of the hyperparameters to the
best ones for the model linearised there. So the evidence is Laplace's, but its slope leaves out how
the linearisation moves with the mode, and a round can lower it.
"""

import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from epivsi._types import Array
from epivsi.inference import DirectLikelihood, Laplace, Status, find_mode
from epivsi.inverse._curvature import FormPosterior
from epivsi.inverse._forward import FormForward
from epivsi.inverse._learning import learnt
from epivsi.inverse._stepping import (
    MOST_STEPS,
    StepError,
    coarsest,
    grid_for,
    require_solution,
    steps_in,
)

OUT_OF_TIME = "out of time"
_REFINED = "the estimate so far, with a shorter time step"
_MOST_ROUNDS = 100
_MOST_IDLE = 5  # rounds in a row that gain next to nothing, though they promised more
_ROUGH_GAIN = (
    0.02  # for each datum: the approach ends when the residuals would shrink by less than 2%
)
_LONGEST = 2.0  # the most that a hyperparameter moves in a round: e-fold, for an SD or a range
_FAR = 0.1  # for each datum: where a step promises more, the linearised model teaches nothing
_NEAR = 10.0  # where it promises less than this, the time step can be checked


class Outcome(NamedTuple):
    fit: Laplace
    status: str
    steps: int
    step_error: StepError


@dataclass(frozen=True)
class Search:
    """It has converged when a further step would be shorter than `tolerance` posterior SDs, and
    no SD or range would change by more than half that share of itself.

    Attributes:
        adapts: Whether it may shorten the time step.
        deadline: On the clock `time.monotonic`. It is looked at after each round.
        show: Called after each round, with the fit and the number of steps so far.
        save: Likewise, but only after the approach.
    """

    tolerance: float
    adapts: bool
    deadline: float = np.inf
    show: Callable[[Laplace, int], None] = field(default=lambda fit, steps: None)
    save: Callable[[Laplace, int], None] = field(default=lambda fit, steps: None)

    def approached(self, posterior: FormPosterior, x: Array) -> tuple[FormPosterior, Array, int]:
        """Collective: a better start, with a time step that suits it, and the steps to it.

        Far from the mode, the residuals are no noise, and a linearised model would teach the priors
        nonsense. So they stay as they are, and the noise is as wide as the residuals.
        """
        forward, gain, steps = posterior.forward, max(_ROUGH_GAIN * posterior.count, 1.0), 0
        while steps < _MOST_ROUNDS and not self._late(posterior):
            noises = [data.wide_noise(m) for data, m in forward.by_data(forward.run(x).outputs)]
            wide = replace(posterior, forward=forward, likelihood=DirectLikelihood(noises))
            fit = find_mode(wide, x, gain=gain, most_steps=1)
            x, steps = fit.point.x, steps + fit.iterations
            self.show(fit, steps)
            if not fit.iterations:
                if not self.adapts or (finer := coarsest(forward, x)) is forward:
                    break
                require_solution(forward := finer, x, _REFINED)
        return replace(posterior, forward=forward, likelihood=likelihood_at(forward, x)), x, steps

    def run(self, posterior: FormPosterior, x: Array, steps: int = 0) -> Outcome:
        """Collective."""
        checked, moves, idle = not self.adapts, _Moves(len(posterior.hyperparameters)), 0
        for _ in range(_MOST_ROUNDS):
            fit, gained = self._step(posterior, x)
            x, steps = fit.point.x, steps + fit.iterations
            idle = idle + 1 if gained < self._least_gain else 0
            stands = not fit.iterations or idle >= _MOST_IDLE
            self.show(fit, steps)
            self.save(fit, steps)
            promised, move = posterior.promised(fit), np.zeros_like(posterior.hyperparameters)
            if stands or promised < max(_FAR * posterior.count, _NEAR):
                move = moves.towards(learnt(fit) - posterior.hyperparameters)
            settled = bool(np.all(np.abs(move) < self.tolerance))
            ends, late = stands and settled, self._late(posterior)
            near = promised < _NEAR and np.all(np.abs(move) < _LONGEST / 2)
            if ends or late or (near and not checked):
                error, checked = StepError.at(fit), True
                refines = (
                    self.adapts and error.excess > 1 and steps_in(posterior.forward) < MOST_STEPS
                )
                if ends and not refines:
                    return Outcome(
                        fit, str(Status.STALLED if fit.iterations else fit.status), steps, error
                    )
                if late:
                    return Outcome(fit, OUT_OF_TIME, steps, error)
                if refines:
                    (posterior, x), idle = _refined(posterior, x, error), 0
            if not settled:
                posterior = posterior.at(posterior.hyperparameters + move)
        return Outcome(fit, str(Status.EXHAUSTED), steps, StepError.at(fit))

    @property
    def _least_gain(self) -> float:
        return self.tolerance**2 / 2

    def _step(self, posterior: FormPosterior, x: Array) -> tuple[Laplace, float]:
        """And its gain. A curvature from elsewhere that leads badly is made anew."""
        start = Laplace.at(posterior, x)
        promised, borrowed = posterior.promised(start), posterior.borrows(start.point)
        fit = find_mode(posterior, x, gain=self._least_gain, most_steps=1)
        gained = posterior.value(start.point) - posterior.value(fit.point)
        if borrowed and not fit.converged and gained < promised / 4:
            posterior.forget()
            if not fit.iterations:
                return self._step(posterior, x)
        return fit, gained

    def _late(self, posterior: Any) -> bool:
        return posterior.prior.layout.comm.bcast(time.monotonic() > self.deadline)


def likelihood_at(forward: FormForward, x: Array) -> DirectLikelihood:
    return DirectLikelihood(
        [d.noise(means) for d, means in forward.by_data(forward.run(x).outputs)]
    )


class _Moves:
    """Of the hyperparameters. One that swings back and forth is given shorter ones."""

    def __init__(self, count: int) -> None:
        self._last, self._share = np.zeros(count), np.ones(count)

    def towards(self, wanted: Array) -> Array:
        swings = wanted * self._last < -(self._last**2) / 2
        self._share = np.where(swings, self._share / 2, np.minimum(1.5 * self._share, 1.0))
        self._last = wanted.clip(-_LONGEST, _LONGEST)
        return self._share * self._last


def _refined(posterior: FormPosterior, x: Array, error: StepError) -> tuple[FormPosterior, Array]:
    """With a shorter step, and x moved to about its mode."""
    forward = posterior.forward
    finer = forward.on(grid_for(forward.data, error.steps(steps_in(forward))))
    posterior = replace(posterior, forward=finer)
    shifted = x + (1 - (finer.grid.step / forward.grid.step) ** 2) * error.shift
    x = min(x, shifted, key=lambda start: posterior.trial(start).value)
    require_solution(finer, x, _REFINED)
    return posterior, x
