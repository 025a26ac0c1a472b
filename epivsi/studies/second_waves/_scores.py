"""Second waves, R0 and the critical mobility, beside the paper's Tables 1 and 2."""

import numpy as np
import pandas as pd
from scipy.signal import find_peaks

from epivsi._types import Array
from epivsi.nn.ude import Ensemble
from epivsi.studies.second_waves._data import REGIONS
from epivsi.studies.second_waves._model import GAMMA, LEAST_MOBILITY, MOST_MOBILITY

HORIZON = 1095
_LEAST_WAVE = 1e-3

# The biased model's figures, and the waves that came. The paper's M_crit is over M's range.
PAPER = pd.DataFrame(
    [
        (294, 1.15e-2, 0.86, 222, 5.88e-2, 2.2, -0.44),
        (273, 1.67e-2, 0.68, 217, 5.18e-2, 2.6, -0.56),
        (315, 4.90e-3, 0.78, 259, 4.53e-2, 2.6, -0.51),
        (273, 8.50e-3, 0.68, 226, 4.09e-2, 2.1, -0.49),
        (287, 9.18e-3, 0.83, 214, 4.46e-2, 2.1, -0.49),
        (280, 6.44e-3, 0.63, 266, 2.95e-2, 1.9, -0.17),
        (336, 1.85e-2, 0.17, 454, 2.74e-3, 1.6, -0.44),
        (350, 1.26e-2, 0.79, 276, 1.94e-2, 2.4, -0.52),
        (329, 1.29e-2, 0.80, 212, 2.05e-2, 2.3, -0.56),
        (217, 3.27e-3, 0.25, 342, 9.89e-3, 1.7, -0.57),
        (308, 2.56e-3, 0.047, 357, 2.52e-3, 1.6, -0.44),
        (343, 3.54e-3, 0.098, 158, 4.19e-3, 2.4, -0.65),
        (336, 4.84e-3, 0.48, 534, 1.79e-2, 2.3, -0.53),
    ],
    index=list(REGIONS.values()),
    columns=["true_day", "true_size", "rate", "peak_day", "peak_size", "r0", "m_crit_scaled"],
)


def second_wave(prevalence: Array) -> tuple[float, float]:
    """The day and height of the second local maximum of at least 0.001, or NaNs."""
    peaks = find_peaks(prevalence, height=_LEAST_WAVE)[0]
    return (peaks[1], prevalence[peaks[1]]) if len(peaks) > 1 else (np.nan, np.nan)


def critical_mobility(mobility: Array, beta: Array) -> float:
    """Where beta, falling from the baseline M = 0 (the last of `mobility`), first reaches gamma."""
    below = np.flatnonzero(beta < GAMMA)
    if not below.size or below[-1] == len(beta) - 1:
        return np.nan
    pair = slice(below[-1], below[-1] + 2)
    return float(np.interp(GAMMA, beta[pair], mobility[pair]))


def score_members(ensemble: Ensemble, states: Array, onsets: Array) -> pd.DataFrame:
    """A row for each member; days count from 18 February 2020."""
    I, M = states[..., 1], states[..., 3]
    feasible = ((M >= LEAST_MOBILITY) & (M <= MOST_MOBILITY) & np.isfinite(I)).all(1)
    days, sizes = np.where(feasible, np.array([second_wave(row) for row in I]).T, np.nan)
    mobility = np.linspace(LEAST_MOBILITY, 0.0, 201)
    beta = ensemble.network("beta", mobility[:, None])
    beta[ensemble.diverged] = np.nan
    m_crit = np.array([critical_mobility(mobility, row) for row in beta])
    return pd.DataFrame(
        {
            "loss": ensemble.loss,
            "feasible": feasible,
            "second_wave": np.isfinite(days),
            "peak_day": days + onsets,
            "peak_size": sizes,
            "r0": beta[:, -1] / GAMMA,
            "m_crit": m_crit,
            "m_crit_scaled": m_crit / np.ptp(ensemble.problem.targets[..., 2], axis=1),
            "delta": ensemble.constant("delta"),
        }
    )


def score_regions(members: pd.DataFrame) -> pd.DataFrame:
    """Indexed by arm and region. `rate` is among the feasible runs, `share` among all."""
    table = members.groupby(["arm", "region"], sort=False).agg(
        feasible=("feasible", "mean"),
        share=("second_wave", "mean"),
        peak_day=("peak_day", "mean"),
        peak_size=("peak_size", "mean"),
        **{name: (name, "median") for name in ("r0", "m_crit", "m_crit_scaled", "loss")},
    )
    return table.assign(rate=table["share"] / table["feasible"])
