"""The time loop: region totals, their sensitivities, and the checkpointed discrete adjoint."""

from collections import deque
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import sparse

from epivsi._types import Array
from epivsi.models import Model, WeakTerm
from epivsi.solver import _kernels
from epivsi.solver._control_points import spatial_basis
from epivsi.solver._dynamics import Dynamics, dynamics_of
from epivsi.solver._lanes import REGISTER
from epivsi.solver._memory import padded
from epivsi.solver._mixing import Mixing
from epivsi.solver._scheme import MIDPOINT, Scheme
from epivsi.solver._space import Points, Space, summed
from epivsi.solver._split import SplitStep


@dataclass
class Tape:
    """A forward run: its totals, and the state at the start of each segment of steps."""

    totals: Array
    k: Array
    checkpoints: dict[int, Array]


class Integrator:
    """Runs a model for `days` days. Every method is collective.

    A state is (compartments, owned nodes). `k[step]` is (control points, `inputs`), the
    values at `times[step]`. Totals are (days + 1, regions, compartments), in persons.

    Args:
        basis: Nodes by control points; uniform by default.
        memory: Bytes of stages that a rank may keep. Beyond it the adjoint recomputes segments.
        mixing: Fills in the prevalence elsewhere, for a model with non-local movement.
        absent: Rates that are zero throughout, so that their diffusion can be skipped.
        general: Solve the whole weak form by Newton's method, as any `WeakTerm` requires.
    """

    def __init__(
        self,
        model: Model | Dynamics,
        space: Space,
        days: int,
        *,
        basis: sparse.csr_array | None = None,
        steps_per_day: int = 1,
        scheme: Scheme = MIDPOINT,
        memory: float = 5e8,
        mixing: Mixing | None = None,
        absent: Collection[str] = (),
        general: bool = False,
    ) -> None:
        self.dynamics = model if isinstance(model, Dynamics) else dynamics_of(model)
        self.model, self.space, self.days = self.dynamics.model, space, days
        self.mixing = mixing
        self.steps_per_day, self.scheme = steps_per_day, scheme
        self.basis = spatial_basis(space) if basis is None else basis
        self.inputs = self.dynamics.inputs
        self.times = (np.arange(days * steps_per_day) + scheme.theta) / steps_per_day
        stepper: Any = partial(SplitStep, absent=absent)
        weak = general or any(isinstance(term, WeakTerm) for term in self.model.transport)
        if weak and not isinstance(space, Points):
            from epivsi.solver._general import WeakStep

            stepper = WeakStep
        self._step = stepper(self.dynamics, space, self.basis, scheme, 1 / steps_per_day)
        self._spatial = not isinstance(space, Points)
        nodes = max(space.comm.allgather(space.owned))
        self._width = REGISTER * (4 if self._spatial else 32 if nodes < 100 else 8)
        step_bytes = 8 * len(self.dynamics.compartments) * nodes
        self._segment = max(int(memory / step_bytes), int(np.sqrt(len(self.times))), 1)
        self._staged: Tape | None = None  # the run whose last segment is in `_stages`
        matrix = sparse.csr_array(space.observation)
        pattern = matrix.indptr.astype(np.uint32), matrix.indices.astype(np.uint32)
        self._observation = *pattern, matrix.data
        self._shares = *pattern, matrix.data / space.mass[matrix.indices]

    def fields(self, first: Array, k: Any) -> Iterator[Array]:
        """The state on each day."""
        yield first
        for step, u in self._run(first, k, range(len(self.times)), np.empty((1, *first.shape))):
            if step % self.steps_per_day == 0:
                yield u

    def totals(self, first: Array, k: Any) -> Array:
        totals = np.empty((self.days + 1, self.space.observation.shape[0], len(first)))
        for u, out in zip(self.fields(np.ascontiguousarray(first), k), totals, strict=True):
            _kernels.integrate(*self._observation, u, out)
        return summed(self.space.comm, totals)

    def record(self, first: Array, k: Array) -> Tape:
        """Run forward, keeping what `adjoint` needs."""
        count, first = len(self.times), np.ascontiguousarray(first)
        starts = {*range(count - self._segment, 0, -self._segment), 0}
        totals = np.empty((self.days + 1, self.space.observation.shape[0], len(first)))
        checkpoints, stages, self._staged = {0: first}, self._stages, None
        _kernels.integrate(*self._observation, first, totals[0])
        for step, u in self._run(first, k, range(count), stages):
            day, within = divmod(step, self.steps_per_day)
            if within == 0:
                _kernels.integrate(*self._observation, u, totals[day])
            if step in starts:
                checkpoints[step] = u
        self._staged = Tape(summed(self.space.comm, totals), k, checkpoints)
        return self._staged

    def adjoint(self, tape: Tape, by_totals: Array) -> tuple[Array, Array]:
        """dJ/dfirst (at the owned nodes) and dJ/dk, given dJ/dtotals. It uses the tape up."""
        k, stages, end = tape.k, self._stages, len(self.times)
        nu, by_k, kept = np.zeros_like(tape.checkpoints[0]), np.zeros_like(k), len(stages)
        prevalences: deque[Array] = deque()
        for start in sorted(tape.checkpoints, reverse=True):
            first = tape.checkpoints.pop(start)
            if self._staged is not tape:
                deque(self._run(first, k, range(start, end), stages), maxlen=0)
            self._staged = None
            for step in reversed(range(start, end)):
                day, within = divmod(step + 1, self.steps_per_day)
                if within == 0:
                    _kernels.spread(*self._shares, by_totals[day], nu)
                u = first
                if step > start:
                    u = self._step.finish(stages[(step - 1) % kept], k[step - 1])
                self._step.adjoint(u, stages[step % kept], k[step], nu, by_k[step])
                if self.mixing:
                    prevalences.appendleft(self.mixing.adjoint(u, k[step], nu, by_k[step]))
            end = start
        if self.mixing:
            self.mixing.to_power(np.array(prevalences), k, by_k)
        _kernels.spread(*self._shares, by_totals[0], nu)
        return nu * self.space.mass, summed(self.space.comm, by_k)

    def tangent(self, first: Array, k: Any, du: Array, dk: Callable[[int], Array]) -> Array:
        """The change of the totals for a block of changes `du` to `first` and `dk(step)` to k.

        Blocks and the result have one more axis, last, over the columns.
        """
        self._staged = None
        vars(self).pop("_stages", None)  # to make room for the blocks
        width, du, u = du.shape[-1], padded(du), np.ascontiguousarray(first)
        changes = np.zeros((self.days + 1, self.space.observation.shape[0], len(du), width))
        day = np.zeros((*changes.shape[1:3], du.shape[-1]))
        _kernels.integrate_block(*self._observation, du, day)
        stage, block, changes[0] = np.empty_like(u), padded(dk(0)), day[..., :width]
        for step in range(len(self.times)):
            inputs, block[..., :width] = k[step], dk(step)
            if self.mixing:
                self.mixing.fill(u, inputs)
                self.mixing.tangent(u, inputs, du, block)
            self._step.begin(u, inputs, stage)
            self._step.tangent(u, stage, inputs, du, block)
            u = self._step.finish(stage, inputs)
            if (step + 1) % self.steps_per_day == 0:
                day.fill(0.0)
                _kernels.integrate_block(*self._observation, du, day)
                changes[(step + 1) // self.steps_per_day] = day[..., :width]
        return summed(self.space.comm, changes)

    def states_along(self, totals: Array, k: Array) -> Array:
        """Well-mixed regions' states as each step begins, if each day begins at its `totals`.

        It fills in what mixing adds to k.
        """
        states = np.empty((len(self.times), totals.shape[2], totals.shape[1]))
        states[:: self.steps_per_day] = totals[:-1].swapaxes(1, 2) / self.space.mass
        stage, per_day = np.empty(states.shape[1:]), self.steps_per_day
        for within in range(per_day):
            if self.mixing:
                self.mixing.fill_all(states[within::per_day], k[within::per_day])
            for step in range(within, len(states) * (within + 1 < per_day), per_day):
                self._step.begin(states[step], k[step], stage)
                states[step + 1] = self._step.finish(stage, k[step])
        return states

    def blocks(self, columns: int) -> list[slice]:
        """`columns` in blocks for `tangent`: wide enough to vectorise, small enough for cache."""
        return [slice(i, min(i + self._width, columns)) for i in range(0, columns, self._width)]

    @cached_property
    def _stages(self) -> Array:
        """A segment's stages. Runs share them, as fresh memory costs a sixth of a gradient."""
        steps = min(self._segment, len(self.times))
        return np.empty((steps, len(self.dynamics.compartments), self.space.owned))

    def _run(self, u: Array, k: Any, steps: range, stages: Array) -> Iterator[tuple[int, Array]]:
        """The number of steps done and the state, after each step. `stages` is filled as a ring."""
        for step in steps:
            stage, inputs = stages[step % len(stages)], k[step]
            if self.mixing:
                self.mixing.fill(u, inputs)
            self._step.begin(u, inputs, stage)
            u = self._step.finish(stage, inputs)
            yield step + 1, u
