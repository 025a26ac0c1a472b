"""Find the SIR equations in a noisy simulated outbreak. Needs only the base install."""

import sys

import numpy as np
import pandas as pd
from scipy.integrate import solve_ivp

from epivsi.nn.sindy import Monomials, SINDy


def sir(t: float, state: np.ndarray) -> list[float]:
    S, I, _ = state
    return [-0.4 * S * I / 5e6, 0.4 * S * I / 5e6 - 0.1 * I, 0.1 * I]


days = np.arange(121)
exact = solve_ivp(sir, (0, 120), [5e6 - 2000, 2000, 0], t_eval=days, rtol=1e-9).y.T
noisy = exact + 0.02 * exact.std(axis=0) * np.random.default_rng(0).normal(size=exact.shape)
counts = pd.DataFrame(noisy, pd.date_range("2020-03-01", periods=len(days)), ["S", "I", "R"])

model = SINDy(Monomials(2), conserved="S + I + R", bags=50).fit(counts)
print("From simulated counts with beta/N = 8e-08 and a removal rate of 0.1:")
model.print()
print(model.inclusion_.round(2).to_string())
if len(sys.argv) > 1:
    model.plot().savefig(sys.argv[1])
