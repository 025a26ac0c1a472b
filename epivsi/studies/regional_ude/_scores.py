"""The paper's two errors, and its figures."""

import numpy as np
import pandas as pd

from epivsi._types import Array
from epivsi.nn.sindy import Monomials, SINDy
from epivsi.nn.ude import Ensemble, Formulas
from epivsi.studies.regional_ude._generator import REGIONS, SCENARIOS, Geography
from epivsi.studies.regional_ude._models import INFECTED_NEIGHBOURS, OTHERS, TRAINING_DAYS

ERRORS = ["test MAE", "test AIE", "whole MAE", "whole AIE"]
# The medians of Tables 2 and 3. The paper's SIR+UDE is the additive one.
PAPER = pd.DataFrame(
    [
        (927.5, 0.454, 724.0, 21.914),
        (76.3, 0.684, 40.0, 2.639),
        (42.2, 0.092, 22.3, 0.677),
        (1588.4, 0.312, 1219.1, 21.676),
        (161.3, 2.089, 83.4, 3.531),
        (66.6, 0.105, 33.7, 0.636),
    ],
    pd.MultiIndex.from_product(
        [SCENARIOS, ["SIR", "pure network", "SIR+UDE, additive"]], names=["scenario", "model"]
    ),
    ERRORS,
)


def errors(shares: Array, persons: Array) -> pd.DataFrame:
    """For each member, of predicted `shares` against true `persons`, both by days by S, I, R.

    MAE is the mean error of the compartments, in persons. AIE is the summed error of the daily
    incidence, in per cent of the region. A member that diverged has infinite errors.
    """
    sizes = persons.sum(-1, keepdims=True)
    gaps = shares - persons / sizes
    absolute, incidence = np.abs(gaps * sizes).mean(-1)[:, 1:], 100 * np.abs(np.diff(gaps[..., 0]))
    test = np.s_[:, TRAINING_DAYS:]
    columns = absolute[test].mean(1), incidence[test].sum(1), absolute.mean(1), incidence.sum(1)
    return pd.DataFrame(dict(zip(ERRORS, columns, strict=True))).fillna(np.inf)


def neighbour_weights(geography: Geography, hybrid: Ensemble, formulas: Formulas) -> pd.DataFrame:
    """The true M_ij + M_ji, beside the weight of I_j / N_j over that of the region's own I / N.

    `single` is the mean over the outbreaks' own formulas. Within one outbreak the regions rise
    and fall together, so `pooled` distils the fitted force of infection of all outbreaks at once.
    """
    fitted, names = hybrid.fitted(), hybrid.problem.ude.coefficients
    beta, imported = (fitted.coefficients[..., names.index(n)] for n in ("beta", "imported"))
    own = fitted.states[..., 1]
    force, features = beta * own + imported, np.dstack([own, fitted.inputs[..., 1::3]])
    # Regions differ only in an outbreak's first weeks, when all is small: errors are relative.
    levels = features.sum(-1)
    force, features = (force / levels)[:, 1:], (features / levels[..., None])[:, 1:]
    terms, pooled = ["I", *INFECTED_NEIGHBOURS], []
    for region in range(REGIONS):
        rows = np.flatnonzero((np.arange(len(own)) % REGIONS == region) & ~hybrid.diverged)
        table = pd.DataFrame(np.concatenate(features[rows]), columns=terms)
        sindy = SINDy(Monomials(1, constant=False)).fit(table, x_dot={"force": force[rows].ravel()})
        coefficients = sindy.coefficients_[terms].to_numpy()[0]
        pooled.append(coefficients[1:] / coefficients[0])
    ratios = formulas.coefficients("imported")[INFECTED_NEIGHBOURS].to_numpy()
    ratios = ratios / formulas.ensemble.constant("beta")[:, None]
    sizes, regions = geography.populations[OTHERS], np.indices(OTHERS.shape)[0]
    shares = sizes / sizes.sum(1, keepdims=True)
    columns = {
        "region": regions + 1,
        "neighbour": OTHERS + 1,
        "true": geography.coupling[regions, OTHERS],
        "single": shares * np.nanmean(ratios.reshape(-1, *OTHERS.shape), 0),
        "pooled": shares * np.array(pooled),
    }
    return pd.DataFrame({name: values.ravel() for name, values in columns.items()})
