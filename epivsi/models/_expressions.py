"""Arithmetic in users' text, parsed into SymPy and never run as code."""

import ast
import math
import operator
from collections.abc import Callable, Collection, Sequence
from typing import Any

import numpy as np
import sympy

from epivsi._types import Array
from epivsi.errors import InputError

FUNCTIONS = {name: getattr(sympy, name) for name in ("exp", "log", "sqrt", "sin", "cos", "tanh")}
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
        case ast.Call(func=ast.Name(id=name), args=[argument], keywords=[]) if name in FUNCTIONS:
            return _checked(FUNCTIONS[name](_convert(argument, names)))
    raise ValueError(
        f"{ast.unparse(node)!r} is not arithmetic. Use + - * / ** and {', '.join(FUNCTIONS)}."
    )


def _checked(expression: sympy.Expr) -> sympy.Expr:
    """SymPy's numbers are unbounded, so nested powers could otherwise fill the memory."""
    factor = expression if expression.is_number else expression.as_coeff_Mul()[0]
    too_fine = factor.is_Rational and factor.q.bit_length() > 1024
    if too_fine or not (factor.is_real and math.isfinite(float(factor))):
        raise ValueError("a number in it is not finite and real.")
    return expression
