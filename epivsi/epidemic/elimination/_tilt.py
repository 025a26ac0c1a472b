"""What the volume of the regions' effects adds to the posterior of a strength of movement.

The mode of all unknowns at once favours too little movement: the less a region receives from
outside, the more its own effects can do, and the mode does not pay for that fine-tuning. With the
effects integrated out, the strengths' posterior has one more term, half log det H. A `Tilt` stands
in for it near one point. Its shape only speeds the search, which ends where the slopes agree.
"""

from dataclasses import dataclass, field

import numpy as np

from epivsi._types import Array

_BEND = 0.7  # the term changes about as this power of a strength
_REACH = 2.5  # in a logarithm: the slope is trusted no further
_STIFF = 1e6


def _none() -> Array:
    return np.zeros(0)


@dataclass(frozen=True, eq=False)
class Tilt:
    """slope (exp(bend d) - 1) / bend + stiffness d^2 / 2, for d = x[places] - centre.

    The first part levels off where d passes `_REACH`.
    """

    places: Array = field(default_factory=lambda: np.zeros(0, int))
    centre: Array = field(default_factory=_none)
    slope: Array = field(default_factory=_none)
    bend: Array = field(default_factory=_none)
    stiffness: Array = field(default_factory=_none)

    @classmethod
    def sloping(
        cls, places: Array, x: Array, slope: Array, logarithmic: Array, caution: float
    ) -> "Tilt":
        """With `caution`, it lets the strengths move less far."""
        bend = np.where(logarithmic, _BEND, _BEND * np.where(slope < 0, -1.0, 1.0))
        return cls(places, x[places], slope, bend, caution * (np.abs(slope) + 1))

    @classmethod
    def holding(cls, places: Array, x: Array) -> "Tilt":
        """One that holds the strengths as they are, until the rest has settled about them."""
        ones = np.ones(len(places))
        return cls(places, x[places], 0 * ones, ones, _STIFF * ones)

    @property
    def curvature(self) -> Array:
        return self.slope * self.bend + self.stiffness

    def value(self, x: Array) -> float:
        d = x[self.places] - self.centre
        rise = np.expm1(self.bend * _REACH * np.tanh(d / _REACH)) / self.bend
        return float(np.sum(self.slope * rise + self.stiffness * d**2 / 2))

    def gradient(self, x: Array) -> Array:
        d = x[self.places] - self.centre
        share = np.tanh(d / _REACH)
        return self.slope * np.exp(self.bend * _REACH * share) * (1 - share**2) + self.stiffness * d
