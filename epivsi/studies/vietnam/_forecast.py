"""Training an ensemble for each location, its forecasts, and their errors."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from epivsi._types import Array
from epivsi.nn.ude import Ensemble, random_prior, range_weights, train
from epivsi.studies.vietnam._data import HORIZON, SERIES, TRAINING_DAYS, Location
from epivsi.studies.vietnam._model import MODELS, STAGES, pose

# These were chosen on windows that end before each location's training does.
FADING_DAYS = 14.0
# Each is a ridge, and the growth zeta of the time weights.
_SETTINGS = np.array([(1e-5, 0.05), (1e-4, 0.05), (1e-4, 0.1)])
_DAYS = np.arange(TRAINING_DAYS + HORIZON)


def fit(model: str, locations: list[Location], starts: int, checkpoint: Path | None) -> Ensemble:
    """Collective: for each location in turn, `starts` members under each of the settings."""
    ude, members = MODELS[model], starts * len(_SETTINGS)
    problem = pose(ude, locations, TRAINING_DAYS).take(
        np.repeat(np.arange(len(locations)), members)
    )
    ridge, growth = np.resize(_SETTINGS, (len(problem), 2)).T
    return train(
        replace(problem, weights=range_weights(problem.targets, growth)),
        STAGES,
        ridge=ridge,
        prior=random_prior(problem),
        checkpoint=checkpoint,
        description=f"Training: {model}",
    )


def forecast(
    ensemble: Ensemble, locations: list[Location], *, fading: float, scenario: bool = False
) -> tuple[Array, Array]:
    """The `SERIES` as locations by members by days by series, and Rt likewise without series.

    Covariates keep their last training value, unless this is a `scenario` given their future.
    Cumulative forecasts continue from the last report rather than from the fit to it.
    """
    problem, last = ensemble.problem, TRAINING_DAYS - 1
    ude, members = problem.ude, len(problem) // len(locations)
    trust = np.exp(-np.maximum(_DAYS - last, 0) / fading)
    known = _DAYS if scenario else np.minimum(_DAYS, last)
    tables = [x.table.iloc[known].assign(trust=trust)[list(ude.covariates)] for x in locations]
    ahead = replace(problem, covariates=np.repeat(tables, members, axis=0))
    states, coefficients, _ = replace(ensemble, problem=ahead).solve(_DAYS[-1])
    series = states @ ude.observation.T
    series[:, last + 1 :] += ((problem.targets[:, last] - series[:, last]) * [1, 0, 1])[:, None]
    beta, mu = (coefficients[..., ude.coefficients.index(name)] for name in ("beta", "mu"))
    rt = trust * beta * states[..., 0] / (mu * (states @ ude.model.population_weights)) + 1 - trust
    shape = len(locations), members, len(_DAYS)
    return series.reshape(*shape, -1), rt.reshape(shape)


def errors(series: Array, locations: list[Location]) -> pd.DataFrame:
    """Of the members' median, over the first 7, 14, 21 and 28 days; MAPE is in per cent."""
    rows = []
    for location, predicted in zip(locations, np.nanmedian(series, 1), strict=True):
        truth = location.table[SERIES].iloc[TRAINING_DAYS:]
        gaps = (truth - predicted[TRAINING_DAYS:]).abs()
        for horizon in range(7, HORIZON + 1, 7):
            metrics = {
                "mae": gaps[:horizon].mean(),
                "mape": 100 * (gaps / truth.abs())[:horizon].mean(),
                "rmse": (gaps[:horizon] ** 2).mean() ** 0.5,
            }
            labels = {"location": location.name, "horizon": horizon}
            rows += [{**labels, "metric": name, **values} for name, values in metrics.items()]
    return pd.DataFrame(rows)
