"""The time loop in Python, over any step and any contacts. It keeps each step's stage."""

from collections.abc import Iterator
from typing import Any

from epivsi._types import Array
from epivsi.solver._mixing import Mixing
from epivsi.solver._totals import RegionTotals


class StepLoop:
    """`kept` is a ring of states, by step. Every method is collective."""

    def __init__(
        self, step: Any, regions: RegionTotals, steps_per_day: int, mixing: Mixing | None
    ) -> None:
        self._step, self._regions, self._mixing = step, regions, mixing
        self._steps_per_day = steps_per_day

    def states(self, u: Array, k: Any, steps: range, kept: Array) -> Iterator[tuple[int, Array]]:
        """The number of steps done and the state, after each step."""
        for step in steps:
            stage, inputs = kept[step % len(kept)], k[step]
            if self._mixing:
                self._mixing.fill(u, inputs)
            self._step.begin(u, inputs, stage)
            u = self._step.finish(stage, inputs)
            yield step + 1, u

    def forward(self, u: Array, k: Any, steps: range, kept: Array, totals: Array | None) -> Array:
        """The state after the steps. It fills in this rank's `totals` of the days that they end."""
        state = u
        for done, state in self.states(u, k, steps, kept):
            day, within = divmod(done, self._steps_per_day)
            if within == 0 and totals is not None:
                self._regions.integrate(state, totals[day])
        return state

    def backward(
        self,
        first: Array,
        k: Array,
        steps: range,
        kept: Array,
        by_totals: Array,
        nu: Array,
        by_k: Array,
        prevalences: Array,
    ) -> None:
        """Take nu = M^-1 dJ/du back to the state `first`, over the steps that `kept` holds.

        It adds this rank's dJ/dk to `by_k`, and fills in the steps' `prevalences`.
        """
        for step in reversed(steps):
            day, within = divmod(step + 1, self._steps_per_day)
            if within == 0:
                self._regions.spread(by_totals[day], nu)
            u = first
            if step > steps.start:
                u = self._step.finish(kept[(step - 1) % len(kept)], k[step - 1])
            self._step.adjoint(u, kept[step % len(kept)], k[step], nu, by_k[step])
            if self._mixing:
                prevalences[step] = self._mixing.adjoint(u, k[step], nu, by_k[step])
