"""Who meets whom: the weights W_ij of region j among the contacts of region i."""

from functools import lru_cache
from typing import Any, Protocol

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from epivsi._types import Array

# A group of regions counts as one where its radius is under this share of its distance.
_OPENING = 0.15
_ALL_PAIRS = 300  # regions, up to which a dense matrix is the faster
_NEAREST = 1.0  # km: a region that surrounds another may share its centre


class Contacts(Protocol):
    """The one interface through which the solver sees non-local movement."""

    away: Array
    """sum over j of W_ij."""

    def weights(self, power: float) -> tuple[Any, Any]:
        """W and dW/dpower. Each supports `@` and `.T`, and need not be stored as a matrix."""


class CommutingContacts:
    """W_ij = (commuters from i to j + those from j to i) / N_i, for i other than j."""

    def __init__(self, commuters: sparse.sparray, population: Array) -> None:
        self.commuters = sparse.csr_array(commuters)
        both = sparse.csr_array(self.commuters + self.commuters.T)
        both = both - sparse.diags_array(both.diagonal())
        # Nobody spends more than all of the day among strangers, however many drive in.
        present = np.maximum(population, both.sum(axis=1))
        self._matrix = sparse.csr_array(sparse.diags_array(1 / present) @ both)
        self.away = self._matrix.sum(axis=1)

    def weights(self, power: float) -> tuple[Any, Any]:
        return self._matrix, sparse.csr_array(self._matrix.shape)


class GravityContacts:
    """W_ij proportional to N_j / d_ij^power, with rows that add up to 1.

    Among many regions, far groups act through their centre of population (Barnes and Hut 1986),
    so that time and memory grow as regions * log(regions).
    """

    def __init__(self, centres: Array, population: Array) -> None:
        self.centres, self.away = centres, np.ones(len(centres))
        groups, seen = _groups(centres, population)
        persons = groups @ population
        self._means = sparse.csr_array(sparse.diags_array(1 / persons) @ (groups * population))
        self._seen, rows = seen, np.repeat(np.arange(len(centres)), np.diff(seen.indptr))
        apart = np.linalg.norm(centres[rows] - (self._means @ centres)[seen.indices], axis=1)
        self._rows, self._persons = rows, persons[seen.indices]
        self._log_distance = np.log(apart.clip(_NEAREST))
        self.weights = lru_cache(maxsize=2)(self._weights)

    def _weights(self, power: float) -> tuple[Any, Any]:
        def row_sums(values: Array) -> Array:
            return np.bincount(self._rows, values)[self._rows]

        w = self._persons * np.exp(-power * self._log_distance)
        w /= row_sums(w)
        slope = w * (row_sums(w * self._log_distance) - self._log_distance)
        pattern, shape = sparse.safely_cast_index_arrays(self._seen), self._seen.shape
        W, dW = (sparse.csr_array((data, *pattern), shape) for data in (w, slope))
        if len(self.centres) <= _ALL_PAIRS:
            return W.toarray(), dW.toarray()
        return _Product(W, self._means), _Product(dW, self._means)


class _Product:
    """left @ right, never multiplied out."""

    def __init__(self, left: Any, right: Any) -> None:
        self._left, self._right = left, right

    def __matmul__(self, block: Array) -> Array:
        return self._left @ (self._right @ block)

    @property
    def T(self) -> "_Product":
        return _Product(self._right.T, self._left.T)


def _groups(centres: Array, population: Array) -> tuple[sparse.csr_array, sparse.csr_array]:
    """Groups by regions, the single regions first; and regions by the groups that each sees."""
    count = len(centres)
    if count <= _ALL_PAIRS:
        return sparse.eye_array(count, format="csr"), sparse.csr_array(1 - np.eye(count))
    members = [np.array([j]) for j in range(count)]
    viewers: list[Array] = [np.zeros(0, int)] * count
    pending = [(KDTree(centres, leafsize=1).tree, np.arange(count))]
    while pending:
        node, near = pending.pop()
        inside = _indices(node)
        if not hasattr(node, "less"):
            for j in inside:
                viewers[j] = near[near != j]
            continue
        middle = np.average(centres[inside], axis=0, weights=population[inside])
        radius = np.linalg.norm(centres[inside] - middle, axis=1).max()
        far = _OPENING * np.linalg.norm(centres[near] - middle, axis=1) > radius
        members.append(inside)
        viewers.append(near[far])
        pending += [(node.less, near[~far]), (node.greater, near[~far])]
    return _rows_of(members, count), sparse.csr_array(_rows_of(viewers, count).T)


def _indices(node: Any) -> Array:
    if hasattr(node, "less"):
        return np.concatenate([_indices(node.less), _indices(node.greater)])
    return node.idx


def _rows_of(columns: list[Array], width: int) -> sparse.csr_array:
    starts = np.cumsum([0, *map(len, columns)])
    parts = np.ones(starts[-1]), np.concatenate(columns), starts
    return sparse.csr_array(parts, (len(columns), width))
