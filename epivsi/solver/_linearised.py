"""Well-mixed regions linearised one by one, with what each receives from the others held.

The run itself is known, so one kernel carries a block of changes through all its steps.
"""

from collections.abc import Iterator, Sequence
from functools import reduce
from operator import add

import numpy as np

from epivsi._types import Array
from epivsi.solver._codegen import Reaction, reaction_of
from epivsi.solver._integrator import Integrator
from epivsi.solver._jit import kernel
from epivsi.solver._lanes import REGISTER, Value, joined, loop, when
from epivsi.solver._memory import Doubles, Indices, Scratch, Span, padded, spans
from epivsi.solver._reactions import Tangent
from epivsi.solver._scheme import Scheme

_AT_ONCE = 10_000  # days times columns times registers of regions, which then stay in the cache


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
        self._integrator, u = integrator, integrator.states_along(totals, k)
        moves = [(drive, column, factor) for drive, (column, factor) in enumerate(drives)]
        if integrator.mixing:
            moves += [
                (drive, j, factor * slopes)
                for drive, column, factor in moves
                for j, slopes in integrator.mixing.moved_by(column, u, k)
            ]
        factors = np.empty((len(moves), len(u), u.shape[2]))
        for out, (*_, factor) in zip(factors, moves, strict=True):
            np.multiply(factor, integrator.space.mass, out=out)
        pairs = np.array([move[:2] for move in moves], np.uint32).reshape(-1, 2)
        kept = np.ones((*u.shape[:2], 1)) if kept is None else kept
        self._run = u, k, kept, pairs, factors, 1 / integrator.steps_per_day
        self._carry = _carry(f=reaction_of(integrator.dynamics), scheme=integrator.scheme)

    def chunks(self, regions: slice, columns: int) -> list[slice]:
        size = REGISTER * max(_AT_ONCE // (self._integrator.days * max(columns, 1)), 1)
        starts = range(regions.start, regions.stop, size)
        return [slice(start, min(start + size, regions.stop)) for start in starts]

    def run(self, regions: slice, first: Array, drives: "Drives", outputs: Array) -> Array:
        """`outputs` @ du by day, as (outputs, days + 1, regions, columns).

        `first` is (regions, compartments, columns).
        """
        count, _, columns = first.shape
        changes = np.empty((len(outputs), self._integrator.days + 1, count, columns))
        changes[:, 0] = (outputs @ first).swapaxes(0, 1)
        which = np.arange(regions.start, regions.stop + REGISTER).clip(max=regions.stop - 1)
        du = padded(first)
        seeded = du.any(axis=(0, 1)).reshape(-1, REGISTER).any(axis=1)
        onsets = drives.steps[0].min(axis=0, initial=drives.v.shape[1]) * ~seeded
        places = which.astype(np.uint32), onsets.astype(np.uint32), drives.steps
        self._carry(*self._run, *places, drives.v, du, outputs, changes)
        return changes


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


@kernel
def _carry(
    u: Doubles,
    k: Doubles,
    kept: Doubles,
    pairs: Indices,
    factors: Doubles,
    dt: Value,
    regions: Indices,
    onsets: Indices,
    acting: Indices,
    v: Doubles,
    du: Doubles,
    outputs: Doubles,
    changes: Doubles,
    *,
    f: Reaction,
    scheme: Scheme,
) -> None:
    """Each of `pairs` is a drive and the input that it moves, by `factors` times its v.

    The slopes are found for a register of regions at once. An array may have one row for all.
    A register of columns is zero until its step in `onsets`.
    """
    compartments, per_day = range(f.count), u.size() // (changes.size(1) - 1)
    dk, whole = Scratch(f.inputs, REGISTER), Span(0, REGISTER)

    def begun(step: Value) -> Iterator[Value]:
        for b in loop(0, onsets.size()):
            with when(onsets[b] <= step):
                yield b

    def carry(parts: list[Tangent], step: Value, i: Value, lane: Value) -> None:
        r = regions[i]
        r_kept, i_v = r % kept.size(2), i % v.size()
        for b in begun(step):
            columns = Span(b * REGISTER, REGISTER)
            for j in f.varied:
                dk[j, whole] = 0.0
            for move in loop(0, pairs.size()):
                drive = pairs[move, 0]
                with when((acting[0, drive, b] <= step) & (step < acting[1, drive, b])):
                    change = factors[move, step, r] * v[i_v, step, drive, columns]
                    dk[pairs[move, 1], whole] += change
            block = [du[i, c, columns] for c in compartments]
            for part in parts:
                block = part.carried(lane, block, [dk[j, whole] for j in f.varied])
            for c in compartments:
                du[i, c, columns] = kept[step, c, r_kept] * block[c]

    def write(day: Value, i: Value) -> None:
        for output in loop(0, outputs.size()):
            for columns in spans(changes.size(3)):
                terms = (outputs[output, c] * du[i, c, columns] for c in compartments)
                changes[output, day, i, columns] = reduce(add, terms)

    for first in loop(0, du.size(), REGISTER):
        tile = [regions[first + lane] for lane in range(REGISTER)]
        rows = [r % k.size(1) for r in tile]
        for step in loop(0, u.size()):
            state = [joined([u[step, c, r] for r in tile]) for c in compartments]
            inputs, parts = {j: joined([k[step, r, j] for r in rows]) for j in f.used}, []
            for _ in range(scheme.parts):
                parts.append(Tangent(f, scheme, dt / scheme.parts, state, inputs))
                state = parts[-1].after
            for lane in loop(0, REGISTER):
                with when(first + lane < du.size()):
                    carry(parts, step, first + lane, lane)
                    with when(((step + 1) % per_day).equals(0)):
                        write((step + 1) // per_day, first + lane)
