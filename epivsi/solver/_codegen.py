"""A model's reactions and their derivatives, as arithmetic inside a kernel."""

from collections.abc import Callable, Sequence
from functools import cache, cached_property, reduce
from operator import add, mul
from typing import Any

import sympy

from epivsi.solver._dynamics import Dynamics
from epivsi.solver._lanes import Value, as_value, from_libm

_NOBODY = 1e-30  # added to N, so that a law like S*I/N is 0 where nobody lives


class Reaction:
    """f(v, k), for the compartments v and the inputs k, of which the first `varied` can change.

    Attributes:
        used: The inputs that f depends on.
        varied: Those of them that have derivatives.
    """

    def __init__(self, f: tuple[sympy.Expr, ...], inputs: int, varied: int) -> None:
        self.count, self.inputs, self._f = len(f), inputs, f
        self._v, self._k = _symbols(len(f), inputs)
        self.used = [j for j, k in enumerate(self._k) if any(rate.has(k) for rate in f)]
        self.varied = [j for j in self.used if j < varied]

    @cached_property
    def fingerprint(self) -> str:
        """All that its compiled code depends on, beside epivsi's source."""
        return repr((sympy.srepr(self._f), self.inputs, self.varied, sympy.__version__))

    def rates(self, v: Sequence[Value], k: dict[int, Value]) -> list[Value]:
        shared, rates = self._rates
        return self._evaluate(shared, rates, v, k)

    def jacobian(self, v: Sequence[Value], k: dict[int, Value]) -> dict[tuple[int, int], Value]:
        """The entries that are not zero. Its columns are the compartments, then the `varied`."""
        places, shared, entries = self._jacobian
        return dict(zip(places, self._evaluate(shared, entries, v, k), strict=True))

    @property
    def nonzeros(self) -> list[tuple[int, int]]:
        """The places of the Jacobian's entries, in its order."""
        return self._jacobian[0]

    @cached_property
    def _rates(self) -> Any:
        return sympy.cse(self._f)

    @cached_property
    def _jacobian(self) -> Any:
        by = [*self._v, *(self._k[j] for j in self.varied)]
        slopes = {(c, j): f.diff(x) for c, f in enumerate(self._f) for j, x in enumerate(by)}
        slopes = {place: slope for place, slope in slopes.items() if slope != 0}
        return list(slopes), *sympy.cse(list(slopes.values()))

    def _evaluate(
        self, shared: Any, results: Any, v: Sequence[Value], k: dict[int, Value]
    ) -> list[Value]:
        known = dict(zip(self._v, v, strict=True)) | {self._k[j]: k[j] for j in self.used}
        value = _evaluator(known)
        for symbol, expression in shared:
            known[symbol] = value(expression)
        return [value(expression) for expression in results]


def reaction_of(dynamics: Dynamics) -> Reaction:
    """The same object, and so the same compiled code, for all models with the same equations."""
    v, k = _symbols(len(dynamics.compartments), len(dynamics.inputs))
    names = dict(zip((*dynamics.compartments, *dynamics.inputs), (*v, *k), strict=True))
    weights = map(sympy.Rational, dynamics.population_weights)
    names["N"] = sum(map(sympy.Mul, weights, v)) + _NOBODY
    renamed = {sympy.Symbol(name): symbol for name, symbol in names.items()}
    f = tuple(rate.xreplace(renamed) for rate in dynamics.reaction)
    return _by_content(f, len(k), len(dynamics.varied))


_by_content = cache(Reaction)


def _symbols(compartments: int, inputs: int) -> tuple[Any, Any]:
    return sympy.symbols(f"v:{compartments}"), sympy.symbols(f"k:{inputs}")


def _evaluator(known: dict[sympy.Symbol, Value]) -> Callable[[sympy.Expr], Value]:
    @cache
    def value(expression: sympy.Expr) -> Value:
        if expression.is_Symbol:
            return known[expression]
        if expression.is_number:
            return as_value(expression)
        if expression.is_Add or expression.is_Mul:
            return reduce(add if expression.is_Add else mul, map(value, expression.args))
        if not expression.is_Pow:
            return from_libm(expression.func.__name__)(*map(value, expression.args))
        base, exponent = expression.args
        if exponent == -1:
            return 1.0 / value(base)
        if exponent.is_Integer:
            factor = value(base if exponent > 0 else sympy.Pow(base, -1, evaluate=False))
            return reduce(mul, [factor] * abs(exponent))
        return from_libm("pow")(value(base), value(exponent))

    return value
