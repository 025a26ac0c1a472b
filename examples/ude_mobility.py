"""Learn how the contact rate depends on mobility, from a simulated outbreak's noisy reports."""

import numpy as np
import pandas as pd

from epivsi.models import SIRD, Parameter
from epivsi.nn.ude import Network, fit_ude
from epivsi.regions import load_outbreak
from epivsi.results import Change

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
    infected, recovered, dead = (
        infected + new - recoveries - deaths,
        recovered + recoveries,
        dead + deaths,
    )

outbreak = load_outbreak(
    pd.DataFrame(rows).assign(date=dates),
    population=POPULATION,
    covariates=pd.DataFrame({"date": dates, "mobility": mobility}),
)
model = SIRD.with_parameters(gamma=Parameter(value=0.0, fixed=True))
fit = fit_ude(outbreak, model, networks={"beta": Network(["mobility"], layers=[4], upper=1.0)})
print(fit)
print("\nThe data are simulated, with beta = 0.16 + 0.08 mobility, mu = 0.1 and alpha = 0.005.")

calmer = fit.simulate(28, Change("beta", 0.7, start=dates[-1]))
print("\nFour weeks on, with 30% fewer contacts:", calmer.tail(4).to_string(index=False), sep="\n")
