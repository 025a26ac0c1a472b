"""The residual R(u, rate, theta, t), where rate = du/dt, and its derivatives from UFL.

Terms that are linear in the state and do not change with time are assembled once for each theta,
as load + K u + M rate. Only the others are assembled at every iteration.
"""

from collections.abc import Container
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from ufl.algorithms import expand_derivatives, extract_type

from epivsi._types import Array
from epivsi.errors import InputError
from epivsi.solver.forms._controls import Controls, Slope
from epivsi.solver.forms._matrices import Pattern
from epivsi.solver.forms._symbols import symbols_in, varies
from epivsi.solver.forms._terms import compiled, terms_of


class Residual:
    """It reads the present values of `u`, `rate` and all other symbols. Its results are dual.

    Attributes:
        linear: Whether it is linear in u and the rate.
        constant: Whether, moreover, its derivatives by them are the same at all times.
    """

    def __init__(self, form: Any, u: Any, controls: Controls) -> None:
        """Collective."""
        space = u.function_space
        self.u, self.rate, self._controls = u, fem.Function(space, name=f"dt({u})"), controls
        terms, mesh, state = terms_of(form, u, self.rate), space.mesh, {u, self.rate}
        if not _holds(terms, state):
            raise InputError(
                f"The form does not hold the state {u}. Give `infer` the Function that the form "
                "is written with."
            )
        self.steady = not _holds(terms, {self.rate})
        slopes = {term: (_derivative(term, u), _derivative(term, self.rate)) for term in terms}
        # A condition on the state is not linear, though its derivative may vanish.
        bent = [
            term
            for term in terms
            if _holds([*slopes[term], *extract_type(term, ufl.classes.Condition)], state)
        ]
        changing = [term for term in terms if term in bent or any(map(varies, symbols_in(term)))]
        fixed = [term for term in terms if term not in changing]
        at_rest = {each: ufl.zero(u.ufl_shape) for each in state}
        self._changing = compiled(changing, mesh)
        self._load = compiled([expand_derivatives(ufl.replace(t, at_rest)) for t in fixed], mesh)
        self._fixed_slopes, self._changing_slopes = (
            [compiled([slopes[term][i] for term in some], mesh) for i in (0, 1)]
            for some in (fixed, changing)
        )
        self.linear, self.constant = not bent, not bent and not any(self._changing_slopes)
        if not any(self._fixed_slopes + self._changing_slopes):
            raise InputError(f"No term of the form changes smoothly with {u}. Add one that does.")
        self.pattern = Pattern(*filter(None, self._fixed_slopes + self._changing_slopes))
        by_symbol = {
            each.symbol: compiled([_derivative(term, each.symbol) for term in terms], mesh)
            for each in controls
        }
        self._by_symbol = {
            symbol: (form, Pattern(form) if form.rank == 2 else None)
            for symbol, form in by_symbol.items()
            if form is not None
        }

    def prepare(self) -> None:
        """Assemble what depends on theta alone."""
        self._K, self._M = (
            self.pattern.assembled(form) if form else None for form in self._fixed_slopes
        )
        self._at_rest = self._vector(self._load)

    def value(self) -> Array:
        value = self._at_rest + self._vector(self._changing)
        for matrix, function in ((self._K, self.u), (self._M, self.rate)):
            if matrix is not None:
                value += matrix @ function.x.array
        return value

    def slopes(self) -> list[Array]:
        """The entries, in the `pattern`, of the derivatives by u and by the rate."""
        found = []
        for fixed, form in zip((self._K, self._M), self._changing_slopes, strict=True):
            entries = (self.pattern.zeros() if fixed is None else fixed).data
            found.append(entries + self.pattern.assembled(form).data if form else entries)
        return found

    def by_theta(self) -> Slope:
        parts = {
            symbol: pattern.assembled(form) if pattern else self._vector(form)
            for symbol, (form, pattern) in self._by_symbol.items()
        }
        return self._controls.slope(len(self.u.x.array), parts)

    def _vector(self, form: Any) -> Array:
        vector = np.zeros(len(self.u.x.array))
        if form:
            fem.assemble_vector(vector, form)
        return vector


def _holds(things: list[Any], symbols: Container[Any]) -> bool:
    return any(symbol in symbols for symbol in symbols_in(*things))


def _derivative(term: Any, symbol: Any) -> Any:
    if symbol not in symbols_in(term):
        return ufl.Form([])
    if isinstance(symbol, fem.Function):
        return expand_derivatives(ufl.derivative(term, symbol))
    variable = ufl.variable(symbol)
    return expand_derivatives(ufl.diff(ufl.replace(term, {symbol: variable}), variable))
