"""Learn how the contact rate depends on mobility, from a simulated outbreak's noisy reports."""

import numpy as np
import pandas as pd

import epivsi

POPULATION = 2_000_000
dates = pd.date_range("2021-01-01", periods=90)
mobility = np.cos(np.arange(len(dates)) / 12)

# Simulated data: people are infected, recover and die at random, in steps of an hour.
random = np.random.default_rng(0)
infected, recovered, dead, rows = 500, 0, 0, []
for hour, level in enumerate(np.interp(np.arange(24 * 90) / 24, np.arange(90), mobility)):
    cases = infected + recovered + dead
    if hour % 24 == 0:
        rows.append({"cases": cases, "deaths": dead, "recovered": recovered})
    beta = 0.16 + 0.08 * level
    rates = np.array([beta * (1 - cases / POPULATION), 0.1, 0.005])
    new, recoveries, deaths = random.poisson(rates * infected / 24)
    infected += new - recoveries - deaths
    recovered += recoveries
    dead += deaths

counts = pd.DataFrame(rows).assign(date=dates)
covariates = pd.DataFrame({"date": dates, "mobility": mobility})

fit = epivsi.fit(
    counts,
    population=POPULATION,
    covariates=covariates,
    model=epivsi.SIRD.with_parameters(gamma=epivsi.Parameter(value=0.0, fixed=True)),
    method="ude",
    networks={"beta": epivsi.Network(["mobility"], layers=[4], upper=1.0)},
)
print(fit)
print("\nThe data are simulated, with beta = 0.16 + 0.08 mobility, mu = 0.1 and alpha = 0.005.")

calmer = fit.simulate(28, epivsi.Change("beta", 0.7, start=dates[-1]))
print("\nFour weeks on, with 30% fewer contacts:", calmer.tail(4).to_string(index=False), sep="\n")
