"""Simulated fronts by finite volumes, which share no code with the solvers. Lengths are in km."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.interpolate import RegularGridInterpolator

WIDTH, HEIGHT = 100.0, 80.0


def centres(cell):
    axes = [np.arange(cell / 2, side, cell) for side in (WIDTH, HEIGHT)]
    return np.array(np.meshgrid(*axes, indexing="ij"))


def evolve(first, diffusivities, reactions, times, cell):
    """Compartments by x by y at each time, by Heun's method. Nothing crosses the boundary."""
    D = np.asarray(diffusivities) / cell**2
    across, along = np.sqrt(D[:, 1:] * D[:, :-1]), np.sqrt(D[:, :, 1:] * D[:, :, :-1])

    def rate(u):
        change, flux = np.array(reactions(*u)), across * np.diff(u, axis=1)
        change[:, :-1] += flux
        change[:, 1:] -= flux
        flux = along * np.diff(u, axis=2)
        change[:, :, :-1] += flux
        change[:, :, 1:] -= flux
        return change

    u, frames = np.array(first), []
    for span in np.diff(times, prepend=0.0):
        steps = max(int(np.ceil(span * max(5 * D.max(), 20))), 1)
        for _ in range(steps):
            u = (u + (ahead := u + span / steps * rate(u)) + span / steps * rate(ahead)) / 2
        frames.append(u)
    return np.array(frames)


def sensed(frames, times, cell, count, noise, generator):
    """A table of `count` sensors at random places."""
    x, y = centres(cell)
    places = generator.uniform([cell, cell], [WIDTH - cell, HEIGHT - cell], (count, 2))
    values = RegularGridInterpolator((x[:, 0], y[0]), np.moveaxis(frames, 0, -1))(places)
    values += noise * generator.standard_normal(values.shape)
    columns = np.tile(times, count), *np.repeat(places, len(times), axis=0).T, values.ravel()
    return pd.DataFrame(dict(zip(["t", "x", "y", "value"], columns, strict=True)))


@dataclass
class Landscape:
    """Fisher-KPP with D = 4, but for a band five times slower and a patch twice as fast."""

    seed: int
    rate = 0.3

    def __post_init__(self):
        self.generator = uniform = np.random.default_rng(self.seed)
        self.band, self.tilt = uniform.uniform(42, 55), uniform.uniform(-0.4, 0.4)
        self.patch = uniform.uniform([20, 15], [30, 65])
        self.source = uniform.uniform([8, 25], [15, 55])

    def log_D(self, x):
        band = np.exp(-(((x[0] - self.band - self.tilt * (x[1] - 40)) / 6) ** 2))
        patch = np.exp(-((x[0] - self.patch[0]) ** 2 + (x[1] - self.patch[1]) ** 2) / 12**2)
        return np.log(4) - np.log(5) * band + np.log(2) * patch

    def first(self, x):
        return 0.5 * np.exp(-((x[0] - self.source[0]) ** 2 + (x[1] - self.source[1]) ** 2) / 6**2)

    def observed(self, cell=2 / 3):
        """80 sensors on 20 days with noise 0.02; and the centres of the cells that were crossed."""
        x, times = centres(cell), np.linspace(2.5, 50, 20)
        D = [np.exp(self.log_D(x))]
        frames = evolve([self.first(x)], D, lambda u: [self.rate * u * (1 - u)], times, cell)[:, 0]
        return sensed(frames, times, cell, 80, 0.02, self.generator), x[:, frames[-1] > 0.5]


def sir(seed, beta, mu, D, first, cell=1.0):
    """The infected share at 60 sensors on 20 days, with noise 0.005. Only the infected move."""
    x, times = centres(cell), np.linspace(3, 60, 20)
    spread = [np.zeros_like(x[0]), np.full_like(x[0], D)]
    frames = evolve(
        [1 - first(x), first(x)],
        spread,
        lambda S, I: [-beta * S * I, (beta * S - mu) * I],
        times,
        cell,
    )
    return sensed(frames[:, 1], times, cell, 60, 0.005, np.random.default_rng(seed))
