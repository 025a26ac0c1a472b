"""The posterior as a user asks for it: the value, SD and interval of any expression of unknowns."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import ufl
from dolfinx import fem
from scipy.special import ndtri
from ufl.algorithms import extract_type

from epivsi._types import Array
from epivsi.errors import InputError
from epivsi.inference import Laplace
from epivsi.inverse._equation import unknowns_among
from epivsi.inverse._gaussian import LowRankGaussian
from epivsi.inverse._unknowns import Field
from epivsi.solver.forms import Points, Pointwise, Time, symbols_in

# Pairs of opposite draws. With them, the ends of a 90% interval are right to about 0.02 SDs for a
# number, and 0.06 SDs at a node of a field.
_NUMBER_PAIRS, _FIELD_PAIRS = 5000, 400
_DRAWS_AT_ONCE, _NODES_AT_ONCE = 50, 5000


@dataclass(frozen=True, eq=False)
class Belief:
    """A Gaussian about the mode `x`. All is collective.

    A result is a float, or a Series over time for what varies in time, or a Function for what
    varies in space.
    """

    x: Array
    gaussian: LowRankGaussian

    @classmethod
    def of(cls, fit: Laplace) -> "Belief":
        curvature: Any = fit.curvature
        return cls(fit.point.x, curvature)

    def mean(self, expression: Any, t: float | None = None) -> Any:
        return self._described(expression, t, False, lambda at_mode, _: [at_mode])[0]

    def sd(self, expression: Any, t: float | None = None) -> Any:
        if expression in self.layout.controls:
            return self._exactly(
                expression, t, lambda m, s: [s * (np.exp(m) if expression.positive else 1.0)]
            )[0]
        return self._described(expression, t, True, lambda _, draws: [draws.std(axis=1)])[0]

    def interval(
        self, expression: Any, level: float = 0.9, t: float | None = None
    ) -> tuple[Any, Any]:
        if not 0 < level < 1:
            raise InputError(f"level={level} is not between 0 and 1. For a 90% interval, give 0.9.")
        shares = np.array([1 - level, 1 + level]) / 2
        if expression in self.layout.controls:
            link = np.exp if expression.positive else np.positive
            lower, upper = self._exactly(
                expression, t, lambda m, s: [link(m + z * s) for z in ndtri(shares)]
            )
        else:
            lower, upper = self._described(
                expression, t, True, lambda _, draws: np.quantile(draws, shares, axis=1)
            )
        return lower, upper

    @property
    def layout(self) -> Any:
        return self.gaussian.prior.layout

    def _exactly(
        self, unknown: Any, t: float | None, ends: Callable[[Array, Array], Any]
    ) -> list[Any]:
        """From the mode and the SD of an unknown, or of its logarithm."""
        controls = self.layout.controls
        rows = controls.slices[unknown]
        mode = self.layout.local(self.x)[rows]
        if isinstance(unknown, Field):
            sds = self.layout.local(self.gaussian.sds)[rows]
            return [_function(unknown.function_space, each, unknown) for each in ends(mode, sds)]
        control, times = next(c for c in controls if c.symbol is unknown), self._times([unknown], t)
        weights = np.array([control.weights(each) for each in np.atleast_1d(times)])
        sds = np.linalg.norm(weights @ self._root[rows], axis=1)
        return [_over(times, each) for each in ends(weights @ mode, sds)]

    def _described(
        self, expression: Any, t: float | None, draws: bool, summary: Callable[[Array, Array], Any]
    ) -> list[Any]:
        """`summary` is given the values at the mode, and if asked for, those by draws."""
        symbols = symbols_in(expression)
        times, mesh = self._times(symbols, t), self.layout.unknowns[0].mesh
        functions = [each for each in symbols if isinstance(each, ufl.Coefficient)]
        in_space = bool(functions or extract_type(expression, ufl.classes.SpatialCoordinate))
        theta = self.layout.local(self.x)[:, None]
        deviations = (self._of_all if in_space else self._of_constants) if draws else theta[:, :0]

        def evaluator(points: Points) -> Callable[[float], Any]:
            pointwise = Pointwise(expression, points)

            def at(time: float) -> Any:
                values = pointwise.block(self._given(symbols, blocks, time))
                values = np.broadcast_to(values, (len(points), blocks.shape[1]))
                return np.array(summary(values[:, 0], values[:, 1:]))

            return at

        near = theta[: len(deviations)]
        blocks = np.hstack([near, near + deviations, near - deviations])
        if not in_space:
            at = evaluator(Points(mesh, np.zeros(1, int), np.zeros((1, mesh.topology.dim))))
            return [_over(times, each) for each in np.hstack(list(map(at, np.atleast_1d(times))))]
        if np.ndim(times):
            raise InputError(f"{expression} varies in both space and time. Choose a time with t=.")
        fields = unknowns_among(functions)
        space = fields[0].function_space if fields else fem.functionspace(mesh, ("Lagrange", 1))
        ((points, _),) = Points.nodes(space)
        starts = range(
            0, max(len(points), 1), width := _NODES_AT_ONCE if draws else len(points) + 1
        )
        values = np.hstack([evaluator(points[start : start + width])(times) for start in starts])
        return [_function(space, each, expression) for each in values]

    def _given(self, symbols: list[Any], thetas: Array, t: float) -> dict[Any, Any]:
        controls = self.layout.controls
        used = [control for control in controls if control.symbol in set(symbols)]
        given = {c.symbol: c.value(thetas[controls.slices[c.symbol]], t) for c in used}
        return given | {symbol: t for symbol in symbols if isinstance(symbol, Time)}

    def _times(self, symbols: list[Any], t: float | None) -> Any:
        """One time; or the knots, for what varies and has none chosen."""
        if t is not None:
            if not 0 <= t < np.inf:
                raise InputError(f"t={t} is not a time from 0 on. Give one that is.")
            return float(t)
        if not any(getattr(symbol, "varies", False) for symbol in symbols):
            return 0.0
        return self.layout.knots.times

    @cached_property
    def _root(self) -> Array:
        """Of the covariance of the numbers and curves, which come first in x."""
        count = sum(c.dofs.size for c in self.layout.controls if not c.is_field)
        covariance = self.gaussian.covariance(np.arange(count))
        sds = np.sqrt(np.diag(covariance))
        variances, axes = np.linalg.eigh(covariance / np.outer(sds, sds))
        return sds[:, None] * (axes * np.sqrt(variances.clip(0.0))) @ axes.T

    @cached_property
    def _of_constants(self) -> Array:
        noise = np.random.default_rng(0).standard_normal((len(self._root), _NUMBER_PAIRS))
        return self._root @ np.linalg.solve(
            np.linalg.cholesky(noise @ noise.T / _NUMBER_PAIRS), noise
        )

    @cached_property
    def _of_all(self) -> Array:
        """Scaled, so that each unknown has its exact SD."""
        seeds = range(_FIELD_PAIRS // _DRAWS_AT_ONCE)
        draws = np.hstack([self.gaussian.deviations(_DRAWS_AT_ONCE, seed) for seed in seeds])
        draws *= (self.layout.local(self.gaussian.sds) / np.sqrt(np.mean(draws**2, axis=1)))[
            :, None
        ]
        return draws


def _function(space: Any, values: Array, of: Any) -> Any:
    function = fem.Function(space, name=str(of) if isinstance(of, Field) else "f")
    function.x.array[:] = values
    function.x.scatter_forward()
    return function


def _over(times: Any, values: Array) -> Any:
    return pd.Series(values, pd.Index(times, name="t")) if np.ndim(times) else float(values[0])
