"""The choice of the time step, and its check."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import ceil
from typing import Any

import numpy as np

from epivsi._types import Array
from epivsi.errors import InputError
from epivsi.inference import Laplace
from epivsi.inverse._forward import FormForward
from epivsi.inverse.data import FINEST, Data, spread_of
from epivsi.solver.forms import TimeGrid

MOST_STEPS = 4096  # up to the last datum; the tape holds two states for each
_FEWEST_STEPS = 8
_FIRST_ERROR = 0.1  # of the data's spread: good enough to find the mode's neighbourhood
# Of a posterior SD: the 90% interval of the unknown that is moved most then still covers 86%.
_BIAS = 0.5
_RICHARDSON = 4 / 3  # a second-order step's error, over the change on halving it


def grid_for(data: Sequence[Data], steps: int, exactly: bool = False) -> TimeGrid:
    """At least `steps` up to the last datum; and if few more do it, on all the data's times."""
    end = max(each.end for each in data)
    times = np.unique(
        np.concatenate([[0.0], *(np.ravel(d.times) for d in data if d.times is not None)])
    )
    if not exactly:
        for count in range(steps, ceil(1.5 * steps) + 1):
            if np.allclose(times / end * count, np.round(times / end * count), rtol=0, atol=1e-6):
                steps = count
                break
    total = max(ceil(each.lookahead * each.end / end * steps - 1e-9) for each in data)
    return TimeGrid(end * total / steps, total)


def steps_in(forward: FormForward) -> int:
    """Up to the last datum."""
    return round(forward.layout.duration / (forward.grid.step or 1.0))


def coarsest(forward: FormForward, x: Array) -> FormForward:
    """Collective: on the longest step, up to the present one, that gives about the right means."""
    if not forward.grid.steps:
        forward = forward.on(grid_for(forward.data, _FEWEST_STEPS))
    while 2 * steps_in(forward) <= MOST_STEPS:
        finer = forward.on(grid_for(forward.data, 2 * steps_in(forward)))
        coarse, fine = forward.run(x), finer.run(x)
        if _relative(forward, fine.outputs - coarse.outputs, fine.outputs) < _FIRST_ERROR:
            break
        if fine.run.failure and steps_in(finer) > MOST_STEPS // 16:
            return finer
        forward = finer
    return forward


def require_solution(forward: FormForward, x: Array, where: str = "the first guess") -> None:
    """Collective."""
    tape = forward.run(x)
    if "singular" in tape.run.failure:
        remedy = (
            "Check that every part of the state has an equation, and enough boundary conditions."
        )
    elif tape.run.failure:
        remedy = (
            "Centre the unknowns on plausible values, and check the first state and the signs. A "
            "mesh that is too coarse for a front lets it undershoot 0, and growth then runs away: "
            "refine the mesh, or lump the mass."
        )
    elif not np.isfinite(tape.outputs).all():
        raise InputError(
            f"An expression of the data is not finite at {where}. Keep logarithms, roots and "
            "quotients away from 0, as in ufl.ln(u + 1e-9)."
        )
    else:
        return
    raise InputError(f"The form cannot be solved at {where}. {tape.run.failure}. {remedy}")


@dataclass(frozen=True, eq=False)
class StepError:
    """What the time step costs.

    Attributes:
        bias: The most that it moves any unknown, in posterior SDs; or if that is more, the root
            mean square by which it moves the means, in SDs of the noise.
        relative: The root mean square by which it moves the means, over the data's spread.
        shift: From the mode to that of a model with no such error, to first order.
    """

    bias: float = 0.0
    relative: float = 0.0
    shift: Array | float = 0.0

    @classmethod
    def at(cls, fit: Laplace) -> "StepError":
        """Collective: from a run with half the step."""
        forward: Any = fit.posterior.forward
        curvature: Any = fit.curvature
        if not forward.grid.steps:
            return cls()
        finer = forward.on(TimeGrid(forward.grid.end, 2 * forward.grid.steps))
        error = _RICHARDSON * (finer.run(fit.point.x).outputs - fit.point.outputs)
        if not np.isfinite(error).all():
            return cls(np.inf, np.inf)
        scaled = curvature.roots * error
        shift = -curvature.solve(curvature.transposed(scaled[:, None]))[:, 0]
        bias = max(np.abs(shift / curvature.sds).max(), np.sqrt(np.mean(scaled**2)))
        return cls(float(bias), _relative(forward, error, fit.point.outputs), shift)

    @property
    def excess(self) -> float:
        """Above 1, the step is too long."""
        return min(self.bias / _BIAS, self.relative / FINEST)

    def steps(self, present: int) -> int:
        """As many as would do, with a margin; but the estimate is not trusted far."""
        return min(ceil(present * np.clip(1.1 * np.sqrt(self.excess), 1.25, 4.0)), MOST_STEPS)


def _relative(forward: FormForward, error: Array, means: Array) -> float:
    shares = [
        np.sqrt(np.mean(own**2)) / max(spread_of(data.y), np.std(values))
        for data, own, values in forward.by_data(error, means)
    ]
    return float(np.max(shares))
