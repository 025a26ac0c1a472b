"""How rates are expected to move: Gaussian processes on their logarithms.

The unknowns of a series are its seed, its log multiple x of the neutral rate of infection at
weekly knots, and its log multiple of the rate of death at the same knots. Where data end, a
process's conditional mean carries a rate on, and its variance widens the forecast.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.linalg import block_diag, expm, solve_continuous_lyapunov

from epivsi._types import Array


@dataclass(frozen=True)
class Prior:
    """Standard deviations, and the days for which each kind of change is remembered.

    Attributes:
        seed: Of the log of the number infected on the first day.
        growth: Of the cases' growth rate, per day. It swings with a period of `wave_days`.
        jolt: Of short-lived changes in x.
        offset: Of a lasting change in x, which does not return to neutral.
        fatality: Of a lasting change in the log rate of death.
        drift: Of slow changes in the log rate of death.
        noise: Of a week's reports about their mean, relative, for cases and deaths.
    """

    seed: float
    growth: float
    growth_days: float
    wave_days: float
    jolt: float
    jolt_days: float
    offset: float
    fatality: float
    drift: float
    drift_days: float
    noise: tuple[float, float]

    def scaled(self, by: float) -> Self:
        """The prior of an outbreak whose cases are `by` times as restless."""
        noise = (by * self.noise[0], self.noise[1])
        return replace(self, growth=by * self.growth, jolt=by * self.jolt, noise=noise)

    def factor(self, knots: Array, stay: float) -> Array:
        """L such that the unknowns are their mean plus L times independent standard normals."""
        apart, jitter = np.abs(knots[:, None] - knots), 1e-8 * np.eye(len(knots))
        lagged = _lagged_growth(int(knots[-1]), stay, self.growth_days, self.wave_days)
        x = self.growth**2 * lagged[apart.astype(int)]
        x += self.jolt**2 * np.exp(-apart / self.jolt_days) + self.offset**2
        death = self.fatality**2 + self.drift**2 * np.exp(-apart / self.drift_days)
        blocks = [np.linalg.cholesky(covariance + jitter) for covariance in (x, death)]
        return block_diag(self.seed, *blocks)


def _lagged_growth(days: int, stay: float, memory: float, period: float) -> Array:
    """The covariance of x, 0 to `days` days apart, where dx/dt + x / stay = g.

    Near neutral, that g is the growth rate of new cases in a model whose infected stay so long.
    It has variance 1, and swings like a randomly pushed spring: epidemics come in waves.
    """
    stiffness = (2 * np.pi / period) ** 2
    drift = np.array([[-1 / stay, 1, 0], [0, 0, 1], [0, -stiffness, -2 / memory]])
    covariance = solve_continuous_lyapunov(drift, -np.diag([0.0, 0.0, 1.0]))
    day, lagged = expm(drift), [covariance[0] / covariance[1, 1]]
    for _ in range(days):
        lagged.append(day @ lagged[-1])
    return np.array(lagged)[:, 0]


@dataclass(frozen=True)
class Outlook:
    """A prior for the `total`, and one for each `region`'s departure from the total.

    A region with e times the total's cases per person has its future x lowered, by `pull` in all.
    """

    total: Prior
    region: Prior
    pull: float


RETURNING = Outlook(
    Prior(
        seed=0.3,
        growth=0.03,
        growth_days=30.0,
        wave_days=95.0,
        jolt=0.05,
        jolt_days=7.0,
        offset=0.0,
        fatality=1.0,
        drift=0.3,
        drift_days=60.0,
        noise=(0.06, 0.12),
    ),
    Prior(
        seed=0.5,
        growth=0.005,
        growth_days=10.0,
        wave_days=90.0,
        jolt=0.15,
        jolt_days=7.0,
        offset=0.0,
        fatality=0.3,
        drift=0.1,
        drift_days=30.0,
        noise=(0.05, 0.05),
    ),
    pull=0.25,
)
# The rates stay about where they are, so only the model's own dynamics can end a wave.
STEADY = Outlook(
    replace(RETURNING.total, growth=0.002, offset=1.0, jolt=0.1, jolt_days=90.0, drift=0.15),
    replace(RETURNING.region, growth=0.002, offset=0.2, jolt=0.05),
    pull=0.0,
)
