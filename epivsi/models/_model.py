"""The declaration from which every solver, regression and printed equation derives."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import sympy

from epivsi._types import Array
from epivsi.errors import InputError
from epivsi.models._expressions import is_name, linear_weights, parse_expression
from epivsi.models._terms import Diffusion, Flow, Parameter, WeakTerm


@dataclass(frozen=True, eq=False)
class Model:
    """du/dt = sum over flows of stoichiometry * rate * law(u), plus the transport terms.

    A law may use the compartments, the population `N`, the day `t`, the `covariates` and any
    name in `parameters`.

    Args:
        compartments: Their names. The first holds everyone who is in no other at the start.
        flows: The reaction terms.
        transport: The spatial terms, which an ODE fit ignores.
        observed: Columns of the counts as sums of compartments, as in {"cases": "I + R + D"}.
        parameters: Guesses, bounds, bases and fixed values, by name.
        covariates: Names of the covariate columns that the laws use.
        derived: Quantities to report beside the rates, as in {"r0": "beta/mu"}.
        population: The sum of compartments that `N` stands for; by default all of them.
        name: What reports call the model.
    """

    compartments: Sequence[str]
    flows: Sequence[Flow]
    _: KW_ONLY
    transport: Sequence[Diffusion | WeakTerm] = ()
    observed: Mapping[str, str] = field(default_factory=dict)
    parameters: Mapping[str, Parameter] = field(default_factory=dict)
    covariates: Sequence[str] = ()
    derived: Mapping[str, str] = field(default_factory=dict)
    population: str | None = None
    name: str = "custom"

    def __post_init__(self) -> None:
        if isinstance(self.covariates, str):
            object.__setattr__(self, "covariates", [self.covariates])
        for name in ("compartments", "flows", "transport", "covariates"):
            object.__setattr__(self, name, tuple(getattr(self, name)))
        self._check_names()
        self._check_terms()

    @cached_property
    def reaction_rates(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(flow.rate for flow in self.flows))

    @cached_property
    def transport_rates(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(term.rate for term in self.transport))

    @cached_property
    def rates(self) -> tuple[str, ...]:
        """The coefficients that multiply a term, and so can be eliminated with it."""
        return tuple(dict.fromkeys(self.reaction_rates + self.transport_rates))

    @cached_property
    def coefficients(self) -> tuple[str, ...]:
        """The rates, then the other parameters."""
        return tuple(dict.fromkeys(self.rates + tuple(self.parameters)))

    @cached_property
    def stoichiometry(self) -> Array:
        """Compartments by flows: -1 at a flow's source and +1 at its target."""
        changes = [
            [(flow.target == name) - (flow.source == name) for flow in self.flows]
            for name in self.compartments
        ]
        return np.array(changes, dtype=float).reshape(len(self.compartments), -1)

    @cached_property
    def directions(self) -> dict[str, Array]:
        """The stoichiometry of each rate that has a single flow."""
        rates = [flow.rate for flow in self.flows]
        pairs = zip(rates, self.stoichiometry.T, strict=True)
        return {rate: change for rate, change in pairs if rates.count(rate) == 1}

    @cached_property
    def population_weights(self) -> Array:
        """The weights of the compartments in `N`."""
        return linear_weights(self.population or "+".join(self.compartments), self.compartments)

    @cached_property
    def laws(self) -> tuple[sympy.Expr, ...]:
        return tuple(self.parse(flow.law) for flow in self.flows)

    @cached_property
    def reaction(self) -> tuple[sympy.Expr, ...]:
        """du/dt from the flows alone, for each compartment, with `N` left as a symbol."""
        fluxes = [sympy.Symbol(f.rate) * law for f, law in zip(self.flows, self.laws, strict=True)]
        return tuple(
            sympy.Add(*(int(sign) * flux for sign, flux in zip(row, fluxes, strict=True)))
            for row in self.stoichiometry
        )

    def parameter(self, name: str) -> Parameter:
        return self.parameters.get(name, Parameter())

    def parse(self, text: str) -> sympy.Expr:
        """`text` as a SymPy expression in the model's names."""
        return parse_expression(text, self._names)

    def evaluate(
        self, expression: sympy.Expr, values: Mapping[str, Any], functions: Any = np
    ) -> Any:
        """`expression` at `values`, which may be NumPy, UFL or TensorFlow objects.

        `functions` supplies exp, log and the rest. `N` is summed from the compartments if absent.
        """
        if expression.is_number:
            return int(expression) if expression.is_Integer else float(expression)
        if expression.is_Symbol:
            if expression.name == "N" and "N" not in values:
                weights = zip(self.population_weights.tolist(), self.compartments, strict=True)
                return sum(weight * values[name] for weight, name in weights if weight)
            return values[expression.name]
        first, *rest = (self.evaluate(part, values, functions) for part in expression.args)
        if expression.is_Function:
            return getattr(functions, expression.func.__name__)(first)
        if expression.is_Pow:
            return 1.0 / first if expression.exp == -1 else first ** rest[0]
        for value in rest:
            first = first + value if expression.is_Add else first * value
        return first

    def with_parameters(self, **parameters: Parameter) -> "Model":
        """A copy in which these parameters are declared anew."""
        unknown = set(parameters) - set(self.coefficients)
        if unknown:
            raise InputError(
                f"The {self.name} model has no parameter {min(unknown)!r}. "
                f"It has {', '.join(self.coefficients)}."
            )
        return replace(self, parameters={**self.parameters, **parameters})

    def equations(self, active: Collection[str] | None = None) -> list[str]:
        """One line for each compartment, with only the terms whose rates are `active`."""
        lines = []
        for name, signs in zip(self.compartments, self.stoichiometry, strict=True):
            terms = [
                (term.rate, "+", _transport_text(term))
                for term in self.transport
                if term.compartment == name
            ]
            terms += [
                (flow.rate, "+" if sign > 0 else "-", _flow_text(flow.rate, law))
                for flow, law, sign in zip(self.flows, self.laws, signs, strict=True)
                if sign
            ]
            kept = [f"{s} {text}" for rate, s, text in terms if active is None or rate in active]
            lines.append(f"d{name}/dt = {' '.join(kept).removeprefix('+ ') or '0'}")
        return lines

    def __str__(self) -> str:
        return "\n".join(self.equations())

    @cached_property
    def _names(self) -> tuple[str, ...]:
        return (*self.compartments, *self.coefficients, *self.covariates, "N", "t")

    def _check_names(self) -> None:
        if not self.compartments:
            raise InputError("A model needs at least one compartment.")
        names = [*self._names, *self.derived]
        for name in names:
            if not is_name(name):
                raise InputError(f"{name!r} cannot be a name in a model. Use one like 'beta_1'.")
            if names.count(name) > 1:
                raise InputError(f"The model uses the name {name!r} twice (N and t are taken).")

    def _check_terms(self) -> None:
        places = [(f.rate, end) for f in self.flows for end in (f.source, f.target) if end]
        for rate, name in places + [(term.rate, term.compartment) for term in self.transport]:
            if name not in self.compartments:
                raise InputError(
                    f"The term with rate {rate!r} names the compartment {name!r}, but the model "
                    f"has only {', '.join(self.compartments)}."
                )
        for flow in self.flows:
            if flow.source == flow.target:
                raise InputError(f"The flow with rate {flow.rate!r} needs two different ends.")
        used = {symbol.name for law in self.laws for symbol in law.free_symbols}
        for name in self.coefficients[len(self.rates) :]:
            if name not in used:
                raise InputError(f"The parameter {name!r} is in no term. Remove or rename it.")
            if self.parameter(name).value is None:
                raise InputError(f"The parameter {name!r} is inside a law: give it a first value.")
        if inside := used & set(self.rates):
            raise InputError(f"The rate {min(inside)!r} multiplies its law: leave it out of laws.")
        for text in self.derived.values():
            self.parse(text)
        for text in (*self.observed.values(), *filter(None, [self.population])):
            linear_weights(text, self.compartments)


def _flow_text(rate: str, law: sympy.Expr) -> str:
    text = sympy.sstr(law, order="none", full_prec=False).replace("**", "^").replace("*", " ")
    if law == 1:
        return rate
    return f"{rate} ({text})" if law.is_Add or text.startswith("-") else f"{rate} {text}"


def _transport_text(term: Diffusion | WeakTerm) -> str:
    if isinstance(term, Diffusion):
        return f"div({term.rate} grad {term.compartment})"
    return f"{term.rate} {term.label}"
