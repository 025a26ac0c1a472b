"""Simulated surveillance of chance outbreaks, from code that shares nothing with epivsi.

Infections follow the renewal equation with Poisson offspring, so there are no compartments at all.
Each is reported with some chance, after a gamma delay, with a weekday rhythm and extra scatter.
"""

from dataclasses import dataclass

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from scipy import stats
from scipy.ndimage import gaussian_filter

START = pd.Timestamp("2030-01-07")
RHYTHM = np.array([1.25, 1.15, 1.1, 1.05, 1.05, 0.75, 0.65])
BURN_IN = 30


def daily_chances(mean, sd, shortest=0):
    """Of a gamma waiting time, rounded to the nearest day."""
    if not mean:
        return np.ones(1)
    edges = np.arange(int(mean + 6 * sd) + 2) - 0.5
    p = np.diff(stats.gamma.cdf(edges, (mean / sd) ** 2, scale=sd**2 / mean))
    p[:shortest] = 0
    return p / p.sum()


def course(kind, days, generator):
    """A reproduction number by day that rises or falls, abruptly or gradually."""
    t = np.arange(-BURN_IN, days)
    high, low, late = generator.uniform([1.3, 0.65, 0.95], [1.7, 0.85, 1.3])
    first, second = generator.uniform([0.2, 0.55], [0.35, 0.7]) * days
    width = 0.01 if kind == "abrupt" else generator.uniform(4, 8)
    falling, rising = (stats.norm.cdf(t, when, width) for when in (first, second))
    return high + (low - high) * falling + (late - low) * rising


def reported(infections, generator, delay, fraction, size):
    """Counts by (day, region) from infections that begin BURN_IN days earlier."""
    chances = daily_chances(*delay)
    arrivals = generator.multinomial(generator.binomial(infections, fraction), chances)
    due = np.zeros(infections.shape)
    for s in range(len(chances)):
        due[s:] += arrivals[: len(due) - s, :, s]
    due = due[BURN_IN:] * RHYTHM[np.arange(len(due) - BURN_IN) % 7, None]
    scattered = due * generator.gamma(size, 1 / size, due.shape)
    return np.floor(scattered + generator.random(due.shape))


def table(counts, regions, weekly=False):
    dates = pd.date_range(START, periods=len(counts))
    if weekly:
        weeks = len(counts) // 7
        counts, dates = counts[: 7 * weeks].reshape(weeks, 7, -1).sum(axis=1), dates[6::7]
    index = pd.MultiIndex.from_product([dates, regions], names=["date", "region"])
    return pd.DataFrame({"new_cases": counts.ravel()}, index).reset_index()


@dataclass
class Simulated:
    """`Rt` is (days, regions). `options` are those that tell `epivsi.fit` the truth."""

    counts: pd.DataFrame
    Rt: np.ndarray
    options: dict
    strength: float = 0.0


def town(
    seed, kind="gradual", peak=1000, weekly=False, days=119, interval=(5.2, 2.8), delay=(7, 3)
):
    """One series, with about `peak` reports on its busiest day."""
    generator, fraction, population = np.random.default_rng(seed), 0.3, 5e6
    R, w = course(kind, days, generator), daily_chances(*interval, shortest=1)[::-1]
    expected = np.ones(len(w) + len(R))
    for t in range(len(R)):
        expected[t + len(w)] = R[t] * (w[:-1] @ expected[t + 1 : t + len(w)])
    while True:
        infections = generator.poisson(expected * peak / fraction / expected.max())
        Rt = R.copy()
        for t in range(BURN_IN - 10, len(R)):
            Rt[t] *= 1 - infections[: t + len(w)].sum() / population
            infections[t + len(w)] = generator.poisson(
                Rt[t] * (w[:-1] @ infections[t + 1 : t + len(w)])
            )
        if infections[-14:].any():
            break
    counts = reported(infections[len(w) :, None], generator, delay, fraction, size=30)
    options = {"generation_interval": interval, "delay": delay, "reported": fraction}
    return Simulated(
        table(counts, ["town"], weekly), Rt[BURN_IN:, None], options | {"population": population}
    )


def country(
    seed,
    movement,
    columns=6,
    rows=5,
    days=84,
    side=30.0,
    cells=6,
    interval=(5.2, 2.8),
    delay=(3, 1.5),
):
    """Square counties of very unequal size, whose rates differ and drift.

    With diffusion, people live on a fine grid, and an infection is passed on from wherever its
    carrier's random walk has led. Otherwise each county is well mixed.
    """
    generator, count = np.random.default_rng(seed), columns * rows
    centres = side * (np.indices((columns, rows)).reshape(2, -1).T + 0.5)
    population = np.round(6e4 * np.exp(generator.normal(0, 1.0, count)))
    apart = np.linalg.norm(centres[:, None] - centres, axis=2) + np.diag(np.full(count, np.inf))
    # Commuters keep to a few corridors, which distance and size explain only in part.
    pull = population / apart**2 * np.exp(generator.normal(0, 1.5, apart.shape))
    commuters = np.round(0.2 * population[:, None] * pull / pull.sum(axis=1, keepdims=True))
    commuters = np.minimum(commuters, 0.1 * population).round()
    strength = {"none": 0.0, "gravity": 0.1, "commuting": 0.3, "diffusion": 15.0}[movement]
    strength *= generator.uniform(0.6, 1.4)
    W = np.zeros_like(apart)
    if movement == "gravity":
        W = population / apart ** generator.uniform(1.5, 3.0)
        W *= strength / W.sum(axis=1, keepdims=True)
    elif movement == "commuting":
        W = strength * (commuters + commuters.T) / population[:, None]
    W += np.diag(1 - W.sum(axis=1))
    R = course("gradual", days, generator)[:, None] * np.exp(
        _differences(generator, columns, rows, days)
    )
    seeds = np.where(generator.random(count) < 0.25, 2e-4, 2e-6) * population
    fine = cells if movement == "diffusion" else 1
    infections, Rt = _spread(
        generator,
        R,
        W,
        seeds,
        population,
        interval,
        (columns, rows, fine),
        strength * (fine > 1) / (side / fine) ** 2,
    )
    regions = [f"c{i:02}{j:02}" for i in range(columns) for j in range(rows)]
    boxes = shapely.box(*(centres - side / 2).T, *(centres + side / 2).T)
    i, j = np.nonzero(commuters)
    names = np.array(regions)
    options = {
        "population": pd.Series(population, regions),
        "boundaries": gpd.GeoDataFrame({"region": regions}, geometry=boxes),
        "crs": "km",
        "commuting": pd.DataFrame(
            {"origin": names[i], "destination": names[j], "persons": commuters[i, j]}
        ),
        "generation_interval": interval,
        "delay": delay,
        "reported": 0.4,
    }
    return Simulated(
        table(reported(infections, generator, delay, 0.4, 20), regions),
        Rt[BURN_IN:],
        options,
        strength,
    )


def _differences(generator, columns, rows, days):
    """log R by (day, county): a smooth pattern, each county's own level, and a slow drift."""
    smooth = gaussian_filter(generator.normal(size=(columns, rows)), 1.5).ravel()
    drift = gaussian_filter(generator.normal(size=(days + BURN_IN, columns * rows)), (10, 0))
    own = generator.normal(0, 0.06, columns * rows)
    return 0.06 * (smooth - smooth.mean()) / smooth.std() + own + 0.05 * drift / drift.std()


def _spread(generator, R, W, seeds, population, interval, grid, walk):
    """Infections and Rt by (day, county). `walk` is D in cells squared a day."""
    (columns, rows, fine), w = grid, daily_chances(*interval, shortest=1)

    def in_cells(values):
        return np.kron(values.reshape(columns, rows), np.ones((fine, fine)))

    def by_county(values):
        return values.reshape(columns, fine, rows, fine).sum(axis=(1, 3)).ravel()

    people = np.exp(gaussian_filter(in_cells(np.log(population)), fine / 3 * (fine > 1)))
    people *= in_cells(population / by_county(people))
    susceptible, ages = people.copy(), np.zeros((len(w), *people.shape))
    infections, Rt = np.zeros(R.shape, int), R.copy()
    for t in range(len(R)):
        ages = np.roll(ages, 1, axis=0)
        ages[0] = 0
        if walk:
            ages = gaussian_filter(ages, (0, *[np.sqrt(2 * walk)] * 2), mode="reflect")
        infectious = np.tensordot(w, ages, 1)
        met = infectious if fine > 1 else in_cells(W @ (infectious.ravel() / population)) * people
        mean = in_cells(R[t]) * susceptible / people * met
        Rt[t] = R[t] * by_county(susceptible / people * (met + 1e-12)) / by_county(met + 1e-12)
        if t < BURN_IN:
            mean = in_cells(seeds / population) * people * np.exp(0.08 * (t - BURN_IN))
        ages[0] = generator.poisson(mean)
        susceptible, infections[t] = (susceptible - ages[0]).clip(0), by_county(ages[0])
    return infections, Rt


def contact_rate(x):
    """Flat at both ends of [-1, 1] and steep between them: R runs from 0.75 to 1.45."""
    return 0.42 + 0.135 * np.tanh(2.5 * (x - 0.1))


def covariate_regions(seed, effect=True, regions=20, days=112, delay=(7, 3)):
    """Chance SEIR outbreaks, where beta is a region's level times `contact_rate` of its covariate.

    Without an `effect`, beta follows a second such series that nobody sees. Returns the counts, and
    the options that tell `epivsi.fit` the truth. The levels' geometric mean is 1.
    """
    generator, length, steps, stage = np.random.default_rng(seed), BURN_IN + days, 24, 2.6

    def wandering():
        smooth = gaussian_filter(generator.normal(size=(length + 100, regions + 1)), (7, 0))[50:-50]
        mixed = 0.5 * smooth[:, :1] + smooth[:, 1:]
        return np.tanh(0.7 * (mixed - mixed.mean(axis=0)) / mixed.std())

    covariate, unseen, levels = wandering(), wandering(), generator.normal(0, 0.05, regions)
    beta = np.exp(levels - levels.mean()) * contact_rate(covariate if effect else unseen)
    population = np.round(2e6 * np.exp(generator.normal(0, 0.5, regions))).astype(int)
    E = I = generator.poisson(2e-4 * population)
    S, infections = population - E - I, np.zeros((length, regions), int)
    for step in range(steps * length):
        # A day's count ends on its date, and a covariate holds at its date.
        day, late = divmod((step + 0.5) / steps, 1)
        rate = (1 - late) * beta[max(int(day) - 1, 0)] + late * beta[int(day)]
        new = generator.binomial(S, rate * I / population / steps)
        onsets, ends = generator.binomial([E, I], 1 / stage / steps)
        S, E, I = S - new, E + new - onsets, I + onsets - ends
        infections[int(day)] += new
    names = [f"r{i:02}" for i in range(regions)]
    options = {
        "population": pd.Series(population, names),
        "covariates": table(covariate[BURN_IN:], names).rename(columns={"new_cases": "mobility"}),
        "generation_interval": (2 * stage, 2**0.5 * stage),
        "delay": delay,
        "reported": 0.3,
        "start": START,
        "simulated": True,
    }
    return table(reported(infections, generator, delay, 0.3, size=20), names), options
