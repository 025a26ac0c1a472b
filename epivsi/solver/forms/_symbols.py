"""The time and the time derivative, as symbols for a form."""

from typing import Any
from weakref import WeakValueDictionary

import ufl
from dolfinx import fem
from ufl.algorithms import expand_derivatives
from ufl.algorithms.analysis import extract_coefficients, extract_constants

from epivsi.errors import InputError

# DOLFINx's own boundary condition keeps only the C++ object of its value. This leads back from it.
_SET_BY_SOLVER = WeakValueDictionary[int, Any]()


def claim(symbol: Any) -> None:
    """Note that the solver sets this Function or Constant."""
    _SET_BY_SOLVER[id(symbol._cpp_object)] = symbol


def is_claimed(cpp_object: Any) -> bool:
    return id(cpp_object) in _SET_BY_SOLVER


class Time(fem.Constant):
    """A constant that the solver sets to the time."""

    varies = True

    def __str__(self) -> str:
        return "t"


class Rate(ufl.Coefficient):
    """Stands for the time derivative of the function `of`."""

    def __init__(self, of: Any) -> None:
        super().__init__(of.ufl_function_space())
        self.of = of

    def __str__(self) -> str:
        return f"dt({self.of})"


def time(mesh: Any) -> Any:
    """The time, for forms, for data and for `Dirichlet`. It starts at 0."""
    claim(clock := Time(mesh, 0.0))
    return clock


def dt(expression: Any) -> Any:
    """The time derivative of the state, of a part of it, or of any expression of it."""
    symbols = symbols_in(expression := ufl.as_ufl(expression))
    if any(isinstance(symbol, Rate) for symbol in symbols):
        raise InputError(
            f"dt({expression}) is a second derivative in time. Add the first derivative to the "
            "state, in a mixed space, and write two equations of the first order."
        )
    if any(varies(symbol) for symbol in symbols):
        raise InputError(
            f"dt({expression}) holds the time or a Curve. Apply the product rule yourself, so "
            "that dt acts on the state alone."
        )
    functions = [symbol for symbol in symbols if isinstance(symbol, fem.Function)]
    if not functions:
        raise InputError(
            f"dt({expression}) does not hold the state. Write the form with the Function u that "
            "`infer` is given, and with no TrialFunction."
        )
    return sum(expand_derivatives(ufl.derivative(expression, f, Rate(f))) for f in functions)


def varies(symbol: Any) -> bool:
    """Whether the solver changes this constant as time goes on."""
    return getattr(symbol, "varies", False)


def symbols_in(*things: Any) -> list[Any]:
    """The functions and then the constants of forms and expressions, each in order of creation."""
    functions = {each for thing in things for each in extract_coefficients(thing)}
    constants = {each for thing in things for each in extract_constants(thing)}
    return [each for kind in (functions, constants) for each in sorted(kind, key=_count)]


def state_of(form: Any) -> list[Any]:
    """The functions in the space of the form's test function: one of them is its state."""
    space = form.arguments()[0].ufl_function_space()
    rates = [symbol.of for symbol in symbols_in(form) if isinstance(symbol, Rate)]
    functions = dict.fromkeys(rates or form.coefficients())
    return [each for each in functions if each.ufl_function_space() == space]


def _count(symbol: Any) -> int:
    return symbol.count()
