"""Coasts and borders as one planar graph, whose vertices neighbouring faces share."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import shapely

from epivsi._types import Array
from epivsi.meshes._triangulation import cross


@dataclass(frozen=True, eq=False)
class Outline:
    """Rings of indices into `points`, laid end to end, each with its face on the left.

    `start[i]` is where side i starts and `ring[i]` its ring. `face` gives each ring's polygon;
    a polygon's shell comes before its holes.
    """

    points: Array
    start: Array
    ring: Array
    face: Array

    @classmethod
    def of(cls, polygons: Array) -> "Outline":
        rings, face = shapely.get_rings(shapely.orient_polygons(polygons), return_index=True)
        xy, ring = shapely.get_coordinates(rings, return_index=True)
        points, vertex = np.unique(xy[:, 0] + 1j * xy[:, 1], return_inverse=True)
        proper = (ring[:-1] == ring[1:]) & (vertex[:-1] != vertex[1:])
        points = np.column_stack([points.real, points.imag])
        return cls(points, vertex[:-1][proper], ring[:-1][proper], face)

    @cached_property
    def end(self) -> Array:
        """Where each side ends."""
        following = np.arange(1, len(self.ring) + 1)
        last = np.flatnonzero(np.diff(self.ring, append=-1))
        following[last] = np.append(0, last[:-1] + 1)
        return self.start[following]

    @cached_property
    def _unique_sides(self) -> tuple[Array, Array]:
        return np.unique(self.key(self.start, self.end), return_inverse=True)

    @cached_property
    def edges(self) -> Array:
        """Vertex pairs, lower index first. A border is two sides but one edge."""
        return np.column_stack(np.divmod(self._unique_sides[0], len(self.points)))

    @property
    def edge_of_side(self) -> Array:
        return self._unique_sides[1]

    def key(self, a: Array, b: Array) -> Array:
        """One number for the edge between vertices `a` and `b`, in either direction."""
        return np.minimum(a, b) * len(self.points) + np.maximum(a, b)

    def areas(self, points: Array, label_of_side: Array) -> Array:
        """The area under each label, were the vertices at `points`."""
        return np.bincount(label_of_side, cross(points[self.start], points[self.end])) / 2

    def without(self, vertices: Array) -> "Outline":
        kept = np.ones(len(self.points), dtype=bool)
        kept[vertices] = False
        sides = kept[self.start]
        start = (np.cumsum(kept) - 1)[self.start[sides]]
        return Outline(self.points[kept], start, self.ring[sides], self.face)

    def split(self, edges: Array, fractions: Array) -> "Outline":
        """Put a vertex on each of `edges`, that fraction of the way along."""
        a, b = self.points[self.edges[edges].T]
        vertex = np.full(len(self.edges), -1)
        vertex[edges] = len(self.points) + np.arange(len(edges))
        sides = np.flatnonzero(vertex[self.edge_of_side] >= 0)
        return replace(
            self,
            points=np.vstack([self.points, a + fractions[:, None] * (b - a)]),
            start=np.insert(self.start, sides + 1, vertex[self.edge_of_side[sides]]),
            ring=np.insert(self.ring, sides + 1, self.ring[sides]),
        )


def in_boxes(points: Array, lower: Array, upper: Array) -> tuple[Array, Array]:
    """Every pair (box, point) in which the point lies in the box."""
    box, point = shapely.STRtree(shapely.points(points)).query(shapely.box(*lower.T, *upper.T))
    return box, point
