"""The diagonal of a sparse matrix's inverse, by Takahashi's recurrence on a nested dissection.

Each rank eliminates the unknowns that it shares with no other. The small system that remains for
the shared ones is summed over the ranks and inverted.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from epivsi._types import Array
from epivsi.solver.forms import Dofs

_LEAF = 48  # unknowns: on fewer, Python's overhead outweighs the dense algebra


class _Front(NamedTuple):
    """`own` was eliminated: x[own] = inverse @ right[own] - coupling @ x[border]."""

    own: Array
    border: Array
    inverse: Array
    coupling: Array
    children: list[tuple["_Front", Array]]


def inverse_diagonal(matrix: sparse.csr_array, dofs: Dofs) -> Array:
    """Collective: primal, for a symmetric matrix over each rank's own cells. It may be complex."""
    shared = dofs.spread(dofs.summed(np.ones(dofs.size))) > 1
    dissection, outer = _Dissection(matrix, dofs.coordinates), np.flatnonzero(shared)
    front, update = dissection.eliminated(np.flatnonzero(~shared))
    interface = np.unique(np.concatenate(dofs.comm.allgather(dofs.numbers[outer])))
    at, near = (np.searchsorted(interface, dofs.numbers[some]) for some in (outer, front.border))
    remainder = np.zeros((len(interface),) * 2, matrix.dtype)
    remainder[np.ix_(at, at)] = matrix[outer][:, outer].toarray()
    remainder[np.ix_(near, near)] += update
    inverse, diagonal = (
        np.linalg.inv(dofs.comm.allreduce(remainder)),
        np.zeros(dofs.size, matrix.dtype),
    )
    diagonal[outer] = np.diag(inverse)[at]
    _fill(front, inverse[np.ix_(near, near)], diagonal)
    return diagonal


class _Dissection:
    def __init__(self, matrix: sparse.csr_array, coordinates: Array) -> None:
        size, counts = matrix.shape[0], np.diff(matrix.indptr)
        filled = np.arange(counts.max(initial=0)) < counts[:, None]
        # Rows are padded with an extra unknown, which counts as eliminated.
        self._neighbours = np.full(filled.shape, size)
        self._entries = np.zeros(filled.shape, matrix.dtype)
        self._neighbours[filled], self._entries[filled] = matrix.indices, matrix.data
        self._coordinates, self._place = coordinates, np.zeros(size + 1, int)
        self._remains, self._marked = np.arange(size + 1) < size, np.zeros(size + 1, bool)

    def eliminated(self, nodes: Array) -> tuple[_Front, Array]:
        """The front, and what their elimination adds to the matrix on its border."""
        own, halves = (nodes, []) if len(nodes) <= _LEAF else self._cut(nodes)
        below = [self.eliminated(half) for half in halves]
        neighbours = self._neighbours[own]
        rows, columns = np.nonzero(self._remains[neighbours])
        self._remains[own] = False
        near = np.concatenate([neighbours.ravel(), *(child.border for child, _ in below)])
        border, count = np.unique(near[self._remains[near]]), len(own)
        self._place[np.append(own, border)] = np.arange(size := count + len(border))
        dense = np.zeros((size, size), self._entries.dtype)
        dense[rows, self._place[neighbours[rows, columns]]] = self._entries[own[rows], columns]
        children = [(child, self._place[child.border]) for child, _ in below]
        for (_, at), (_, update) in zip(children, below, strict=True):
            dense[at[:, None], at] += update
        inverse = np.linalg.inv(dense[:count, :count])
        coupling = inverse @ dense[:count, count:]
        update = dense[count:, count:] - dense[:count, count:].T @ coupling
        kept = inverse if children else np.diag(inverse).copy()
        return _Front(own, border, kept, coupling, children), update

    def _cut(self, nodes: Array) -> tuple[Array, list[Array]]:
        """A separator across the longest side, and the two halves."""
        points = self._coordinates[nodes]
        order = np.argsort(points[:, np.ptp(points, axis=0).argmax()], kind="stable")
        left, right = nodes[order[: len(nodes) // 2]], nodes[order[len(nodes) // 2 :]]
        self._marked[right] = True
        touches = self._marked[self._neighbours[left]].any(axis=1)
        self._marked[right] = False
        return left[touches], [left[~touches], right]


def _fill(front: _Front, on_border: Array, diagonal: Array) -> None:
    """Given the inverse's block on the front's border."""
    across = -front.coupling @ on_border
    if not front.children:
        diagonal[front.own] = front.inverse - np.sum(across * front.coupling, axis=1)
        return
    own = front.inverse - across @ front.coupling.T
    diagonal[front.own] = np.diag(own)
    whole = np.vstack([np.hstack([own, across]), np.hstack([across.T, on_border])])
    for child, at in front.children:
        _fill(child, whole[at[:, None], at], diagonal)
