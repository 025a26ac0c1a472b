"""Well-mixed regions linearised one by one, with what each receives from the others held."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from epivsi._types import Array
from epivsi.solver._carry import carry, carry_back
from epivsi.solver._integrator import Integrator
from epivsi.solver._lanes import REGISTER
from epivsi.solver._memory import padded
from epivsi.solver._step_slopes import StepSlopes

_AT_ONCE = 150_000  # days times columns times regions, which then stay in the cache


class Drives:
    """v is (regions or 1, steps, drives, columns).

    A spline acts for a few days, so `steps` has where each drive begins and ends in each register
    of columns: (2, drives, registers).
    """

    def __init__(self, v: Array) -> None:
        self.v, (_, steps, count, _) = padded(v), v.shape
        registers = self.v.shape[3] // REGISTER
        acts = self.v.any(axis=0).reshape(steps, count, registers, REGISTER).any(axis=3)
        begins = np.where(acts.any(axis=0), acts.argmax(axis=0), steps)
        self.steps = np.array([begins, steps - acts[::-1].argmax(axis=0)], np.uint32)


@dataclass(frozen=True, eq=False)
class LinearisationSlopes:
    """A derivative by what a `Linearisation` is made of. Each is (its kind, regions, steps)."""

    by_points: Array
    by_factors: Array
    by_kept: Array


class Linearisation:
    """About the `totals` of a run on any space, under the inputs k. Changes are in persons.

    Args:
        drives: For each, the input that it moves, and by how much: (steps, regions or 1).
        kept: The share of a change that each step keeps, (compartments, regions, steps).
    """

    def __init__(
        self,
        integrator: Integrator,
        totals: Array,
        k: Array,
        drives: Sequence[tuple[int, Array]],
        kept: Array | None = None,
    ) -> None:
        self._integrator, self._u = integrator, integrator.states_along(totals, k)
        self._k, self._kept, self._step = k, kept, StepSlopes(integrator)
        moves = [(drive, column, factor) for drive, (column, factor) in enumerate(drives)]
        if integrator.mixing:
            moves += [
                (drive, j, factor * slopes)
                for drive, column, factor in moves
                for j, slopes in integrator.mixing.moved_by(column, self._u, k)
            ]
        self._count, self._drives = self._u.shape[1], len(drives)
        mass = integrator.space.mass
        self._moves = [(drive, self._count + j, (factor * mass).T) for drive, j, factor in moves]

    def chunks(self, regions: slice, columns: int) -> list[slice]:
        size = max(_AT_ONCE // (len(self._u) * max(columns, 1)), 1)
        starts = range(regions.start, regions.stop, size)
        return [slice(start, min(start + size, regions.stop)) for start in starts]

    def run(self, regions: slice, first: Array, drives: Drives, outputs: Array) -> Array:
        """`outputs` @ du by day, as (outputs, regions, days + 1, whole registers of columns).

        `first` is (regions, compartments, columns).
        """
        du, matrices = padded(first), self._matrices(regions, self._slopes(regions))
        changes = np.zeros((len(outputs), len(du), self._integrator.days + 1, du.shape[2]))
        carry(count=self._count)(matrices, *_steps(du, drives), drives.v, du, outputs, changes)
        return changes

    def no_slopes(self) -> LinearisationSlopes:
        steps, count, regions = self._u.shape
        kinds = count + self._k.shape[2], self._drives, count * (self._kept is not None)
        return LinearisationSlopes(*(np.zeros((kind, regions, steps)) for kind in kinds))

    def run_back(
        self,
        regions: slice,
        first: Array,
        drives: Drives,
        outputs: Array,
        by_changes: Array,
        found: LinearisationSlopes,
    ) -> Array:
        """Fill in these regions of `found` for a derivative by `run`; returns that by `first`.

        It leaves out how the inputs that follow a power change, so hold a power's column.
        """
        du, slopes, count = padded(first), self._slopes(regions), self._count
        matrices, states = (
            self._matrices(regions, slopes),
            np.empty((len(self._u) + 1, *du.shape[1:])),
        )
        by_du, by_matrices = np.zeros(du.shape), np.zeros(matrices.shape)
        run = matrices, *_steps(du, drives), drives.v, du, outputs
        carry_back(count=count)(*run, by_changes, states, by_du, by_matrices)
        if self._kept is not None:
            kept = self._kept[:, regions]
            found.by_kept[:, regions] = np.einsum("cjrs,cjrs->crs", by_matrices, matrices) / kept
            by_matrices *= kept[:, None]
        # No law depends on a counter.
        weights = {j: by_matrices[:, j] for j in range(len(self._integrator.model.compartments))}
        mass = self._integrator.space.mass[regions, None]
        for drive, column, factor in self._moves[: self._drives]:
            by_drive = by_matrices[:, count + drive]
            weights[column] = weights.get(column, 0.0) + by_drive * factor[regions]
            found.by_factors[drive, regions] = mass * (by_drive * slopes[:, column]).sum(axis=0)
        stacked = np.reshape(list(weights.values()), (len(weights), count, -1))
        second = self._step.of_matrices(self._points(regions), stacked, np.array(list(weights)))
        found.by_points[: len(second), regions] = second.reshape(len(second), len(du), -1)
        return by_du[:, :, : first.shape[2]]

    def pull(self, by_points: Array) -> tuple[Array, Array]:
        """From a derivative by each step's state and inputs to those by the totals and by k."""
        integrator, count, per_day = self._integrator, self._count, self._integrator.steps_per_day
        by_u = np.ascontiguousarray(by_points[:count].transpose(2, 0, 1))
        by_k = np.ascontiguousarray(by_points[count:].transpose(2, 1, 0))
        for within in reversed(range(per_day)):
            steps = slice(within, None, per_day)
            if within + 1 < per_day:
                later = by_u[within + 1 :: per_day].transpose(1, 2, 0)
                at = self._points(slice(None), steps)
                slopes = self._step.pulled(at, later.reshape(1, count, -1))[0]
                slopes = slopes.reshape(-1, *later.shape[1:])
                by_u[steps] += slopes[:count].transpose(2, 0, 1)
                by_k[steps, :, : len(slopes) - count] += slopes[count:].transpose(2, 1, 0)
            if integrator.mixing:
                integrator.mixing.pull_all(self._u[steps], self._k[steps], by_u[steps], by_k[steps])
        by_totals = np.zeros((integrator.days + 1, by_u.shape[2], count))
        by_totals[:-1] = (by_u[::per_day] / integrator.space.mass).swapaxes(1, 2)
        return by_totals, by_k.sum(axis=1, keepdims=True) if self._k.shape[1] == 1 else by_k

    def _points(self, regions: slice, steps: slice = slice(None)) -> Array:
        u = self._u[steps, :, regions].transpose(1, 2, 0)
        k = self._k[steps, regions if self._k.shape[1] > 1 else slice(None)].transpose(2, 1, 0)
        points = np.empty((len(u) + len(k), *u.shape[1:]))
        points[: len(u)], points[len(u) :] = u, k
        return points.reshape(len(points), -1)

    def _slopes(self, regions: slice) -> Array:
        slopes = self._step.matrices(self._points(regions))
        return slopes.reshape(*slopes.shape[:2], -1, len(self._u))

    def _matrices(self, regions: slice, slopes: Array) -> Array:
        count = self._count
        matrices = np.zeros((count, count + self._drives, *slopes.shape[2:]))
        matrices[:, :count] = slopes[:, :count]
        for drive, column, factor in self._moves:
            matrices[:, count + drive] += slopes[:, column] * factor[regions]
        return matrices if self._kept is None else matrices * self._kept[:, None, regions]


def _steps(du: Array, drives: Drives) -> tuple[Array, Array]:
    """The step from which each register of columns is not zero, and when each drive acts in it."""
    seeded = du.any(axis=(0, 1)).reshape(-1, REGISTER).any(axis=1)
    onsets = drives.steps[0].min(axis=0, initial=drives.v.shape[1]) * ~seeded
    return onsets.astype(np.uint32), drives.steps
