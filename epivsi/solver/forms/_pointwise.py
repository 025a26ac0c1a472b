"""A scalar UFL expression at points, with its derivatives.

FFCx evaluates at the same reference points in every cell, but a sensor lies anywhere in its own.
So the expression is reduced to a formula in the components of functions and of their gradients,
each a sparse matrix times the function's values, and NumPy evaluates the formula.
"""

import operator
from collections.abc import Callable, Container, Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import ufl
from scipy import sparse, special
from ufl import classes
from ufl.algorithms import expand_derivatives, expand_indices

from epivsi._types import Array
from epivsi.errors import InputError
from epivsi.solver.forms._points import Points
from epivsi.solver.forms._symbols import Rate

_OPERATIONS: dict[str, Callable[..., Any]] = {
    "Sum": operator.add,
    "Product": operator.mul,
    "Division": np.divide,
    "Power": np.float_power,
    "Abs": np.abs,
    "Sqrt": np.sqrt,
    "Exp": np.exp,
    "Ln": np.log,
    "Cos": np.cos,
    "Sin": np.sin,
    "Tan": np.tan,
    "Cosh": np.cosh,
    "Sinh": np.sinh,
    "Tanh": np.tanh,
    "Acos": np.arccos,
    "Asin": np.arcsin,
    "Atan": np.arctan,
    "Atan2": np.arctan2,
    "Erf": special.erf,
    "MinValue": np.minimum,
    "MaxValue": np.maximum,
    "Conditional": np.where,
    "EQ": np.equal,
    "NE": np.not_equal,
    "LT": np.less,
    "GT": np.greater,
    "LE": np.less_equal,
    "GE": np.greater_equal,
    "AndCondition": np.logical_and,
    "OrCondition": np.logical_or,
    "NotCondition": np.logical_not,
    "Conj": np.real,
    "Real": np.real,
}


class _Leaf(NamedTuple):
    """A function's component, which is `basis` @ its values; or, with no basis, a constant's."""

    symbol: Any
    component: tuple[int, ...]
    basis: sparse.csr_array | None


class Pointwise:
    """It reads the present values of the expression's functions and constants."""

    def __init__(self, expression: Any, points: Points) -> None:
        expression = ufl.as_ufl(expression)
        if expression.ufl_shape or expression.ufl_free_indices:
            raise InputError(
                f"{expression} is not a scalar. Take one component, such as ufl.split(u)[0]."
            )
        self._points = points
        self._leaves: dict[Any, _Leaf] = {}
        try:
            self._formula = self._rebuilt(expand_indices(expand_derivatives(expression)), {})
        except NotImplementedError as error:
            raise InputError(
                f"{expression} cannot be evaluated at points, since it holds {error}. Write it "
                "with functions, their first derivatives, constants and coordinates."
            ) from None

    @property
    def symbols(self) -> list[Any]:
        return [leaf.symbol for leaf in self._leaves.values()]

    def values(self) -> Array:
        return self.block({})[:, 0]

    def block(self, given: Mapping[Any, Array]) -> Array:
        """Points by columns, where some symbols are `given` a value for each column."""
        return self._evaluated(self._formula, self._known(given))

    def derivatives(self, wanted: Container[Any]) -> dict[Any, Any]:
        """By each of these symbols that it holds: a sparse matrix, or for a constant a column."""
        known, found = self._known({}), dict[Any, Any]()
        for variable, (symbol, _, basis) in self._leaves.items():
            if symbol in wanted:
                part = self._evaluated(self._slopes[variable], known)[:, 0]
                if basis is not None:
                    scaled = basis.data * np.repeat(part, np.diff(basis.indptr))
                    part = sparse.csr_array((scaled, basis.indices, basis.indptr), basis.shape)
                found[symbol] = found[symbol] + part if symbol in found else part
        return found

    @cached_property
    def _slopes(self) -> dict[Any, Any]:
        return {each: expand_derivatives(ufl.diff(self._formula, each)) for each in self._leaves}

    def _known(self, given: Mapping[Any, Array]) -> dict[Any, Any]:
        """By each variable's label."""
        known = {}
        for variable, (symbol, index, basis) in self._leaves.items():
            if basis is not None:
                value = basis @ (given[symbol] if symbol in given else symbol.x.array[:, None])
            elif isinstance(symbol, classes.SpatialCoordinate):
                value = self._points.coordinates[:, index]
            else:
                value = given[symbol] if symbol in given else float(symbol.value[index])
            known[variable.label()] = value
        return known

    def _evaluated(self, formula: Any, known: dict[Any, Any]) -> Array:
        def value(node: Any) -> Any:
            if isinstance(node, classes.Variable):
                return known[node.label()]
            if isinstance(node, classes.ConstantValue):
                return float(node)
            return _OPERATIONS[type(node).__name__](*map(value, node.ufl_operands))

        with np.errstate(all="ignore"):
            return value(formula) + np.zeros((len(self._points), 1))

    def _rebuilt(self, node: Any, variables: dict[Any, Any]) -> Any:
        """With a variable for each leaf, so that UFL can differentiate by it."""
        if isinstance(node, classes.ScalarValue | classes.Zero):
            return node
        if type(node).__name__ in _OPERATIONS:
            operands = (self._rebuilt(each, variables) for each in node.ufl_operands)
            return node._ufl_expr_reconstruct_(*operands)
        if isinstance(node, classes.Variable):
            return self._rebuilt(node.ufl_operands[0], variables)
        if node not in variables:
            variables[node] = ufl.variable(ufl.Constant(self._points.mesh.ufl_domain()))
            self._leaves[variables[node]] = self._leaf(node)
        return variables[node]

    def _leaf(self, node: Any) -> _Leaf:
        index: tuple[int, ...] = ()
        if isinstance(node, classes.Indexed):
            node, index = node.ufl_operands[0], tuple(map(int, node.ufl_operands[1]))
        if isinstance(node, classes.Constant | classes.SpatialCoordinate):
            return _Leaf(node, index, None)
        direction = None
        if isinstance(node, classes.Grad):
            node, index, direction = node.ufl_operands[0], index[:-1], index[-1]
        if not isinstance(node, classes.Coefficient) or isinstance(node, Rate):
            raise NotImplementedError(
                "a second derivative" if isinstance(node, classes.Grad) else node
            )
        if node.function_space.mesh is not self._points.mesh:
            raise NotImplementedError(f"{node}, which is on another mesh")
        if node.ufl_element().is_symmetric:
            raise NotImplementedError(f"{node}, which is a symmetric tensor")
        component = int(np.ravel_multi_index(index, node.ufl_shape)) if index else 0
        return _Leaf(node, index, self._points.basis(node.function_space, component, direction))
