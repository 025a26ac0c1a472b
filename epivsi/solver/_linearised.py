"""Well-mixed regions linearised one by one, with what each receives from the others held.

Over a step a region's changes follow du <- A du + B v, for any drives v. The solver's own tangent
gives [A B] for many steps and regions in one call. After that, a change costs one small product.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from epivsi._types import Array
from epivsi.solver._integrator import Integrator, padded_zeros
from epivsi.solver._space import Points
from epivsi.solver._split import SplitStep

_AT_ONCE = 4096  # steps of a region, whose matrices then stay in the cache


class Linearisation:
    """About the `totals` of a run on any space, under the inputs k. Changes are in persons.

    Args:
        drives: For each, the input that it moves, and by how much: (steps, regions or 1).
        kept: The share of a change that each step keeps, (steps, compartments, regions).
    """

    def __init__(
        self,
        integrator: Integrator,
        totals: Array,
        k: Array,
        drives: Sequence[tuple[int, Array]],
        kept: Array | None = None,
    ) -> None:
        self._integrator, self._kept, self._mass = integrator, kept, integrator.space.mass
        self._u = integrator.states_along(totals, k)
        shape = len(k), len(self._mass)
        self._k = np.broadcast_to(k, (*shape, k.shape[2]))
        self._entries = []
        for drive, (column, factor) in enumerate(drives):
            entries = [(column, np.ones(1))]
            if integrator.mixing:
                entries += integrator.mixing.moved_by(column, self._u, k)
            self._entries += [(drive, j, np.broadcast_to(factor * v, shape)) for j, v in entries]
        self._steppers: dict[int, SplitStep] = {}

    def chunks(self, regions: slice) -> list[slice]:
        size = max(_AT_ONCE // len(self._u), 1)
        starts = range(regions.start, regions.stop, size)
        return [slice(start, min(start + size, regions.stop)) for start in starts]

    def run(self, regions: slice, first: Array, v: Array, outputs: Array) -> Array:
        """`outputs` @ du by day, as (outputs, days + 1, regions, columns).

        `first` is (regions, compartments, columns); v is (steps, regions or 1, drives, columns).
        """
        (count, n, columns), per_day = first.shape, self._integrator.steps_per_day
        matrices = self._matrices(regions, v.shape[2])
        now, then = np.empty((2, count, n + v.shape[2], columns))
        changes = np.empty((len(outputs), self._integrator.days + 1, count, columns))
        by_day = changes.transpose(1, 2, 0, 3)
        now[:, :n] = first
        np.matmul(outputs, first, out=by_day[0])
        for step, matrix in enumerate(matrices):
            now[:, n:] = v[step]
            np.matmul(matrix, now, out=then[:, :n])
            now, then = then, now
            if (step + 1) % per_day == 0:
                np.matmul(outputs, now[:, :n], out=by_day[(step + 1) // per_day])
        return changes

    def _matrices(self, regions: slice, drives: int) -> Array:
        """[A B], as (steps, regions, compartments, compartments + drives)."""
        steps, n, count = self._u[:, :, regions].shape
        u = np.ascontiguousarray(self._u[:, :, regions].swapaxes(0, 1)).reshape(n, -1)
        k = np.array(self._k[:, regions], order="C").reshape(steps * count, -1)
        du = padded_zeros((n, len(k), n + drives))
        dk = padded_zeros((len(k), len(self._integrator.dynamics.varied), n + drives))
        for c in range(n):
            du[c, :, c] = 1.0
        for drive, column, factor in self._entries:
            dk[:, column, n + drive] = (factor[:, regions] * self._mass[regions]).ravel()
        stepper, stage = self._stepper(len(k)), np.empty_like(u)
        stepper.begin(u, k, stage)
        stepper.tangent(u, stage, k, du, dk)
        matrices = du.reshape(n, steps, count, -1).transpose(1, 2, 0, 3)[..., : n + drives]
        if self._kept is not None:
            matrices *= self._kept[:, :, regions].swapaxes(1, 2)[..., None]
        return matrices

    def _stepper(self, nodes: int) -> SplitStep:
        """One that takes each step of each region for a node of its own."""
        if nodes not in self._steppers:
            like, basis = self._integrator, sparse.eye_array(nodes, format="csr")
            self._steppers[nodes] = SplitStep(
                like.dynamics, Points(nodes), basis, like.scheme, 1 / like.steps_per_day
            )
        return self._steppers[nodes]
