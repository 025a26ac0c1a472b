"""Where within their regions the first infected were, which no count shows but diffusion does."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from epivsi._types import Array
from epivsi.solver import Space, summed

SHAPE = ":shape"  # no name in a model can hold a colon
_SOURCES = 6  # regions whose infected may lie off centre: with a diffusivity, two SIMD registers


@dataclass(frozen=True)
class ShapeCourse:
    """The place of the shape's coefficients among the shared unknowns."""

    size: int
    knots = ()


class Shapes:
    """The infected `density` times exp(s . patterns), scaled in each region to keep its total.

    The patterns steepen the density, gather it about its centre in each region, and shift it in the
    regions that have most. Each is scaled so that s is about 1 for the most that is plausible.
    Collective.
    """

    def __init__(self, space: Space, density: Array, totals: Array) -> None:
        self._space, self._density = space, density.clip(1e-300)
        self._shares = shares = sparse.csr_array(space.observation.T / space.mass[:, None])
        points, areas = space.points[: space.owned], self._sums(np.ones(space.owned))
        centres = self._sums(self._density[:, None] * points) / self._sums(self._density)[:, None]
        # A square's points lie this far from its middle along each side, in the root mean square.
        offsets = (points - shares @ centres) / (shares @ np.sqrt(areas / 12))[:, None]
        sources = np.argsort(-totals.round(6), kind="stable")[:_SOURCES]
        shifts = shares[:, sources].toarray()[:, :, None] * offsets[:, None]
        steeper = np.log(self._density / (shares @ (totals / areas))).clip(-10.0) / 2
        self._patterns = np.column_stack(
            [steeper, -np.sum(offsets**2, axis=1) / 2, *shifts.T.swapaxes(1, 2)]
        )
        self.size = self._patterns.shape[1]

    def __call__(self, s: Array) -> tuple[Array, Array]:
        """The factor at each node, and its logarithm's derivatives by s."""
        tilted = self._density * (factor := np.exp(self._patterns @ s))
        totals = self._sums(tilted)
        means = self._sums(tilted[:, None] * self._patterns) / totals[:, None]
        factor *= np.exp(self._shares @ np.log(self._sums(self._density) / totals))
        return factor, self._patterns - self._shares @ means

    def _sums(self, values: Array) -> Array:
        return summed(self._space.comm, self._space.observation @ values)
