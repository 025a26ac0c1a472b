"""All the unknowns' priors as one, for the core's search."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from epivsi._types import Array
from epivsi.inverse._layout import Layout
from epivsi.inverse._unknowns import Curve, Field
from epivsi.inverse.priors._independent import Independent
from epivsi.inverse.priors._matern import Elliptic, Matern
from epivsi.solver.forms import Control

_WIDE = 10.0  # a Scalar's default SD, as a factor


@dataclass(frozen=True, eq=False)
class JointPrior:
    """One part for each of the `layout`'s controls. All is collective.

    Its value leaves out half the log determinant of its precision, and so does the curvature's.
    """

    layout: Layout
    parts: Sequence[Any]
    mean: Array
    flat = np.zeros(0, int)

    @classmethod
    def of(cls, layout: Layout) -> Self:
        centres = [np.broadcast_to(c.symbol.centre, c.dofs.size) for c in layout.controls]
        return cls(
            layout, list(map(_part, layout.controls)), layout.of_primal(np.concatenate(centres))
        )

    @cached_property
    def hyperparameters(self) -> Array:
        return np.concatenate([part.hyperparameters for part in self.parts])

    def at(self, hyperparameters: Array) -> Self:
        ends = np.cumsum([len(part.hyperparameters) for part in self.parts])
        pairs = zip(self.parts, np.split(hyperparameters, ends[:-1]), strict=True)
        return replace(self, parts=[part.at(own) for part, own in pairs])

    @property
    def penalty(self) -> float:
        return sum(part.penalty for part in self.parts)

    def evaluate(self, x: Array) -> tuple[float, Array]:
        gradient = self.apply((x - self.mean)[:, None])[:, 0]
        return self.penalty + float((x - self.mean) @ gradient) / 2, gradient

    def apply(self, block: Array) -> Array:
        return self.layout.of_dual(self.whiten_transposed(self.whiten(self.layout.local(block))))

    def draws(self, count: int, generator: np.random.Generator) -> Array:
        return self.layout.of_primal(self.colour(self.layout.noise(count, generator)))

    def colour(self, white: Array) -> Array:
        """T, where x = mean + T z: from the owned rows of a block to a primal one."""
        return self._each("colour", white, self.layout.owned_slices)

    def colour_transposed(self, dual: Array) -> Array:
        return self._each("colour_transposed", dual, self.layout.local_slices)

    def whiten(self, primal: Array) -> Array:
        return self._each("whiten", primal, self.layout.local_slices)

    def whiten_transposed(self, white: Array) -> Array:
        return self._each("whiten_transposed", white, self.layout.owned_slices)

    @cached_property
    def variances(self) -> Array:
        """Primal."""
        return np.repeat(
            [part.sd**2 for part in self.parts], [c.dofs.size for c in self.layout.controls]
        )

    def _each(self, method: str, block: Array, slices: Sequence[slice]) -> Array:
        pairs = zip(self.parts, slices, strict=True)
        results = [getattr(part, method)(block[rows]) for part, rows in pairs]
        return np.concatenate(results) if len(results) > 1 else results[0]


def _part(control: Control) -> Any:
    unknown, dofs = control.symbol, control.dofs
    if isinstance(unknown, Field):
        operator = Elliptic.on_mesh(unknown.function_space, dofs)
        return Matern.of(operator, unknown.sd, unknown.range, 1.0)
    if isinstance(unknown, Curve):
        typical = 1.0 if unknown.positive else abs(unknown.centre) or 1.0
        return Matern.of(Elliptic.on_knots(dofs), unknown.sd, unknown.range, typical)
    wide = np.log(_WIDE) if unknown.positive else _WIDE * max(abs(unknown.centre), 1.0)
    return Independent(dofs, unknown.sd or float(wide))
