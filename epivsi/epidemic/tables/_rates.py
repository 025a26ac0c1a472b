"""A solution's rates and derived quantities by day and region, with their intervals."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import sympy

from epivsi._types import Array
from epivsi.epidemic.dynamics import Forward
from epivsi.epidemic.tables._reproduction import growth_and_reproduction
from epivsi.epidemic.tables._solution import QUANTILE
from epivsi.models import Delay, LogSpline

_ZERO = 1e-13  # what rounding leaves of a rate that rests on its bound
_WIDEST = 20.0  # in the logarithm, which keeps an interval about a vanishing rate finite


@dataclass(frozen=True, eq=False)
class Rates:
    """The quantity (days, regions and the whole domain, `names`).

    With an `interval`, Rt comes from the renewal equation, and otherwise from the model's formula.
    """

    forward: Forward
    coefficients: list[str]
    interval: Delay | None
    usual_interval: Delay

    @cached_property
    def names(self) -> list[str]:
        model = self.forward.unknowns.model
        extra = ["Rt", "growth"] if model.infections else []
        return list(dict.fromkeys([*self.coefficients, *model.derived, *extra]))

    def __call__(self, x: Array, totals: Array) -> Array:
        unknowns, model = self.forward.unknowns, self.forward.unknowns.model
        t, shape = np.arange(self.forward.days + 1.0), (self.forward.days + 1, unknowns.regions)
        values = dict(
            zip(model.compartments, totals[unknowns.lead :].transpose(2, 0, 1), strict=False)
        )
        values |= zip(model.covariates, unknowns.covariates.transpose(2, 0, 1), strict=True)
        values |= {"t": t[:, None]} | dict.fromkeys(model.coefficients, np.zeros((1, 1)))
        values |= {name: unknowns.curve(name, x, t) for name in unknowns.active}
        values = self._with_whole({k: np.broadcast_to(v, shape) for k, v in values.items()})
        values |= {
            name: model.evaluate(formula, values) for name, formula in self._formulas.items()
        }
        if model.infections and "Rt" in values:
            values["Rt"] = self._per_infectious(values)
        if model.infections:
            interval = self.interval or self.usual_interval
            growth, Rt = growth_and_reproduction(self.forward, x, totals, interval)
            values = {"growth": growth, "Rt": Rt} | values | ({"Rt": Rt} if self.interval else {})
        columns = (np.broadcast_to(values[name], (shape[0], shape[1] + 1)) for name in self.names)
        return np.stack(list(columns), axis=-1)

    def band(self, value: Array, sd: Array) -> dict[str, Array]:
        """Symmetric in the logarithm for products of positive rates, and else within bounds."""
        unknowns, model = self.forward.unknowns, self.forward.unknowns.model
        value, half = np.where(np.abs(value) < _ZERO, 0.0, value), QUANTILE * np.nan_to_num(sd)
        with np.errstate(all="ignore"):
            lower, upper = value - half, value + half
            for j, name in enumerate(self.names):
                v, logarithmic = value[..., j], isinstance(unknowns.structure.get(name), LogSpline)
                if logarithmic or (
                    name not in (*model.coefficients, "growth") and not (v < 0).any()
                ):
                    factor = np.exp(np.nan_to_num(half[..., j] / v).clip(0.0, _WIDEST))
                    lower[..., j], upper[..., j] = v / factor, v * factor
                elif name in model.coefficients:
                    bounds = model.parameter(name).lower, model.parameter(name).upper
                    for side in (value, lower, upper):
                        side[..., j] = side[..., j].clip(*bounds) * (name in unknowns.active)
        return {"value": value, "lower": lower, "upper": upper}

    @cached_property
    def _formulas(self) -> dict[str, sympy.Expr]:
        model = self.forward.unknowns.model
        return {name: model.parse(text) for name, text in model.derived.items()}

    def _per_infectious(self, values: dict[str, Array]) -> Array:
        """The formula's Rt, with the whole domain's as the mean over the infectious.

        The formula would take the domain's susceptibles, but the infectious live among fewer.
        """
        model, shape = self.forward.unknowns.model, values["t"].shape
        regional = np.broadcast_to(values["Rt"], shape)[:, :-1]
        weights = sum(values[k][:, :-1].clip(0.0) for k in set().union(*model.infections.values()))
        return np.column_stack([regional, np.average(regional, 1, weights + np.full(1, 1e-30))])

    def _with_whole(self, values: dict[str, Array]) -> dict[str, Array]:
        """The whole domain's rate is the mean weighted by its law, which gives the same flow."""
        model, fields = self.forward.unknowns.model, self.forward.unknowns.fields
        population = sum(
            w * values[k] for k, w in zip(model.compartments, model.population_weights, strict=True)
        )
        weights = {
            flow.rate: np.abs(model.evaluate(law, {**values, "N": population})) + 0 * population
            for flow, law in zip(model.flows, model.laws, strict=True)
            if flow.rate in fields
        }
        whole = {}
        for name, value in values.items():
            if name in model.compartments:
                last = value.sum(axis=1)
            elif name in fields or name in model.covariates:
                last = np.average(value, axis=1, weights=weights.get(name, population) + 1e-30)
            else:
                last = value[:, 0]
            whole[name] = np.column_stack([value, last])
        return whole
