"""Where each unknown is: in the search's vector x, and in a rank's share of it.

The search's few vectors are whole on every rank, in an order that does not depend on the
partition. Blocks, such as sensitivities and the posterior's low-rank factor, have only a rank's
own rows, or those and its ghosts.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from epivsi._types import Array
from epivsi.inverse._unknowns import Curve, Field, Unknown
from epivsi.solver.forms import Control, Controls, Dofs, SharedDofs, TimeGrid

_CURVE_PIECES = 40


class Layout:
    def __init__(self, unknowns: Sequence[Unknown], duration: float) -> None:
        """Collective. A `Curve` has knots from 0 to `duration`."""
        self.comm, self.duration = unknowns[0].mesh.comm, duration
        self.knots = TimeGrid(duration, _CURVE_PIECES)
        self.controls = Controls([self._control(unknown) for unknown in unknowns])
        self.unknowns: list[Any] = [control.symbol for control in self.controls]
        dofs = [control.dofs for control in self.controls]
        self.slices, self.local_slices, self.owned_slices = (
            _slices([getattr(each, count) for each in dofs]) for count in ("total", "size", "owned")
        )
        self.size = self.slices[-1].stop
        places = [part.start + each.places for part, each in zip(self.slices, dofs, strict=True)]
        self._places = np.concatenate(places)
        self._mine = np.concatenate([np.arange(each.size) < each.owned for each in dofs])
        self.shares = 1.0 * self._mine  # times a primal array, they make a dual one

    def local(self, x: Array) -> Array:
        """Primal, of a vector or a block."""
        return x[self._places]

    def owned(self, x: Array) -> Array:
        return x[self._places[self._mine]]

    def of_dual(self, dual: Array) -> Array:
        whole = np.zeros((self.size, *dual.shape[1:]))
        whole[self._places] = dual
        return self.summed(whole)

    def of_primal(self, primal: Array) -> Array:
        return self.of_owned(primal[self._mine])

    def of_owned(self, owned: Array) -> Array:
        whole = np.zeros((self.size, *owned.shape[1:]))
        whole[self._places[self._mine]] = owned
        return self.summed(whole)

    def coordinates(self) -> Array:
        """Collective: of the fields' nodes, in the order of x."""
        fields = [control.dofs for control in self.controls if control.is_field]
        empty = np.zeros((0, self.unknowns[0].mesh.geometry.dim))
        return np.vstack([empty, *(dofs.whole(dofs.coordinates) for dofs in fields)])

    def noise(self, count: int, generator: np.random.Generator) -> Array:
        """The owned rows of a block of white noise, which is the same on any number of ranks."""
        noise = np.empty((count, self._mine.sum()))
        for row in noise:
            row[:] = self.owned(generator.standard_normal(self.size))
        return noise.T

    def summed(self, array: Array) -> Array:
        """Collective: over the ranks."""
        if self.comm.size == 1:
            return array
        total = np.empty(array.shape)
        self.comm.Allreduce(np.ascontiguousarray(array), total)
        return total

    def orthonormalised(self, owned: Array) -> tuple[Array, Array]:
        """Collective: Q and R of a block whose rows lie on several ranks (Demmel et al. 2012)."""
        Q, R = np.linalg.qr(owned)
        if self.comm.size == 1:
            return Q, R
        factors = self.comm.allgather(R)
        mixing, R = np.linalg.qr(np.vstack(factors))
        return Q @ mixing[_slices(list(map(len, factors)))[self.comm.rank]], R

    def _control(self, unknown: Unknown) -> Control:
        if isinstance(unknown, Field):
            return Control(unknown, Dofs(unknown.function_space))
        knots = self.knots if isinstance(unknown, Curve) else TimeGrid()
        return Control(unknown, SharedDofs(self.comm, knots.times), knots, unknown.positive)


def _slices(lengths: Sequence[int]) -> list[slice]:
    return [slice(int(start), int(stop)) for start, stop in pairwise(np.cumsum([0, *lengths]))]
