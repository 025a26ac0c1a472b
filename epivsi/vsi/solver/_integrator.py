"""The time loop: region totals, their sensitivities, and the checkpointed discrete adjoint."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from epivsi._types import Array
from epivsi.models import Model, WeakTerm
from epivsi.vsi.solver import _kernels
from epivsi.vsi.solver._anchors import spatial_basis
from epivsi.vsi.solver._codegen import inputs
from epivsi.vsi.solver._scheme import MIDPOINT, Scheme
from epivsi.vsi.solver._space import Points, Space, summed
from epivsi.vsi.solver._split import SplitStep

_LANES = 16  # the compiled loops over columns run at full speed on multiples of this


@dataclass
class Tape:
    """A forward run: its totals, the state at the start of each segment, and the last's stages."""

    totals: Array
    k: Array
    checkpoints: dict[int, Array]
    stages: list[Any]


class Integrator:
    """Runs a model for `days` days. Every method is collective.

    A state is (compartments, owned nodes). `k[step]` is (anchors, `inputs`), the coefficients'
    values at `times[step]`. Totals are (days + 1, regions, compartments), in persons.

    Args:
        basis: Nodes by anchors; uniform by default.
        memory: Bytes of stages that a rank may keep. Beyond it the adjoint recomputes segments.
        general: Solve the whole weak form by Newton's method, as any `WeakTerm` requires.
    """

    def __init__(
        self,
        model: Model,
        space: Space,
        days: int,
        *,
        basis: sparse.csr_array | None = None,
        steps_per_day: int = 1,
        scheme: Scheme = MIDPOINT,
        memory: float = 5e8,
        general: bool = False,
    ) -> None:
        self.model, self.space, self.days = model, space, days
        self.steps_per_day, self.scheme = steps_per_day, scheme
        self.basis = spatial_basis(space) if basis is None else basis
        self.inputs = inputs(model)
        self.times = (np.arange(days * steps_per_day) + scheme.theta) / steps_per_day
        stepper: Any = SplitStep
        weak = general or any(isinstance(term, WeakTerm) for term in model.transport)
        if weak and not isinstance(space, Points):
            from epivsi.vsi.solver._general import WeakStep

            stepper = WeakStep
        self._step = stepper(model, space, self.basis, scheme, 1 / steps_per_day)
        nodes = max(space.comm.allgather(space.owned))
        self._width = _LANES * (16 if nodes < 100 else 4 if nodes < 20_000 else 2)
        step_bytes = 3 * 8 * len(model.compartments) * nodes
        self._segment = max(int(memory / step_bytes), int(np.sqrt(len(self.times) / 3)), 1)
        self._spread = sparse.csr_array(space.observation.T / space.mass[:, None])

    def fields(self, first: Array, k: Any) -> Iterator[Array]:
        """The state on each day."""
        yield first
        for step, (u, _) in enumerate(self._run(first, k, range(len(self.times))), start=1):
            if step % self.steps_per_day == 0:
                yield u

    def totals(self, first: Array, k: Any) -> Array:
        local = np.array([self._observe(u) for u in self.fields(first, k)])
        return summed(self.space.comm, local)

    def record(self, first: Array, k: Array) -> Tape:
        """Run forward, keeping what `adjoint` needs."""
        count = len(self.times)
        starts = {*range(count - self._segment, 0, -self._segment), 0}
        last, totals = max(starts), [self._observe(first)]
        checkpoints, kept = {0: first}, []
        for step, (u, stages) in enumerate(self._run(first, k, range(count)), start=1):
            if step % self.steps_per_day == 0:
                totals.append(self._observe(u))
            if step in starts:
                checkpoints[step] = u
            if step > last:
                kept.append(stages)
        return Tape(summed(self.space.comm, np.array(totals)), k, checkpoints, kept)

    def adjoint(self, tape: Tape, by_totals: Array) -> tuple[Array, Array]:
        """dJ/dfirst (at the owned nodes) and dJ/dk, given dJ/dtotals. It uses the tape up."""
        nu, by_k = np.zeros_like(tape.checkpoints[0]), np.zeros_like(tape.k)
        end, stages = len(self.times), tape.stages
        for start in sorted(tape.checkpoints, reverse=True):
            u = tape.checkpoints.pop(start)
            stages = stages or [kept for _, kept in self._run(u, tape.k, range(start, end))]
            for step in reversed(range(start, end)):
                day, within = divmod(step + 1, self.steps_per_day)
                if within == 0:
                    nu += (self._spread @ by_totals[day]).T
                self._step.adjoint(stages.pop(), tape.k[step], nu, by_k[step])
            end = start
        nu += (self._spread @ by_totals[0]).T
        return nu * self.space.mass, summed(self.space.comm, by_k)

    def tangent(self, first: Array, k: Any, du: Array, dk: Callable[[int], Array]) -> Array:
        """The change of the totals for a block of changes `du` to `first` and `dk(step)` to k.

        Blocks and the result have one more axis, last, over the columns. `du` is overwritten.
        """
        matrix, width = self.space.observation, du.shape[-1]
        pattern = matrix.indptr.astype(np.uint32), matrix.indices.astype(np.uint32)
        du = _padded(du)
        changes = np.empty((self.days + 1, matrix.shape[0], len(du), du.shape[-1]))

        def observe(day: int) -> None:
            _kernels.integrate(*pattern, matrix.data, du, changes[day])

        observe(0)
        for step, (_, stages) in enumerate(self._run(first, k, range(len(self.times)))):
            self._step.tangent(stages, k[step], du, _padded(dk(step)))
            if (step + 1) % self.steps_per_day == 0:
                observe((step + 1) // self.steps_per_day)
        return summed(self.space.comm, changes)[..., :width]

    def blocks(self, columns: int) -> list[slice]:
        """`columns` in blocks for `tangent`: wide enough to vectorise, small enough for cache."""
        return [slice(i, min(i + self._width, columns)) for i in range(0, columns, self._width)]

    def _run(self, u: Array, k: Any, steps: range) -> Iterator[tuple[Array, Any]]:
        for step in steps:
            u, stages = self._step.advance(u, k[step])
            yield u, stages

    def _observe(self, u: Array) -> Array:
        return u.T if isinstance(self.space, Points) else self.space.observation @ u.T


def _padded(block: Array) -> Array:
    """`block` with zero columns added up to a multiple of `_LANES`."""
    if block.shape[-1] % _LANES == 0:
        return np.ascontiguousarray(block)
    wider = np.zeros((*block.shape[:-1], -(-block.shape[-1] // _LANES) * _LANES))
    wider[..., : block.shape[-1]] = block
    return wider
