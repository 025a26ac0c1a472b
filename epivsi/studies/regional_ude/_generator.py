"""Simulated outbreaks in ten regions that are coupled by mobility."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import shapely
from scipy.integrate import solve_ivp

from epivsi._types import Array

REGIONS, DAYS = 10, 500
BETA = GAMMA = 0.1
SCENARIOS = {"none recovered": 0.0, "a quarter recovered": 0.25}
_SIDE = 4.0
_FIRST_INFECTED = 10


@dataclass(frozen=True)
class Geography:
    """The Voronoi cells of random centres in a square, with log-uniform populations."""

    centres: Array
    cells: Array
    populations: Array

    @classmethod
    def draw(cls, generator: np.random.Generator) -> Self:
        centres, square = generator.uniform(0, _SIDE, (REGIONS, 2)), shapely.box(0, 0, _SIDE, _SIDE)
        diagram = shapely.voronoi_polygons(
            shapely.multipoints(centres), extend_to=square, ordered=True
        )
        cells = shapely.intersection(shapely.get_parts(diagram), square)
        return cls(centres, cells, np.round(10 ** generator.uniform(3, 4, REGIONS)))

    @property
    def coupling(self) -> Array:
        """M + M', where M_ij = 0.05 min(1, (1 + rho_j / (2 (sigma + rho_j))) / d_ij^2)."""
        rho, sigma = self.populations / shapely.area(self.cells), self.populations.sum() / _SIDE**2
        squares = ((self.centres[:, None] - self.centres) ** 2).sum(-1)
        np.fill_diagonal(squares, np.inf)
        mobility = 0.05 * np.minimum(1.0, (1 + rho / (2 * (sigma + rho))) / squares)
        return mobility + mobility.T

    def outbreak(self, recovered_share: float, generator: np.random.Generator) -> Array:
        """Regions by days by S, I, R, in persons, under the force beta (1 + M + M') I / N."""
        sizes, contacts = self.populations, np.eye(REGIONS) + self.coupling
        infected = generator.multinomial(_FIRST_INFECTED, sizes / sizes.sum())
        recovered = generator.multinomial(round(recovered_share * sizes.sum()), sizes / sizes.sum())

        def slopes(_: float, u: Array) -> Array:
            S, I, _R = u.reshape(3, REGIONS)
            incidence = BETA * S * (contacts @ (I / sizes))
            return np.concatenate([-incidence, incidence - GAMMA * I, GAMMA * I])

        start = np.concatenate([sizes - infected - recovered, infected, recovered])
        days = np.arange(DAYS + 1)
        solution = solve_ivp(slopes, (0, DAYS), start, "DOP853", days, rtol=1e-10, atol=1e-10)
        return solution.y.reshape(3, REGIONS, -1).transpose(1, 2, 0)
