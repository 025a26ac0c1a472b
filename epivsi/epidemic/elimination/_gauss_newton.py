"""A Gauss-Newton step along a curved valley, with exact derivatives from the adjoint.

The normal equations leave out how regions act on each other, and in a large problem, a little of
how they meet the shocks. They then precondition conjugate gradients on the whole Gauss-Newton
matrix, at one run forward and one back for each.

Rates that make up for each other lie along a narrow, curved valley, which a straight step soon
leaves. So the step is bent until the fitted counts change as the linear model said they would
(geodesic acceleration: Transtrum and Sethna 2012).
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from epivsi._types import Array
from epivsi.epidemic.elimination._bounds import BoundedSolver, stepped
from epivsi.epidemic.elimination._jacobian import Jacobian
from epivsi.epidemic.elimination._normal import NormalEquations
from epivsi.epidemic.elimination._posterior import Point, Posterior, Trial
from epivsi.solver import Tape

_MOST_PRODUCTS = 12
_LAST_SHARE = 0.1  # of the decrease so far: an iteration that adds less is the last (Nash 2000)
_NUDGE = 1e-5  # of an unknown, for a derivative by differences
_BENDS = 3
_SPARED = 0.5  # of a region's susceptibles on any day: a linear model says nothing beyond
_CUTS = 4  # halvings of a region's own step
_SHORTEST = 1e-3  # of a step
_SUFFICIENT = 1e-2  # of the decrease that the slope promises (Armijo's rule)
_AS_PROMISED = 0.75  # of the quadratic model's decrease, as for a trust region: no bend is needed


class Descent(NamedTuple):
    """Where a step led, and the decrease that its quadratic model `promised`."""

    point: Point
    promised: float


@dataclass(frozen=True, eq=False)
class GaussNewton:
    """About `point`, with a diagonal `curvature` added to J'J. All is collective."""

    posterior: Posterior
    jacobian: Jacobian
    point: Point
    curvature: Array

    def descend(self, tolerance: float) -> Descent:
        """One step, unless it promises less than `tolerance` or finds nothing lower."""
        exact = not self.posterior.forward.coupled and self.jacobian.gram.lift is None
        step = self._solver.step if exact else self._whole_step(tolerance)
        promised = max(-float(step @ self._gradient) / 2, 0.0)
        trial = None
        if promised > tolerance:
            trial = self._search(*self._sparing(self._solver.tempered(step, self._gradient)))
        return Descent(self.point if trial is None else self.posterior.point(trial), promised)

    @cached_property
    def _gradient(self) -> Array:
        return self.posterior.gradient(self.point)

    @cached_property
    def _solver(self) -> BoundedSolver:
        equations = NormalEquations(self.jacobian, self.posterior.prior, self.curvature)
        return BoundedSolver(self.posterior.unknowns, equations, self.point.x, self._gradient)

    def _whole_step(self, tolerance: float) -> Array:
        """Conjugate gradients, within the bounds that the preconditioner's step holds."""
        step, r, decrease = np.zeros_like(self._gradient), -self._gradient, 0.0
        if (held := self._solver.held).any():
            step, r = held, r - self._product(held)
        p = z = self._solver.solve(r)
        for done in range(_MOST_PRODUCTS):
            if not (size := r @ z) > 0:
                break
            length = size / (p @ (product := self._product(p)))
            if not length > 0:
                break
            step, r, decrease = (
                step + length * p,
                r - length * product,
                decrease + length * size / 2,
            )
            if done and length * size / 2 < _LAST_SHARE * (decrease + tolerance):
                break
            z = self._solver.solve(r)
            p = z + (r @ z) / size * p
        return step if step @ self._gradient < 0 else self._solver.step

    def _product(self, dx: Array) -> Array:
        """The whole Gauss-Newton matrix times dx."""
        posterior, (rows, x, tape) = self.posterior, self._foreseen(dx)
        by_totals, by_own = self.jacobian.rows.transposed(rows)
        product = posterior.forward.pull(x, tape, by_totals)
        posterior.unknowns.own(product)[:] = by_own
        return product + posterior.prior.apply(dx[:, None])[:, 0] + self.curvature * dx

    def _foreseen(self, dx: Array) -> tuple[Array, Array, Tape]:
        """The rows' exact derivative along dx; and the nearby x and run that gave it."""
        x = self.point.x + (nudge := _NUDGE / np.abs(dx).max()) * dx
        tape = self.posterior.forward.record(x)
        return self._change(x, tape) / nudge, x, tape

    def _change(self, x: Array, tape: Tape) -> Array:
        return self.jacobian.rows.since(tape.totals, self.posterior.unknowns.own(x))

    def _sparing(self, step: Array) -> tuple[Array, Trial]:
        """`step`, with a region's own part cut while it uses up its susceptibles; and its trial.

        The sum would hide one region's ruin, and from an outbreak that has burnt out before its
        first count, no slope leads back.
        """
        unknowns, trial = self.posterior.unknowns, self._trial(step)
        sources = {flow.source for flow in unknowns.model.infections if flow.source}
        susceptible = self.posterior.forward.dynamics.indicator(*sources)
        least = _SPARED * (self.point.totals @ susceptible).clip(0.0)
        for _ in range(_CUTS * (unknowns.regions > 1)):
            ruined = ~(trial.tape.totals @ susceptible >= least).all(axis=0)
            unknowns.by_region(cut := step.copy())[ruined] /= 2
            if (cut == step).all() or cut @ self._gradient > step @ self._gradient / 2:
                break
            step, trial = cut, self._trial(cut)
        return step, trial

    def _search(self, step: Array, best: Trial) -> Trial | None:
        """Backtrack along x + length step + length^2 bend, to the lowest point of a parabola.

        `best` is the trial of the whole step.
        """
        value, slope = self.posterior.value(self.point), -float(step @ self._gradient)
        length, bend, foreseen = 1.0, np.zeros_like(step), None
        while length >= _SHORTEST:
            goal = value - _AS_PROMISED * slope * length * (1 - length / 2)
            best = best if length == 1 else self._trial(length * step + length**2 * bend)
            for _ in range(_BENDS):
                if not goal < best.value < np.inf:
                    break
                foreseen = self._foreseen(step)[0] if foreseen is None else foreseen
                unforeseen = self._change(best.x, best.tape) - length * foreseen
                further = self._mended(length**2 * bend, unforeseen)
                if (bent := self._trial(length * step + further)).value >= best.value:
                    break
                best, bend = bent, further / length**2
            if best.value < value - _SUFFICIENT * length * slope:
                return best
            rise = best.value - value + length * slope
            length *= np.clip(length * slope / (2 * rise), 0.25 if rise < np.inf else 0.1, 0.5)
        return None

    def _mended(self, bend: Array, unforeseen: Array) -> Array:
        """The `bend` that also undoes this change of the rows, as far as the prior allows."""
        pull = self.jacobian.transposed(unforeseen[self.posterior.partition.mine, :, None])
        return bend - self._solver.solve((pull + self.posterior.prior.apply(bend[:, None]))[:, 0])

    def _trial(self, dx: Array) -> Trial:
        return self.posterior.trial(stepped(self.posterior.unknowns, self.point.x, dx))
