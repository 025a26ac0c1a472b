"""The simplest likelihood: the forward model's outputs are the data's means."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from epivsi._types import Array
from epivsi.inference._protocols import Noise


class _AsTheyAre(NamedTuple):
    means: Array
    x: Array

    def transposed(self, by_means: Array) -> tuple[Array, Array]:
        return by_means, np.zeros_like(self.x)


@dataclass(frozen=True, eq=False)
class DirectLikelihood:
    """The outputs are a flat array, in the order of the `noises`."""

    noises: Sequence[Noise]

    def with_noises(self, noises: Sequence[Noise]) -> "DirectLikelihood":
        return DirectLikelihood(noises)

    def observe(self, outputs: Array, x: Array) -> _AsTheyAre:
        return _AsTheyAre(outputs, x)
