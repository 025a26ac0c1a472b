"""Simulated outbreaks from code that shares nothing with epivsi's solvers.

Space is a fine grid of finite volumes, and time is continuous to the tolerance of SciPy's
adaptive Runge-Kutta method.
"""

from dataclasses import dataclass

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from scipy.integrate import solve_ivp
from scipy.interpolate import RegularGridInterpolator
from scipy.ndimage import laplace

START = "2030-01-01"
RATES = {"beta": 0.25, "gamma": 0.0, "mu": 0.1, "alpha": 0.01, "D_S": 0.0, "D_I": 0.0, "D_R": 0.0}


def reactions(u, k):
    S, I, R, _ = u
    infection = k["beta"] * S * I / u.sum(axis=0)
    waning, recovery, death = k["gamma"] * R, k["mu"] * I, k["alpha"] * I
    return np.array([waning - infection, infection - recovery - death, recovery - waning, death])


def at(rates, *arguments):
    return {k: v(*arguments) if callable(v) else v for k, v in (RATES | rates).items()}


def solve(derivative, first, days):
    def flat(t, y):
        return derivative(t, y.reshape(first.shape)).ravel()

    times = np.arange(days + 1.0)
    run = solve_ivp(flat, (0, days), first.ravel(), t_eval=times, rtol=1e-8, atol=1e-13)
    return run.y.T.reshape(-1, *first.shape)


def well_mixed(days=80, population=1e6, infected=200.0, **rates):
    """Totals (days + 1, 1, SIRD); a rate is a number or a function of t."""
    first = np.array([population - infected, infected, 0.0, 0.0])
    return solve(lambda t, u: reactions(u, at(rates, t)), first, days)[:, None]


@dataclass(frozen=True)
class Country:
    """A rectangle of square counties, `side` km wide, with two towns."""

    columns: int = 6
    rows: int = 5
    side: float = 32.0
    cells: int = 12

    @property
    def regions(self):
        return [f"c{i:02}{j:02}" for i in range(self.columns) for j in range(self.rows)]

    @property
    def axes(self):
        h = self.side / self.cells
        return [(np.arange(n * self.cells) + 0.5) * h for n in (self.columns, self.rows)]

    def polygons(self):
        corners = [(i, j) for i in range(self.columns) for j in range(self.rows)]
        boxes = [shapely.box(*(np.array([i, j, i + 1, j + 1]) * self.side)) for i, j in corners]
        return gpd.GeoDataFrame({"region": self.regions}, geometry=boxes)

    def bump(self, x, y, centre, radius):
        cx, cy = np.multiply(centre, (self.columns * self.side, self.rows * self.side))
        return np.exp(-((x - cx) ** 2 + (y - cy) ** 2) / (2 * radius**2))

    def simulate(self, days=60, everywhere=0.0, **rates):
        """Densities (days + 1, SIRD, x, y); a rate is a number or a function of t, x and y."""
        x, y = np.meshgrid(*self.axes, indexing="ij")
        people = 80 + 300 * self.bump(x, y, (0.3, 0.4), 35) + 150 * self.bump(x, y, (0.8, 0.7), 30)
        infected = 0.3 * self.bump(x, y, (0.28, 0.35), 20) + 0.08 * self.bump(
            x, y, (0.75, 0.72), 18
        )
        infected += everywhere * people
        h = self.side / self.cells

        def derivative(t, u):
            k = at(rates, t, x, y)
            change = reactions(u, k)
            for c, name in enumerate(("D_S", "D_I", "D_R")):
                if k[name]:
                    change[c] += k[name] * laplace(u[c], mode="nearest") / h**2
            return change

        return solve(derivative, np.array([people - infected, infected, 0 * x, 0 * x]), days)

    def totals(self, fields):
        """(..., x, y) densities as (..., regions) totals."""
        blocks = fields.reshape(*fields.shape[:-2], self.columns, self.cells, self.rows, self.cells)
        return (
            blocks.sum(axis=(-3, -1)).reshape(*fields.shape[:-2], -1)
            * (self.side / self.cells) ** 2
        )

    def sample(self, fields, points):
        """(..., x, y) densities at points, mirrored across the border as no flux implies."""
        h, pad = self.side / self.cells, 3
        axes = [np.arange(-pad, len(axis) + pad) * h + h / 2 for axis in self.axes]
        values = np.moveaxis(fields, (-2, -1), (0, 1))
        values = np.pad(values, [(pad, pad)] * 2 + [(0, 0)] * (values.ndim - 2), mode="symmetric")
        return np.moveaxis(RegularGridInterpolator(axes, values, "cubic")(points), 0, -1)

    def outbreak(self, noise=None, **options):
        """The counts table and the populations."""
        return tables(self.totals(self.simulate(**options)).swapaxes(1, 2), self.regions, noise)


def tables(totals, regions=("town",), noise=None):
    """Tidy counts and populations from totals (days, regions, SIRD)."""
    _, I, R, D = totals.transpose(2, 0, 1)
    series = {"cases": I + R + D, "deaths": D, "recovered": R}
    columns = {name: (noise(v) if noise else v).ravel() for name, v in series.items()}
    dates = pd.date_range(START, periods=len(totals))
    index = pd.MultiIndex.from_product([dates, regions], names=["date", "region"])
    return pd.DataFrame(columns, index).reset_index(), pd.Series(totals[0].sum(axis=1), regions)


def reporting_noise(seed, spread=0.15, rho=0.5):
    """New counts are Poisson around a mean with a lasting log-normal error, half of it shared."""
    generator = np.random.default_rng(seed)

    def noisy(cumulative):
        days, regions = cumulative.shape
        shocks = generator.normal(size=(days, regions)) + generator.normal(size=(days, 1))
        error = shocks * spread / np.sqrt(2)
        for day in range(1, days):
            error[day] = rho * error[day - 1] + np.sqrt(1 - rho**2) * error[day]
        mean = np.diff(cumulative, axis=0).clip(0) * np.exp(error[1:] - spread**2 / 2)
        return np.vstack([cumulative[:1].round(), generator.poisson(mean)]).cumsum(axis=0)

    return noisy
