"""Degrees of freedom across ranks.

A *primal* array, such as a field, has each ghost equal to its owner. A *dual* array, such as a
residual, is the sum of the ranks' parts. A matrix assembled over a rank's own cells maps primal to
dual, and so does its transpose, so only a solve has to communicate.
"""

from functools import cached_property
from typing import Any

import numpy as np
from dolfinx import la

from epivsi._types import Array


class Dofs:
    """Those of a function space. The first `owned` of a rank's `size` are its own."""

    def __init__(self, space: Any) -> None:
        self.comm, self._space = space.mesh.comm, space
        self._map, self._width = space.dofmap.index_map, space.dofmap.index_map_bs
        self.owned = self._map.size_local * self._width
        self.size = self.owned + self._map.num_ghosts * self._width
        self.total = self._map.size_global * self._width

    @cached_property
    def numbers(self) -> Array:
        """The global number of each local one."""
        nodes = np.append(np.arange(*self._map.local_range), self._map.ghosts)
        return (nodes[:, None] * self._width + np.arange(self._width)).ravel()

    @cached_property
    def coordinates(self) -> Array:
        return self._space.tabulate_dof_coordinates()[:, : self._space.mesh.geometry.dim]

    @cached_property
    def places(self) -> Array:
        """Collective: each one's place in an order by coordinates, whatever the partition."""
        points = np.concatenate(self.comm.allgather(self.coordinates[: self.owned]))
        # Rounded, since cells that share a node need not agree on its last digits.
        keys = np.round((points - points.min(axis=0)) / np.ptp(points) * (np.pi * 1e8))
        return np.argsort(np.lexsort(keys.T))[self.numbers]

    def whole(self, owned: Array) -> Array:
        """Collective: all ranks' own values, in the order of `places`."""
        whole = np.zeros((self.total, *owned.shape[1:]))
        whole[self.places[: self.owned]] = owned[: self.owned]
        return self.comm.allreduce(whole) if self.comm.size > 1 else whole

    def summed(self, dual: Array) -> Array:
        """Collective: the owned rows of the sum."""
        if self.comm.size == 1:
            return dual
        vector = self._vector(dual)
        vector.array[:] = dual.ravel()
        vector.scatter_reverse(la.InsertMode.add)
        return vector.array.reshape(dual.shape)[: self.owned].copy()

    def spread(self, owned: Array) -> Array:
        """Collective: the primal array with these owned rows."""
        if self.comm.size == 1:
            return owned
        vector = self._vector(owned)
        vector.array[: owned.size] = owned.ravel()
        vector.scatter_forward()
        return vector.array.reshape(self.size, *owned.shape[1:]).copy()

    def largest(self, values: Array) -> float:
        """Collective: the greatest magnitude, or NaN."""
        mine = np.abs(values).max(initial=0.0)
        return float(mine if self.comm.size == 1 else np.max(self.comm.allgather(mine)))

    def _vector(self, like: Array) -> Any:
        columns = int(np.prod(like.shape[1:]))
        return self._single if columns == 1 else la.vector(self._map, self._width * columns)

    @cached_property
    def _single(self) -> Any:
        return la.vector(self._map, self._width)


class SharedDofs(Dofs):
    """A few numbers at `coordinates` on a line, which rank 0 owns and every rank holds."""

    def __init__(self, comm: Any, coordinates: Array) -> None:
        self.comm, self.coordinates = comm, np.reshape(coordinates, (-1, 1))
        self.size = self.total = len(coordinates)
        self.owned = self.size if comm.rank == 0 else 0
        self.numbers = self.places = np.arange(self.size)

    def summed(self, dual: Array) -> Array:
        return self.comm.allreduce(dual)[: self.owned]

    def spread(self, owned: Array) -> Array:
        return self.comm.bcast(owned)
