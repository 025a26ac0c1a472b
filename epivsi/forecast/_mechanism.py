"""The part that each of a declared model's rates and compartments plays in a forecast."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from epivsi._types import Array
from epivsi.errors import InputError
from epivsi.forecast._snapshot import TARGETS
from epivsi.models import Flow, Model, linear_weights

_COLUMNS = ("cases", "deaths", "recovered")
_FATALITY = 0.01  # only a first guess


@dataclass(frozen=True, eq=False)
class Mechanism:
    """A `model` whose free rates of infection and of death are inferred, and the rest held.

    Cases and deaths cannot tell the other rates from a change in those two.
    """

    model: Model
    infectious_period: float

    def __post_init__(self) -> None:
        if "cases" not in self.reporting:
            raise InputError(
                f"The {self.model.name} model does not say what a case is, so it cannot forecast. "
                'Declare it with, say, observed = {"cases": "I + R"}.'
            )
        if not self.infecting:
            raise InputError(
                f"The {self.model.name} model has no free rate of infection to forecast with. "
                f"Give it a flow out of {self.model.compartments[0]} whose rate is not fixed."
            )

    @cached_property
    def reporting(self) -> dict[str, Array]:
        """Weights on the compartments for each target that the model's reports determine."""
        model = self.model
        if not model.observed:
            return {}
        columns = np.array([linear_weights(text, _COLUMNS) for text in model.observed])
        sums = np.array([linear_weights(s, model.compartments) for s in model.observed.values()])
        inverse = np.linalg.pinv(columns)
        known = np.diag(inverse @ columns) > 1 - 1e-9
        return {name: (inverse[i] @ sums).round(12) for i, name in enumerate(TARGETS) if known[i]}

    @cached_property
    def infecting(self) -> tuple[str, ...]:
        """The free rates of the flows that take people from the first compartment by contact."""
        model, first = self.model, self.model.compartments[0]
        by_contact = [
            flow
            for flow, law in zip(model.flows, model.laws, strict=True)
            if flow.source in (first, None)
            and flow.target not in (first, None)
            and {symbol.name for symbol in law.free_symbols} & set(model.compartments[1:])
        ]
        return self._free(by_contact or self._raising("cases"))

    @cached_property
    def killing(self) -> tuple[str, ...]:
        rates = self._free(self._raising("deaths"))
        return tuple(rate for rate in rates if rate not in self.infecting)

    @cached_property
    def values(self) -> dict[str, float]:
        """Each coefficient's declared value or else a default; inferred rates are multiples."""
        model, period = self.model, self.infectious_period
        returns = [flow for flow in model.flows if flow.target == model.compartments[0]]
        outside = [flow for flow in model.flows if flow.source in (model.compartments[0], None)]
        defaults = (
            dict.fromkeys(model.reaction_rates, 1 / period)
            | {flow.rate: 0.0 for flow in (*returns, *outside) if self._optional(flow)}
            | dict.fromkeys(model.transport_rates, 0.0)
            | dict.fromkeys(self.infecting, 1.0)
            | dict.fromkeys(self.killing, _FATALITY / period)
        )
        values = {}
        for name in model.coefficients:
            declared = model.parameter(name)
            if name in (*self.infecting, *self.killing):
                values[name] = declared.value or defaults[name]
            elif declared.value is None:
                values[name] = float(np.clip(defaults[name], declared.lower, declared.upper))
            else:
                values[name] = declared.value
        return values

    @cached_property
    def held(self) -> dict[str, float]:
        inferred = (*self.infecting, *self.killing, *self.model.transport_rates)
        return {name: value for name, value in self.values.items() if name not in inferred}

    @cached_property
    def forced(self) -> Model:
        """The model in which a rate of infection is the number infected each day."""
        flows = [replace(f, law="1") if f.rate in self.infecting else f for f in self.model.flows]
        # A law's parameters must stay in use, so they become inputs like the covariates.
        inner = self.model.coefficients[len(self.model.rates) :]
        return replace(
            self.model, flows=flows, parameters={}, covariates=(*inner, *self.model.covariates)
        )

    @cached_property
    def steps_per_day(self) -> int:
        """Enough for the fastest of the held rates."""
        rates = [value for name, value in self.held.items() if name in self.model.rates]
        return int(np.clip(np.ceil(1.5 * max(rates, default=0.0)), 1, 50))

    def _optional(self, flow: Flow) -> bool:
        """Waning, births and vaccination are off unless declared; the only way out of I is not."""
        law = self.model.parse
        infectious = {
            symbol.name
            for other in self.model.flows
            if other.rate in self.infecting
            for symbol in law(other.law).free_symbols
        }
        return flow.source not in infectious - {self.model.compartments[0]}

    def _raising(self, target: str) -> list[Flow]:
        if target not in self.reporting:
            return []
        changes = self.reporting[target] @ self.model.stoichiometry
        return [flow for flow, change in zip(self.model.flows, changes, strict=True) if change > 0]

    def _free(self, flows: list[Flow]) -> tuple[str, ...]:
        return tuple(dict.fromkeys(f.rate for f in flows if not self.model.parameter(f.rate).fixed))
