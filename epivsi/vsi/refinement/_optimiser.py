"""Levenberg-Marquardt with adjoint gradients and bounded rates.

Gradients are exact and cost two solver runs. The Gauss-Newton matrix costs many more, so between
rebuilds it is kept up to date by BFGS updates.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from epivsi._types import Array
from epivsi.errors import InputError
from epivsi.vsi.refinement._linearisation import Linearisation, linearise
from epivsi.vsi.refinement._normal import NormalEquations
from epivsi.vsi.refinement._problem import Problem
from epivsi.vsi.regression import minimise

_LEAST_DAMPING, _MOST_DAMPING = 1e-9, 1e4
# An error of this fraction of the outbreak is as good as none.
_EXACT = 1e-4


@dataclass(frozen=True, eq=False)
class Optimum:
    """Where the search ended, with the gradient there and the latest Jacobian."""

    problem: Problem
    x: Array
    value: float
    gradient: Array
    linearisation: Linearisation
    converged: bool
    iterations: int


def optimise(
    problem: Problem,
    x: Array,
    *,
    tolerance: float = 1e-4,
    most_jacobians: int = 60,
    report: Callable[[str], None] = lambda note: None,
) -> Optimum:
    """Collective: minimise from x, until a step promises less than `tolerance` of the objective."""
    search = _Search(problem, x, report)
    for _ in range(most_jacobians):
        linearisation = linearise(problem, search.x, search.totals)
        outcome = search.descend(linearisation, tolerance)
        if outcome != "moved":
            break
    converged = outcome == "converged"
    return Optimum(
        problem, search.x, search.value, search.gradient, linearisation, converged, search.steps
    )


def examine(problem: Problem, x: Array) -> Optimum:
    """Collective: the derivatives at x, without a search."""
    value, tape = problem.evaluate(x)
    gradient = problem.gradient(x, tape)
    return Optimum(problem, x, value, gradient, linearise(problem, x, tape.totals), False, 0)


class _Search:
    def __init__(self, problem: Problem, x: Array, report: Callable[[str], None]) -> None:
        self._problem, self._report, self._damping, self.steps = problem, report, 1e-5, 0
        self.x = x
        self.value, tape = problem.evaluate(self.x)
        if np.isinf(self.value):
            raise InputError(
                "The model's solution blows up at the first guess. Give its parameters plausible "
                "values or bounds, or raise --steps-per-day."
            )
        self.totals, self.gradient = tape.totals, problem.gradient(self.x, tape)

    def descend(self, linearisation: Linearisation, tolerance: float) -> str:
        """Take as many steps as this Jacobian is worth: "moved", "converged" or "stuck"."""
        problem = self._problem
        hessian = problem.prior.add_to(linearisation.gram)
        enough = tolerance * self.value + 1e-2 * _EXACT**2 * problem.misfit.signal(self.totals)
        worth, start, taken = 1 + linearisation.blocks.shape[-1] // 20, self.value, 0
        while taken < worth:
            step, promised = self._propose(hessian, self._damping)
            if promised < enough:
                # Damping alone can shorten a step that much.
                if self._propose(hessian, _LEAST_DAMPING)[1] < 10 * enough:
                    return "converged" if start - self.value < 30 * enough else "moved"
                if taken or self._damping > _MOST_DAMPING:
                    break
            value, tape = problem.evaluate(self.x + step)
            gain = (self.value - value) / max(promised, 1e-300)
            if gain < 0.05:
                self._damping = max(10 * self._damping, 1e-7)
                if self._damping > _MOST_DAMPING:
                    self._damping = 1e-2
                    break
                continue
            factor = 0.1 if gain > 0.7 else 1.0 if gain > 0.3 else 3.0
            self._damping = max(factor * self._damping, _LEAST_DAMPING)
            gradient = problem.gradient(self.x + step, tape)
            _bfgs_update(hessian, step, (gradient - self.gradient) / 2)
            far = value < 0.3 * self.value
            self.x, self.value, self.gradient = self.x + step, value, gradient
            self.totals, self.steps, taken = tape.totals, self.steps + 1, taken + 1
            self._report(f"misfit {value:.4g}")
            if far:
                return "moved"
        if start - self.value < enough:
            return "converged" if taken or promised < enough else "stuck"
        return "moved"

    def _propose(self, hessian: Array, damping: float) -> tuple[Array, float]:
        """The step, and the decrease that the quadratic model promises for it."""
        shared, (rows, limits) = self._problem.unknowns.shared, self._problem.unknowns.constraints
        equations, force = NormalEquations(hessian, shared, damping), -self.gradient / 2
        slack = (limits - rows @ self.x[:shared]).clip(max=0.0)
        step = equations.complete(
            minimise(equations.reduced, equations.reduce(force), rows, slack), force
        )
        promised = float(step @ (2 * force - hessian @ step))
        # Local unknowns are logarithms, which a linear model asks to move much too far.
        step[shared:] = np.arcsinh(step[shared:])
        return step, promised


def _bfgs_update(hessian: Array, step: Array, change: Array) -> None:
    """Powell's damped update, which keeps the matrix positive definite."""
    expected = hessian @ step
    curvature, measured = step @ expected, step @ change
    if not curvature > 0:
        return
    if measured < 0.2 * curvature:
        weight = 0.8 * curvature / (curvature - measured)
        change, measured = weight * change + (1 - weight) * expected, 0.2 * curvature
    hessian += np.outer(change, change / measured)
    hessian -= np.outer(expected, expected / curvature)
