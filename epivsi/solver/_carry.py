"""Blocks of changes carried through a linear recurrence, region by region, and back.

    du after a step = matrix[:, :compartments] @ du + matrix[:, compartments:] @ v[step]

`matrices` is (compartments, compartments + drives, regions, steps), and du is (regions,
compartments, whole registers of columns). A register of columns is zero until its step in `onsets`,
and `acting` has the steps at which each drive begins and ends in it.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import reduce
from operator import add
from typing import Any

from epivsi.solver._jit import kernel
from epivsi.solver._lanes import REGISTER, Value, loop, variables, when
from epivsi.solver._memory import Doubles, Indices, Span


def _dot(a: Sequence[Any], b: Sequence[Any]) -> Value:
    return reduce(add, (x * y for x, y in zip(a, b, strict=True)))


def _acting(acting: Indices, b: Any, step: Any) -> Iterator[Any]:
    for drive in loop(0, acting.size(1)):
        with when((acting[0, drive, b] <= step) & (step < acting[1, drive, b])):
            yield drive


def _forwards(
    arrays: tuple[Doubles, Indices, Indices, Doubles, Doubles],
    count: int,
    r: Any,
    keep: Callable[[Any, Span, list[Value]], None],
) -> None:
    """Region r's changes. `keep` gets the steps done and du, from each register's onset on."""
    (matrices, onsets, acting, v, du), compartments = arrays, range(count)
    for b in loop(0, onsets.size()):
        columns, own = Span(b * REGISTER, REGISTER), r % v.size()
        state = variables([du[r, c, columns] for c in compartments], REGISTER)
        keep(onsets[b], columns, list(state))
        for step in loop(onsets[b], matrices.size(3)):
            rows = ([matrices[c, j, r, step] for j in compartments] for c in compartments)
            for variable, value in zip(state, [_dot(row, state) for row in rows], strict=True):
                variable.set(value)
            for drive in _acting(acting, b, step):
                change = v[own, step, drive, columns]
                for c, variable in enumerate(state):
                    variable += matrices[c, drive + count, r, step] * change
            keep(step + 1, columns, list(state))


@kernel
def carry(
    matrices: Doubles,
    onsets: Indices,
    acting: Indices,
    v: Doubles,
    du: Doubles,
    outputs: Doubles,
    changes: Doubles,
    *,
    count: int,
) -> None:
    """changes, which are zero on entry, become outputs @ du: (outputs, regions, days, columns)."""
    per_day = matrices.size(3) // (changes.size(2) - 1)
    for r in loop(0, du.size()):

        def write(done: Any, columns: Span, state: list[Value], r: Any = r) -> None:
            with when((done % per_day).equals(0)):
                for o in loop(0, outputs.size()):
                    weights = [outputs[o, c] for c in range(count)]
                    changes[o, r, done // per_day, columns] = _dot(weights, state)

        _forwards((matrices, onsets, acting, v, du), count, r, write)


@kernel
def carry_back(
    matrices: Doubles,
    onsets: Indices,
    acting: Indices,
    v: Doubles,
    du: Doubles,
    outputs: Doubles,
    by_changes: Doubles,
    states: Doubles,
    by_du: Doubles,
    by_matrices: Doubles,
    *,
    count: int,
) -> None:
    """From a derivative by `carry`'s changes to those by its du and its matrices.

    Both are zero on entry. `states` is room for one region's du, before each step and after all.
    """
    steps, compartments = matrices.size(3), range(count)
    per_day = steps // (by_changes.size(2) - 1)

    def keep(done: Any, columns: Span, state: list[Value]) -> None:
        for c, value in enumerate(state):
            states[done, c, columns] = value

    def begun(step: Any) -> Iterator[tuple[Any, Span]]:
        for b in loop(0, onsets.size()):
            with when(onsets[b] <= step):
                yield b, Span(b * REGISTER, REGISTER)

    def observe(r: Any, done: Any) -> None:
        with when((done % per_day).equals(0)):
            for _, columns in begun(done):
                for o in loop(0, outputs.size()):
                    slope = by_changes[o, r, done // per_day, columns]
                    for c in compartments:
                        by_du[r, c, columns] += outputs[o, c] * slope

    for r in loop(0, du.size()):
        _forwards((matrices, onsets, acting, v, du), count, r, keep)
        for back in loop(0, steps):
            step = steps - 1 - back
            observe(r, step + 1)
            for drive in loop(0, acting.size(1)):
                sums = variables([0.0] * count, REGISTER)
                for b, columns in begun(step):
                    with when((acting[0, drive, b] <= step) & (step < acting[1, drive, b])):
                        for c, total in enumerate(sums):
                            total += by_du[r, c, columns] * v[r % v.size(), step, drive, columns]
                for c, total in enumerate(sums):
                    by_matrices[c, drive + count, r, step] = total.folded(1)
            for j in loop(0, count):
                sums = variables([0.0] * count, REGISTER)
                for _, columns in begun(step):
                    for c, total in enumerate(sums):
                        total += by_du[r, c, columns] * states[step, j, columns]
                for c, total in enumerate(sums):
                    by_matrices[c, j, r, step] = total.folded(1)
            for _, columns in begun(step):
                after = [by_du[r, c, columns] for c in compartments]
                for j in compartments:
                    by_du[r, j, columns] = _dot(
                        [matrices[c, j, r, step] for c in compartments], after
                    )
        observe(r, steps - steps)
