"""The optimisers, each a stage of a training schedule."""

from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING

import numpy as np

from epivsi._types import Array
from epivsi.errors import InputError
from epivsi.nn.ude._marquardt import improve

if TYPE_CHECKING:
    from epivsi.nn.ude._objective import Objective

_PATIENCE = 5


@dataclass(frozen=True)
class Stage:
    """What the optimisers share.

    Args:
        iterations: The most that a member takes.
        window: The share of each member's targets that is fitted, from the start.
        coarsen: The solver's step is this many times longer, which early stages can afford.
        bias_weight: The weight of the learning biases' penalty.
        loss_goal: A member stops once its data loss is below this ...
        penalty_goal: ... and its penalty is below this.
    """

    iterations: int
    _: KW_ONLY
    window: float = 1.0
    coarsen: float = 1.0
    bias_weight: float = 1.0
    loss_goal: float = 0.0
    penalty_goal: float = np.inf

    def __post_init__(self) -> None:
        if self.iterations < 0 or not 0 < self.window <= 1:
            raise InputError(f"A stage needs iterations >= 0 and a window in (0, 1]: {self}.")

    def run(self, objective: "Objective", z: Array, members: Array) -> tuple[Array, Array]:
        """Improve the rows `members` of z in place.

        Returns, for every row, the iterations taken and whether it stopped of its own accord.
        """
        raise NotImplementedError

    def _reached(self, objective: "Objective", residuals: Array) -> Array:
        loss, penalty = objective.parts(residuals)
        return (loss < self.loss_goal) & (penalty < self.penalty_goal)


@dataclass(frozen=True)
class Adam(Stage):
    """Adam, keeping each member's best point. It is for leaving a random start."""

    _: KW_ONLY
    learning_rate: float = 0.02

    def run(self, objective: "Objective", z: Array, members: Array) -> tuple[Array, Array]:
        iterations, settled = np.zeros(len(z), int), np.zeros(len(z), bool)
        for batch in _batches(members, objective.solver.batch):
            point, lowest = z[batch], np.full(len(batch), np.inf)
            mean, square = np.zeros((2, *point.shape))
            # The learning rate is in units of theta, whatever an unknown's reach.
            rate = self.learning_rate / np.maximum(objective.reach[batch], 1.0)
            for k in range(1, self.iterations + 1):
                residuals, jacobian = objective.linearise(point, batch)
                total = objective.total(residuals, point, batch)
                better = (total < lowest) & ~settled[batch]
                z[batch[better]], lowest[better] = point[better], total[better]
                iterations[batch] += ~settled[batch]
                settled[batch] |= better & self._reached(objective, residuals)
                if settled[batch].all():
                    break
                gradient = ((residuals * objective.counted(residuals))[:, None] @ jacobian)[:, 0]
                gradient += objective.ridge[batch, None] * point
                mean += 0.1 * (gradient - mean)
                square += 0.001 * (gradient**2 - square)
                point -= rate * mean / (1 - 0.9**k) / (np.sqrt(square / (1 - 0.999**k)) + 1e-12)
        return iterations, settled


@dataclass(frozen=True)
class GaussNewton(Stage):
    """Levenberg-Marquardt with geodesic acceleration, each member with its own damping.

    A member stops when five iterations lower its objective by less than the share `tolerance`, and
    then leaves the batch, so that the work is in proportion to the members still moving.
    """

    _: KW_ONLY
    tolerance: float = 0.01

    def run(self, objective: "Objective", z: Array, members: Array) -> tuple[Array, Array]:
        iterations, settled = np.zeros(len(z), int), np.zeros(len(z), bool)
        damping = np.full(len(z), np.nan)
        history = np.full((self.iterations, len(z)), np.inf)
        for k in range(self.iterations):
            for batch in _batches(members, objective.solver.batch):
                residuals, history[k, batch] = improve(objective, z, damping, batch)
                settled[batch] = self._reached(objective, residuals)
            iterations[members] += 1
            if k >= _PATIENCE:
                earlier = history[k - _PATIENCE, members]
                settled[members] |= history[k, members] > (1 - self.tolerance) * earlier
            members = members[~settled[members] & np.isfinite(history[k, members])]
            if not members.size:
                break
        return iterations, settled


def _batches(members: Array, size: int) -> list[Array]:
    return [members[first : first + size] for first in range(0, len(members), size)]
