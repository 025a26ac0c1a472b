"""Simulated outbreaks, stepped by chance and by none of epivsi's code."""

import numpy as np
import pandas as pd

FIRST = pd.Timestamp("2021-01-02")  # a Saturday


def week(number):
    return FIRST + pd.Timedelta(weeks=number)


def waves(t):
    return 0.075 * np.exp(0.45 * np.sin(2 * np.pi * t / 150))


def simulated(
    beta=waves, *, weeks=20, people=(4e5, 2e5, 9e4, 3e4), mu=1 / 14, seed=0, first=1e-3, fatal=0.02
):
    """The counts and populations of an SIRD epidemic in which the share `fatal` dies."""
    rng, N = np.random.default_rng(seed), np.array(people)
    I = (first * N).round().astype(int)
    cases, deaths, rows = I.copy(), 0 * I, []
    names = [f"r{i}" for i in range(len(N))]
    for t, day in enumerate(pd.date_range(FIRST, week(weeks))):
        rows.append(pd.DataFrame({"date": day, "region": names, "cases": cases, "deaths": deaths}))
        infected = rng.poisson(beta(t) * I * (1 - cases / N).clip(0))
        ended = rng.binomial(I, mu)
        I, cases, deaths = (
            I + infected - ended,
            cases + infected,
            deaths + rng.binomial(ended, fatal),
        )
    return pd.concat(rows, ignore_index=True), dict(zip(names, N, strict=True))


def weekly(counts, name="cases"):
    """New counts by week's end and location."""
    table = counts.pivot(index="date", columns="region", values=name).iloc[::7].diff()
    return table.assign(all=table.sum(axis=1))


def level(forecast, at=0.5, target="wk inc case"):
    """One quantile of the last origin, by horizon and location."""
    rows = forecast.quantiles.query("output_type_id == @at and target == @target")
    rows = rows[rows["reference_date"] == rows["reference_date"].max()]
    return rows.pivot(index="horizon", columns="location", values="value")
