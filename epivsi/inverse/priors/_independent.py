"""The prior of a single number, with the methods of `Matern` and nothing to learn."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from epivsi._types import Array
from epivsi.solver.forms import Dofs


@dataclass(frozen=True, eq=False)
class Independent:
    dofs: Dofs
    sd: float
    range = None
    penalty = 0.0
    hyperparameters = stiffness = np.zeros(0)

    def at(self, hyperparameters: Array) -> Self:
        return self

    def sized(self, sd: float, reach: float) -> Self:
        return replace(self, sd=float(sd))

    def colour(self, white: Array) -> Array:
        return self.sd * self.dofs.spread(white)

    def colour_transposed(self, dual: Array) -> Array:
        return self.sd * self.dofs.summed(dual)

    def whiten(self, primal: Array) -> Array:
        return primal[: self.dofs.owned] / self.sd

    def whiten_transposed(self, white: Array) -> Array:
        return self.dofs.spread(white) * (self.dofs.owned / self.sd)

    def restricted(self, basis: Array) -> Callable[[Self], Array]:
        return lambda other: np.eye(basis.shape[1])
