"""Arithmetic as text: parsed into SymPy and never run as code, and printed."""

import ast
import keyword
import math
import operator
from collections.abc import Callable, Collection, Iterable, Sequence
from typing import Any

import numpy as np
import sympy

from epivsi._types import Array
from epivsi.errors import InputError

_FUNCTIONS = {name: getattr(sympy, name) for name in ("exp", "log", "sqrt", "sin", "cos", "tanh")}
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}
_LONGEST = 2000
_LARGEST_EXPONENT = 64


def is_name(text: str) -> bool:
    """Whether `text` can stand for a quantity in an expression."""
    return text.isidentifier() and not keyword.iskeyword(text) and text not in _FUNCTIONS


def parse_expression(text: str, names: Collection[str]) -> sympy.Expr:
    """Parse numbers, `names`, + - * / ** (or ^) and exp, log, sqrt, sin, cos, tanh."""
    if len(text) > _LONGEST:
        raise InputError(f"The expression {text[:40]!r}... is over {_LONGEST} characters long.")
    try:
        expression = _convert(ast.parse(text.strip().replace("^", "**"), mode="eval").body, names)
    except (SyntaxError, RecursionError, MemoryError, OverflowError):
        raise InputError(f"Cannot read the expression {text!r}. Write it like 'S*I/N'.") from None
    except ValueError as error:
        raise InputError(f"In the expression {text!r}: {error}") from None
    if expression.has(sympy.zoo, sympy.nan, sympy.oo, sympy.I):
        raise InputError(f"The expression {text!r} has no finite real value.")
    return expression


def linear_weights(text: str, names: Sequence[str]) -> Array:
    """The weights w of a sum such as 'I + R + D' = w . names."""
    expression = parse_expression(text, names)
    weights = [expression.diff(sympy.Symbol(name)) for name in names]
    at_zero = expression.subs(dict.fromkeys(expression.free_symbols, 0))
    if at_zero != 0 or not all(weight.is_number for weight in weights):
        raise InputError(f"{text!r} must be a weighted sum of {', '.join(names)}.")
    return np.array(weights, dtype=float)


def linear_text(coefficients: Iterable[float], labels: Iterable[str], precision: int = 4) -> str:
    """A sum such as '0.2 + 1.1 S I - I', without its zeros; the label "1" is the constant's."""
    parts = []
    for c, label in zip(coefficients, labels, strict=True):
        number = f"{c:.{precision}g}"
        if c and label == "1":
            parts.append(number)
        elif c:
            parts.append({"1": "", "-1": "-"}.get(number, f"{number} ") + label)
    return " + ".join(parts).replace("+ -", "- ") or "0"


def _convert(node: ast.expr, names: Collection[str]) -> sympy.Expr:
    match node:
        case ast.Constant(value=int() | float() as number) if not isinstance(number, bool):
            return _checked(sympy.sympify(number))
        case ast.Name(id=name) if name in names:
            return sympy.Symbol(name)
        case ast.Name(id=name):
            raise ValueError(f"{name!r} is not declared. Use one of {', '.join(names)}.")
        case ast.UnaryOp(op=op, operand=operand) if type(op) in _OPERATORS:
            return _OPERATORS[type(op)](_convert(operand, names))
        case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATORS:
            first, second = _convert(left, names), _convert(right, names)
            if isinstance(op, ast.Pow) and second.is_number and abs(second) > _LARGEST_EXPONENT:
                raise ValueError(f"keep exponents within {_LARGEST_EXPONENT}.")
            return _checked(_OPERATORS[type(op)](first, second))
        case ast.Call(func=ast.Name(id=name), args=[argument], keywords=[]) if name in _FUNCTIONS:
            return _checked(_FUNCTIONS[name](_convert(argument, names)))
    raise ValueError(
        f"{ast.unparse(node)!r} is not arithmetic. Use + - * / ** and {', '.join(_FUNCTIONS)}."
    )


def _checked(expression: sympy.Expr) -> sympy.Expr:
    """SymPy's numbers are unbounded, so nested powers could otherwise fill the memory."""
    factor = expression if expression.is_number else expression.as_coeff_Mul()[0]
    too_fine = factor.is_Rational and factor.q.bit_length() > 1024
    if too_fine or not (factor.is_real and math.isfinite(float(factor))):
        raise ValueError("a number in it is not finite and real.")
    return expression
