"""Identify SEIRD from cases and deaths alone, with E, I and R hidden. The data are simulated.

The model is declared here, not in the library. Cases and deaths cannot also tell the two stages'
lengths, so those are fixed, as they would be from clinical studies.
"""

import numpy as np
import pandas as pd
from scipy.integrate import odeint

import epivsi
from epivsi import Flow, Model, Parameter

model = Model(
    ["S", "E", "I", "R", "D"],
    [
        Flow("S", "E", "beta", "S*I/N"),
        Flow("E", "I", "sigma", "E"),
        Flow("I", "R", "mu", "I"),
        Flow("I", "D", "alpha", "I"),
        Flow("R", "S", "gamma", "R"),
    ],
    observed={"cases": "I + R + D", "deaths": "D"},
    parameters={
        "sigma": Parameter(value=1 / 4, fixed=True),
        "mu": Parameter(value=1 / 7, fixed=True),
    },
    derived={"Rt": "beta*S/((mu + alpha)*N)"},
    name="SEIRD",
)


def seird(u: np.ndarray, t: float) -> list[float]:
    S, E, I, _, _ = u
    infections = (0.45 - 0.003 * t) * S * I / u.sum()
    return [-infections, infections - E / 4, E / 4 - I / 7 - 0.004 * I, I / 7, 0.004 * I]


_, _, I, R, D = odeint(seird, [1_999_100, 500, 400, 0, 0], np.arange(121)).T
new = np.random.default_rng(0).poisson(np.diff([I + R + D, D], prepend=0))
counts = pd.DataFrame({"cases": new[0], "deaths": new[1]}, pd.date_range("2030-01-01", periods=121))

fit = epivsi.fit(
    counts.rename_axis("date").reset_index(),
    daily=True,
    population=2e6,
    model=model,
    likelihood="negative-binomial",
    simulated=True,
)
print(fit)
print("True: beta = 0.45 - 0.003 t, alpha = 0.004, gamma = 0")

lockdown = epivsi.Change("beta", 0.6, start="2030-02-15")
for label, changes in [("as fitted", []), ("beta cut by 40%", [lockdown])]:
    last = fit.simulate(changes=changes).query("compartment == 'D'").iloc[-1]
    print(f"Deaths, {label}: {last['value']:.0f} ({last['lower']:.0f} to {last['upper']:.0f})")
