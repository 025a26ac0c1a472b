"""Rates scaled from some day on, in some regions."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from scipy import sparse

from epivsi._types import Array
from epivsi.solver import Dynamics, Points, Space


@dataclass(frozen=True)
class Scaling:
    """From day `start`, `rate` is multiplied by 1 + (factor - 1) * `where`, given by region."""

    rate: str
    factor: float
    start: float
    where: Array


class Scenario:
    """Collective. With `nodal`, nodes take the place of control points that are no regions."""

    def __init__(
        self,
        scalings: Sequence[Scaling],
        dynamics: Dynamics,
        space: Space,
        basis: sparse.csr_array,
        nodal: bool,
    ) -> None:
        self._to_nodes = basis if nodal else None
        self.basis = sparse.eye_array(basis.shape[0], format="csr") if nodal else basis
        self._parts = []
        for scaling in scalings:
            share = _shares(space, scaling.where) if nodal else scaling.where[: basis.shape[1]]
            factor = 1 + (scaling.factor - 1) * share
            self._parts.append((dynamics.inputs.index(scaling.rate), scaling.start, factor))

    def applied(self, source: Callable[[int], Array], t: Array) -> "_OnDemand":
        """The inputs, or their changes, of each step at the times t."""

        def at(step: int) -> Array:
            k = source(step).copy()
            if self._to_nodes is not None:
                k = (self._to_nodes @ k.reshape(len(k), -1)).reshape(-1, *k.shape[1:])
            for column, start, factor in self._parts:
                if t[step] > start:
                    k[:, column] = (k[:, column].T * factor).T
            return k

        return _OnDemand(at)


@dataclass(frozen=True)
class _OnDemand:
    at: Callable[[int], Array]

    def __getitem__(self, step: int) -> Array:
        return self.at(step)


def _shares(space: Space, where: Array) -> Array:
    """The part of each node's area, ghosts included, that lies in the chosen regions."""
    assert not isinstance(space, Points)
    shares = space.ghosted()
    shares.array[: space.owned] = where @ space.observation / space.mass
    shares.update()
    return shares.array.copy()
