"""What a covariate does to a flow, as a share of that flow."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd
import sympy

from epivsi.models import Model
from epivsi.regions import Outbreak
from epivsi.results import CovariateEffect


def covariate_effects(
    model: Model, rates: pd.DataFrame, fitted: pd.DataFrame, outbreak: Outbreak
) -> list[CovariateEffect]:
    """For each law that names a covariate, with everything else at its mean over the window."""
    if not model.covariates:
        return []
    whole = rates[rates["region"] == "all"].groupby("rate")[["value", "lower", "upper"]].mean()
    regional = fitted[fitted["region"] != "all"]
    means = (regional if len(regional) else fitted).groupby("compartment")["fitted"].mean()
    point = {name: model.parameter(name).value or 0.0 for name in model.coefficients}
    point |= whole["value"].to_dict() | means.to_dict() | {"t": (len(outbreak.dates) - 1) / 2}
    point["N"] = float(model.population_weights @ [point[name] for name in model.compartments])
    spreads = {}
    for name in model.covariates:
        point[name] = float(
            np.average(outbreak.covariates[name].mean(axis=0), weights=outbreak.population)
        )
        spreads[name] = float(outbreak.covariates[name].std())
    found = (
        effect
        for flow, law in zip(model.flows, model.laws, strict=True)
        if point[flow.rate]
        for effect in _effects(model, flow.rate, law, point, spreads, whole)
    )
    return list({(e["rate"], e["covariate"]): e for e in found}.values())


def _effects(
    model: Model,
    rate: str,
    law: sympy.Expr,
    point: Mapping[str, float],
    spreads: Mapping[str, float],
    bands: pd.DataFrame,
) -> Iterator[CovariateEffect]:
    """The step is the power of ten next below the covariate's SD, so the data cover it.

    Each parameter is moved to the ends of its interval. That is exact for one parameter; the
    moves of several add in quadrature.
    """
    names = sorted(symbol.name for symbol in law.free_symbols)

    def change(covariate: str, step: float, **moved: float) -> float:
        before = {**point, **moved}
        after = before | {covariate: before[covariate] + step}
        both = {name: np.array([after[name], before[name]]) for name in names}
        return float(np.divide(*model.evaluate(law, both)) - 1)

    for covariate in (name for name in names if spreads.get(name)):
        step = 10.0 ** np.floor(np.log10(spreads[covariate])).item()
        with np.errstate(all="ignore"):
            value = change(covariate, step)
            moves = np.array(
                [
                    [change(covariate, step, **{name: end}) - value for end in ends]
                    for name, *ends in bands[["lower", "upper"]].dropna().itertuples()
                    if name in names
                ]
            ).reshape(-1, 2)
        down, up = np.linalg.norm([moves.min(1, initial=0), moves.max(1, initial=0)], axis=1)
        if np.isfinite([value, down, up]).all():
            yield CovariateEffect(
                rate=rate,
                covariate=covariate,
                mean=point[covariate],
                step=step,
                change=value,
                lower=float(value - down),
                upper=float(value + up),
            )
