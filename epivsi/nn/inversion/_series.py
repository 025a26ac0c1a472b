"""One region's counts, and the SIRD equations solved for their rates."""

from dataclasses import dataclass
from math import comb

import numpy as np

from epivsi._types import Array
from epivsi.regions import Outbreak

# Rows of (cases, recovered, deaths) @ TO_STATES are rows of (I, R, D); TO_FLOWS undoes it.
TO_STATES = np.array([[1, 0, 0], [-1, 1, 0], [-1, 0, 1]], dtype=np.float32)
TO_FLOWS = np.array([[1, 0, 0], [1, 1, 0], [1, 0, 1]], dtype=np.float32)
_COUNTS = ("cases", "recovered", "deaths")
_MEDIAN_CHI2 = 0.455


@dataclass(frozen=True, eq=False)
class Series:
    """Smoothed I, R, D by day. A count of new events has variance `dispersion` times its mean."""

    states: Array
    population: float
    dispersion: Array

    @classmethod
    def of(cls, outbreak: Outbreak) -> "Series":
        """The sum of the outbreak's regions."""
        raw, smoothed = (
            np.column_stack([counts[name].sum(axis=1) for name in _COUNTS])
            for counts in (outbreak.counts, outbreak.smoothed)
        )
        states = (smoothed @ TO_STATES).clip(0.0)
        return cls(states, float(outbreak.population.sum()), _dispersion(raw))

    @property
    def cumulative(self) -> Array:
        return self.states @ TO_FLOWS

    def compartments(self, states: Array) -> Array:
        """S, I, R, D from I, R, D."""
        susceptible = self.population - states.sum(axis=-1, keepdims=True)
        return np.concatenate([susceptible, states], axis=-1).clip(0.0)

    def rates(self, states: Array, flows: Array) -> Array:
        """beta, mu, alpha from daily new cases, recoveries and deaths, given gamma = 0.

        The flows are beta S I / N, mu I and alpha I. Less than one person counts as one.
        """
        S, I = np.moveaxis(self.compartments(states)[..., :2].clip(1.0), -1, 0)
        return flows / np.stack([S * I / self.population, I, I], axis=-1)

    def follows(self, flows: Array) -> bool:
        """Whether daily `flows` are the data's, to within a tenth plus the counting noise."""
        seen = np.gradient(self.cumulative, axis=0).clip(0.0)
        allowed = 0.1 * seen + np.sqrt(self.dispersion * seen.clip(1.0))
        return bool((np.abs(flows - seen).sum(axis=0) <= allowed.sum(axis=0)).all())


def _dispersion(cumulative: Array) -> Array:
    """From high differences of log weekly sums, which drop the trend and the weekday pattern."""
    weekly = (cumulative[7:] - cumulative[:-7]).clip(0.0) + 0.5
    order = min((len(weekly) - 1) // 7, 4)
    weights = np.array([comb(order, j) for j in range(order + 1)])
    weeks = np.stack([weekly[7 * j : len(weekly) - 7 * (order - j)] for j in range(order + 1)], -1)
    rough = np.log(weeks) @ (weights * (-1) ** np.arange(order + 1))
    poisson = 1 / weeks @ weights**2
    return np.maximum(np.median(rough**2 / poisson, axis=0) / _MEDIAN_CHI2, 1.0)
