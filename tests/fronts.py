"""Exact reaction-diffusion outbreaks on irregular maps, from code that shares nothing with epivsi.

Space is a fine grid of finite volumes, and time is continuous. Each seed has its own map, towns,
first infections, rates and window.
"""

from dataclasses import dataclass

import geopandas as gpd
import numpy as np
import pandas as pd
import reference
import shapely
from scipy.ndimage import laplace

CELL = 1.5  # km


@dataclass
class Front:
    counts: pd.DataFrame
    options: dict
    D_I: np.ndarray


def front(seed, regions=None, days=None, last_share=1.0):
    """D_I falls steadily to its `last_share` over the window."""
    random = np.random.default_rng(seed)
    regions, days = regions or random.integers(12, 31), days or random.integers(45, 71)
    columns = int(np.sqrt(regions * random.uniform(1, 1.8)) * random.uniform(22, 34) / CELL)
    rows = int(columns / random.uniform(1, 1.8))
    size, skipped = CELL * np.array([columns, rows]), random.integers(3, 12)
    x, y = (np.indices((columns, rows)) + 0.5) * CELL
    polygons = _counties(random, regions, size)

    def bumps(count, radii):
        places, widths = (
            random.uniform(0.15, 0.85, (count, 2)) * size,
            random.uniform(*radii, count),
        )
        squares = (x[..., None] - places[:, 0]) ** 2 + (y[..., None] - places[:, 1]) ** 2
        return np.exp(-squares / (2 * widths**2)) @ random.uniform(0.3, 1.0, count)

    people, infected = 60 + 400 * bumps(3, (15, 35)), 0.3 * bumps(random.integers(1, 4), (7, 18))
    strength = np.exp(random.uniform(np.log(3), np.log(25)))
    rates = {"beta": random.uniform(0.2, 0.3), "mu": random.uniform(0.08, 0.12), "alpha": 0.005}

    def diffusivity(t):
        return strength * (1 - (1 - last_share) * np.clip((t - skipped) / days, 0, 1))

    def derivative(t, u):
        change = reference.reactions(u, reference.RATES | rates)
        change[1] += diffusivity(t) * laplace(u[1], mode="nearest") / CELL**2
        return change

    first = np.array([people - infected, infected, 0 * x, 0 * x])
    fields = reference.solve(derivative, first, skipped + days).reshape(-1, 4, x.size)
    cells = shapely.box(*(v.ravel() + side * CELL / 2 for side in (-1, 1) for v in (x, y)))
    i, j = shapely.STRtree(cells).query(polygons)
    areas = np.zeros((x.size, len(polygons)))
    areas[j, i] = shapely.area(shapely.intersection(polygons[i], cells[j]))
    names = [f"c{n:02}" for n in range(len(polygons))]
    counts, population = reference.tables((fields @ areas).swapaxes(1, 2), names, np.round)
    options = {
        "population": population,
        "boundaries": gpd.GeoDataFrame({"region": names}, geometry=polygons),
        "crs": "km",
        "start": pd.Timestamp(reference.START) + pd.Timedelta(days=int(skipped)),
        "simulated": True,
    }
    return Front(counts, options, diffusivity(skipped + np.arange(days + 1)))


def _counties(random, count, size):
    """Voronoi's cells of random points, made a little more even by two of Lloyd's steps."""
    land, points = shapely.box(0, 0, *size), shapely.points(random.random((count, 2)) * size)
    for _ in range(3):
        cells = shapely.voronoi_polygons(shapely.multipoints(points), extend_to=land)
        points = shapely.centroid(polygons := shapely.intersection(shapely.get_parts(cells), land))
    return polygons
