"""The likelihood of events at points."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from epivsi._types import Array

# The sum over the events already estimates all the information. The integral keeps a trace of it,
# so that every datum has a scale.
_TRACE = 1e-3


@dataclass(frozen=True, eq=False)
class PointProcess:
    """Poisson's. The means are the intensity at each event, and last its integral.

    y is 1 for each event, and last their number.
    """

    y: Array
    penalty = 0.0

    @property
    def parameters(self) -> dict[str, float]:
        return {}

    @property
    def hyperparameters(self) -> Array:
        return np.zeros(0)

    def at(self, hyperparameters: Array) -> Self:
        return self

    def cost(self, m: Array) -> tuple[Array, Array]:
        return np.append(-np.log(m[:-1]), m[-1]), np.append(-1 / m[:-1], 1.0)

    def information(self, m: Array) -> Array:
        return np.append(m[:-1] ** -2.0, _TRACE / m[-1])

    def variance(self, m: Array) -> Array:
        return np.append(m[:-1] ** 2, m[-1])

    def change(self, before: Array, after: Array) -> Array:
        return before * np.log(after / before)
