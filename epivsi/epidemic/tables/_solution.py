"""A fitted model run forward, with the errors of whatever is computed from it."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import ndtri

from epivsi._parallel import Serial
from epivsi._types import Array
from epivsi.epidemic.dynamics import Forward, Scaling, Sensitivities
from epivsi.solver import summed

LEVEL = 0.9
QUANTILE = float(ndtri((1 + LEVEL) / 2))
_NUDGE = 1e-4  # of a draw, for a derivative along it


@dataclass(frozen=True, eq=False)
class Solution:
    """The mode x, and draws of the posterior's `deviations` from it. Every method is collective."""

    forward: Forward
    x: Array
    deviations: Array

    def extended(self, days: int, scalings: Sequence[Scaling] = ()) -> "Solution":
        forward = replace(self.forward, days=self.forward.days + days, scalings=scalings)
        return replace(self, forward=forward)

    def mirrored(self, pairs: int) -> "Solution":
        """With so many draws, followed by their mirror images."""
        half = self.deviations[:, np.arange(pairs) % self.deviations.shape[1]]
        return replace(self, deviations=np.hstack([half, -half]))

    def estimates(
        self, *quantities: Callable[[Array, Array], Array], comm: Any = None
    ) -> list[tuple[Array, Array]]:
        """Each function of (x, totals) at the mode, and its SD under the linearised posterior.

        The ranks of `comm` share the draws, unless they already share a mesh.
        """
        comm = comm if comm and self.forward.space.comm.size == 1 else Serial()
        totals, mine = self.forward.totals(self.x), self.deviations[:, comm.rank :: comm.size]
        with np.errstate(all="ignore"):
            values = [quantity(self.x, totals) for quantity in quantities]
            squares = [np.zeros_like(value) for value in values]
            for dx, change in self._draws(totals, mine):
                x, nudged = self.x + _NUDGE * dx, totals + _NUDGE * change
                for quantity, value, total in zip(quantities, values, squares, strict=True):
                    total += (quantity(x, nudged) - value) ** 2
        sds = (np.sqrt(summed(comm, s) / self.deviations.shape[1]) / _NUDGE for s in squares)
        return list(zip(values, sds, strict=True))

    def sums(self, weights: Array) -> Callable[[Array, Array], Array]:
        """The quantity `weights` @ compartments, (days, regions and their sum, rows of weights)."""
        lead = self.forward.unknowns.lead
        return lambda x, totals: with_sum(totals[lead:, :, : weights.shape[1]] @ weights.T)

    def _draws(self, totals: Array, deviations: Array) -> Iterator[tuple[Array, Array]]:
        sensitivities = Sensitivities(self.forward, self.x, totals)
        for block in self.forward.blocks(deviations.shape[1]):
            dx = deviations[:, block].astype(float)
            changes = sensitivities.along(dx)
            yield from zip(dx.T, np.ascontiguousarray(np.moveaxis(changes, -1, 0)), strict=True)


def count_band(value: Array, sd: Array) -> dict[str, Array]:
    value = value.clip(0.0)
    return {
        "value": value,
        "lower": (value - QUANTILE * sd).clip(0.0),
        "upper": value + QUANTILE * sd,
    }


def with_sum(by_region: Array) -> Array:
    """With one more region on the second axis: the sum of the others."""
    return np.concatenate([by_region, by_region.sum(axis=1, keepdims=True)], axis=1)
