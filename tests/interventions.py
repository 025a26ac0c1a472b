"""Simulated chance outbreaks with an intervention, from code that shares nothing with epivsi.

Persons pass through S, E, I, R and D by binomial draws, twenty times a day. Transmission drifts,
and on one day an intervention cuts it by a known factor. Three infections in ten are reported,
late, with a weekday rhythm and extra scatter. All deaths are reported.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from surveillance import BURN_IN, START, reported

_STEPS, _LATENT, _INFECTIOUS, _FATAL = 20, 3.0, 3.0, 0.02
_DELAY, _REPORTED, _REPEATS = (6.0, 3.0), 0.3, 200


@dataclass
class Intervention:
    """Transmission was `beta`, times `factor` after the window's `day`."""

    counts: pd.DataFrame
    options: dict
    day: int
    factor: float
    beta: np.ndarray
    mixing: np.ndarray
    state: np.ndarray

    @property
    def date(self):
        return START + pd.Timedelta(days=self.day)

    def deaths(self, factor):
        """Those expected after `day`, had transmission been `factor` times what it really was."""
        beta = factor * self.factor * self.beta[BURN_IN + self.day + 1 :]
        copies = np.repeat(self.state[:, None], _REPEATS, axis=1)
        return _run(copies, beta, self.mixing, np.random.default_rng(0))[2].sum() / _REPEATS


def intervention(seed, regions=1, days=84):
    """With several regions, a tenth of each one's contacts are with the others."""
    generator = np.random.default_rng(seed)
    population = np.round(5e6 * generator.dirichlet(np.full(regions, 2.0))).astype(int)
    day, factor = int(generator.integers(30, 50)), generator.uniform(0.5, 0.75)
    drift = generator.normal(0, 0.004, BURN_IN + days).cumsum()[:, None]
    levels = generator.uniform(1.3, 1.5) * generator.lognormal(0, 0.03 * (regions > 1), regions)
    beta = levels * np.exp(drift) / _INFECTIOUS
    mixing = 0.9 * np.eye(regions) + 0.1 * population / population.sum()
    seeds = np.ceil(4e-5 * population).astype(int)
    first = np.array([population - 2 * seeds, seeds, seeds, 0 * seeds])
    state, *before = _run(first, beta[: BURN_IN + day + 1], mixing, generator)
    _, *after = _run(state, factor * beta[BURN_IN + day + 1 :], mixing, generator)
    infections, deaths = (np.concatenate(pair) for pair in zip(before, after, strict=True))
    names = [f"r{i}" for i in range(regions)]
    dates = pd.date_range(START, periods=days)
    index = pd.MultiIndex.from_product([dates, names], names=["date", "region"])
    cases = reported(infections, generator, _DELAY, _REPORTED, size=30)
    counts = pd.DataFrame(
        {"new_cases": cases.ravel(), "new_deaths": deaths[BURN_IN:].ravel()}, index
    )
    options = {
        "population": dict(zip(names, population.tolist(), strict=True)),
        "generation_interval": (_LATENT + _INFECTIOUS, np.hypot(_LATENT, _INFECTIOUS)),
        "delay": _DELAY,
        "reported": _REPORTED,
        "simulated": True,
    }
    return Intervention(counts.reset_index(), options, day, factor, beta, mixing, state)


def _run(state, beta, mixing, generator):
    """The last S, E, I and R + D; and each day's infections and deaths."""
    S, E, I, gone = state.copy()
    infections, deaths = np.zeros((2, len(beta), *S.shape), int)
    for day, rate in enumerate(beta):
        for _ in range(_STEPS):
            force = rate * ((I / (S + E + I + gone)) @ mixing.T)
            caught = generator.binomial(S, force / _STEPS)
            ill = generator.binomial(E, 1 / (_LATENT * _STEPS))
            ended = generator.binomial(I, 1 / (_INFECTIOUS * _STEPS))
            S, E, I, gone = S - caught, E + caught - ill, I + ill - ended, gone + ended
            infections[day] += caught
            deaths[day] += generator.binomial(ended, _FATAL)
    return np.array([S, E, I, gone]), infections, deaths
