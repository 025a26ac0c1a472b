"""A whole mesh as plain arrays, the same on every rank."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import shapely
from scipy import sparse

from epivsi._types import Array

ROUND_OFF = 1e-9


def cross(a: Array, b: Array) -> Array:
    """Twice the signed area of the triangles spanned by the plane vectors `a` and `b`."""
    return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]


def indicator(labels: Array, count: int) -> sparse.csr_array:
    """The matrix with a one at (i, labels[i])."""
    rows = np.arange(len(labels) + 1)
    return sparse.csr_array((np.ones(len(labels)), labels, rows), shape=(len(labels), count))


@dataclass(frozen=True, eq=False)
class Triangulation:
    """`points` (nodes, 2), counter-clockwise `cells` (cells, 3) and each cell's region index."""

    points: Array
    cells: Array
    tags: Array

    @classmethod
    def tidied(cls, points: Array, cells: Array, tags: Array) -> "Triangulation":
        """Without unused points; a mirror-image region is turned counter-clockwise."""
        used, renumbered = np.unique(cells, return_inverse=True)
        raw = cls(points[used], renumbered.reshape(-1, 3), tags.astype(np.int32))
        cells = np.where(raw.areas[:, None] < 0, raw.cells[:, ::-1], raw.cells)
        return cls(raw.points, cells.astype(np.int64), raw.tags)

    @cached_property
    def areas(self) -> Array:
        """Signed cell areas."""
        a, b, c = self.points[self.cells.T]
        return cross(b - a, c - a) / 2

    @cached_property
    def region_areas(self) -> Array:
        return np.bincount(self.tags, self.areas)

    @cached_property
    def shares(self) -> sparse.csr_array:
        """Nodes x regions: the fraction of each hat function's integral that lies in a region."""
        where = (self.cells.ravel(), np.repeat(self.tags, 3))
        parts = sparse.csr_array((np.repeat(self.areas, 3), where))
        return sparse.csr_array(sparse.diags_array(1 / parts.sum(axis=1)) @ parts)

    @cached_property
    def neighbours(self) -> sparse.csr_array:
        """Regions x regions: non-zero where two share a node, and on the diagonal."""
        return sparse.csr_array(self.shares.T @ self.shares)

    @cached_property
    def edges(self) -> tuple[Array, Array]:
        """Node pairs (edges, 2), and for each cell (cells, 3) the edge opposite each corner."""
        pairs = np.sort(self.cells[:, [[1, 2], [2, 0], [0, 1]]], axis=2)
        keys, index = np.unique(pairs @ [len(self.points), 1], return_inverse=True)
        return np.column_stack(np.divmod(keys, len(self.points))), index.reshape(-1, 3)

    @cached_property
    def angles(self) -> Array:
        """The angle at each corner (cells, 3), in radians."""
        corners = self.points[self.cells]
        ahead, behind = (np.roll(corners, shift, axis=1) - corners for shift in (-1, 1))
        return np.arctan2(cross(ahead, behind), (ahead * behind).sum(axis=2))

    @cached_property
    def couplings(self) -> Array:
        """Minus the stiffness matrix's entry for each edge."""
        return np.bincount(self.edges[1].ravel(), 0.5 / np.tan(self.angles).ravel())

    @cached_property
    def uphill(self) -> Array:
        """Which edges have a positive stiffness entry."""
        return self.couplings < -ROUND_OFF

    def cells_by_region(self) -> list[Array]:
        order = np.argsort(self.tags, kind="stable")
        return np.split(order, np.cumsum(np.bincount(self.tags))[:-1])

    def outlines(self) -> list[object]:
        """Each region's polygon."""
        triangles = shapely.polygons(self.points[self.cells])
        return [shapely.union_all(triangles[cells]) for cells in self.cells_by_region()]

    def with_own_nodes(self) -> "Triangulation":
        """Split the largest cell of any region all of whose nodes are shared with neighbours.

        A node of its own lets a field take any total there, whatever the neighbours' totals.
        """
        own = self.shares[np.diff(self.shares.indptr) == 1].indices
        lacking = np.setdiff1d(self.tags, own)
        if len(lacking) == 0:
            return self
        split = [np.argmax(self.areas * (self.tags == region)) for region in lacking]
        corners = self.cells[split]
        centres = len(self.points) + np.arange(len(split))
        fans = [np.column_stack([corners[:, i - 1], corners[:, i], centres]) for i in range(3)]
        return Triangulation(
            np.vstack([self.points, self.points[corners].mean(axis=1)]),
            np.vstack([np.delete(self.cells, split, axis=0), *fans]),
            np.concatenate([np.delete(self.tags, split), np.tile(self.tags[split], 3)]),
        )
