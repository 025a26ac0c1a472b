"""A Gaussian whose precision is the prior's plus a low rank (Bui-Thanh et al. 2013).

With x = mean + T z, the precision of z is I + V diag(S^2) V'. V is orthonormal, and each rank
holds its own rows of it.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from epivsi._types import Array
from epivsi.inverse.priors import JointPrior


@dataclass(frozen=True, eq=False)
class LowRankGaussian:
    """All is collective."""

    prior: JointPrior
    V: Array
    S: Array

    def solve(self, right: Array) -> Array:
        """The covariance times a vector or a block that every rank holds whole."""
        prior, layout = self.prior, self.prior.layout
        if not right.size:
            return right
        dual = layout.local(right.reshape(len(right), -1)) * layout.shares[:, None]
        white = self._shrunk(prior.colour_transposed(dual), 1 / (1 + self.S**2))
        return layout.of_primal(prior.colour(white)).reshape(right.shape)

    def covariance(self, places: Array) -> Array:
        picked = np.zeros((self.prior.layout.size, len(places)))
        picked[places, np.arange(len(places))] = 1.0
        return self.solve(picked)[places]

    @cached_property
    def sds(self) -> Array:
        """Of every unknown, and exact: there is no sampling in them."""
        squares = self.prior.colour(self.V) ** 2
        uninformed = self.prior.variances - squares.sum(axis=1)
        variances = uninformed.clip(0.0) + squares @ (1 / (1 + self.S**2))
        layout = self.prior.layout
        variances = layout.of_primal(variances)
        # A number can be known so well that the difference above would be all rounding.
        single = np.array(
            [part.start for part in layout.slices if part.stop == part.start + 1], int
        )
        variances[single] = np.diag(self.covariance(single))
        return np.sqrt(variances)

    def deviations(self, count: int, seed: int) -> Array:
        """A primal block of draws, minus the mode."""
        noise = self.prior.layout.noise(count, np.random.default_rng(seed))
        return self.prior.colour(self._shrunk(noise, 1 / np.sqrt(1 + self.S**2)))

    def _shrunk(self, white: Array, factors: Array) -> Array:
        """Times `factors` along V. It projects twice, as a factor may be below the rounding."""
        V, summed = self.V, self.prior.layout.summed
        along = summed(V.T @ white)
        rest = white - V @ along
        return rest + V @ (factors[:, None] * along - summed(V.T @ rest))
