"""Who meets whom: the weights W_ij of region j among the contacts of region i."""

from functools import lru_cache
from typing import Any, Protocol

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from epivsi._types import Array
from epivsi.solver._lanes import REGISTER
from epivsi.solver._shapes import doubles, require_shape
from epivsi.solver._tiled import Pattern, Tiled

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
        population = doubles("population", population, regions=None)
        require_shape("commuters", commuters, homes=len(population), workplaces=len(population))
        self.commuters = sparse.csr_array(commuters)
        both = sparse.csr_array(self.commuters + self.commuters.T)
        both = both - sparse.diags_array(both.diagonal())
        # Nobody spends more than all of the day among strangers, however many drive in.
        present = np.maximum(population, both.sum(axis=1))
        self._matrix = sparse.csr_array(sparse.diags_array(1 / present) @ both)
        self.away, self._slopes = self._matrix.sum(axis=1), sparse.csr_array(self._matrix.shape)

    def weights(self, power: float) -> tuple[Any, Any]:
        return self._matrix, self._slopes


class GravityContacts:
    """W_ij proportional to N_j / d_ij^power, with rows that add up to 1.

    Among many regions, far groups act through their centre of population (Barnes and Hut 1986),
    so that time and memory grow as regions * log(regions).
    """

    def __init__(self, centres: Array, population: Array) -> None:
        population = doubles("population", population, regions=None)
        centres = doubles("centres", centres, regions=len(population), coordinates=None)
        self.centres, self.away = centres, np.ones(len(centres))
        tiles, groups, seen = _groups(centres, population)
        persons = groups @ population
        means = sparse.csr_array(sparse.diags_array(1 / persons) @ (groups * population))
        self._pattern, self._counts = Pattern(tiles, seen, means), np.diff(seen.indptr)
        viewers, group = tiles.repeat(self._counts, axis=0), seen.indices[:, None]
        apart = np.linalg.norm(centres[viewers] - (means @ centres)[group], axis=2)
        self._persons = persons[group] * (viewers != group)
        self._log_distance = np.log(apart.clip(_NEAREST))
        self.weights = lru_cache(maxsize=2)(self._weights)

    def _weights(self, power: float) -> tuple[Any, Any]:
        def row_sums(values: Array) -> Array:
            return np.add.reduceat(values, self._pattern.starts[:-1]).repeat(self._counts, axis=0)

        w = self._persons * np.exp(-power * self._log_distance)
        w /= row_sums(w)
        slope = w * (row_sums(w * self._log_distance) - self._log_distance)
        matrices = Tiled(self._pattern, w), Tiled(self._pattern, slope)
        if len(self.centres) <= _ALL_PAIRS:
            return matrices[0].toarray(), matrices[1].toarray()
        return matrices


def _groups(centres: Array, population: Array) -> tuple[Array, sparse.csr_array, sparse.csr_array]:
    """Tiles of neighbouring regions; groups by regions; and tiles by the groups that each sees.

    The first groups are the single regions. The last tile is filled up with its last region.
    """
    count, tree = len(centres), KDTree(centres, leafsize=1).tree
    tiles = np.pad(_indices(tree), (0, -count % REGISTER), "edge").reshape(-1, REGISTER)
    opening, everyone = _OPENING * (count > _ALL_PAIRS), np.arange(len(tiles))
    members, viewers = list(np.arange(count)[:, None]), [everyone] * count
    pending = [(tree, everyone)]
    while pending:
        node, near = pending.pop()
        inside = _indices(node)
        if not hasattr(node, "less"):
            for j in inside:
                viewers[j] = near
            continue
        middle = np.average(centres[inside], axis=0, weights=population[inside])
        radius = np.linalg.norm(centres[inside] - middle, axis=1).max()
        far = opening * np.linalg.norm(centres[tiles[near]] - middle, axis=2).min(axis=1) > radius
        if far.any():
            members.append(inside)
            viewers.append(near[far])
        pending += [(node.less, near[~far]), (node.greater, near[~far])]
    return tiles, _rows_of(members, count), sparse.csr_array(_rows_of(viewers, len(tiles)).T)


def _indices(node: Any) -> Array:
    if hasattr(node, "less"):
        return np.concatenate([_indices(node.less), _indices(node.greater)])
    return node.idx


def _rows_of(columns: list[Array], width: int) -> sparse.csr_array:
    starts = np.cumsum([0, *map(len, columns)])
    parts = np.ones(starts[-1]), np.concatenate(columns), starts
    return sparse.csr_array(parts, (len(columns), width))
