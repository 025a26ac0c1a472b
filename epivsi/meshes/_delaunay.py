"""Mend the edges along which diffusion would run uphill.

The stiffness entry of an edge is positive when the angles opposite it sum to more than 180
degrees (on a coast, when the one angle is obtuse). Such an edge is flipped, or split if it is
a border or a coast. With none left the stiffness is an M-matrix, and densities stay non-negative.
"""

import numpy as np

from epivsi._types import Array
from epivsi.meshes._triangulation import Triangulation

_MOST_ROUNDS = 30


def conforming_delaunay(mesh: Triangulation) -> Triangulation:
    for _ in range(_MOST_ROUNDS):
        if not mesh.uphill.any():
            break
        mesh = _mended(mesh)
    return mesh


def _mended(mesh: Triangulation) -> Triangulation:
    """One round, on edges of which no two share a cell."""
    edges, edge_of_corner = mesh.edges
    cell = np.flatnonzero(mesh.uphill[edge_of_corner].any(axis=1))
    corner = mesh.couplings[edge_of_corner[cell]].argmin(axis=1)
    edge = edge_of_corner[cell, corner]
    cells_at_edge = np.bincount(edge_of_corner.ravel())
    agreed = np.bincount(edge, minlength=len(edges))[edge] == cells_at_edge[edge]
    order = np.flatnonzero(agreed)[np.argsort(edge[agreed], kind="stable")]
    cell, corner, edge = cell[order], corner[order], edge[order]
    apex, a, b = (mesh.cells[cell, (corner + i) % 3] for i in range(3))

    # On a coast a cell is its own twin.
    twin = np.searchsorted(edge, edge) + np.searchsorted(edge, edge, "right") - 1
    twin -= np.arange(len(edge))
    tags = mesh.tags[cell]
    flip = (cell[twin] != cell) & (tags[twin] == tags)
    flipped = np.column_stack([apex, a, apex[twin]])[flip]

    widest = mesh.angles[cell, corner]
    cutter = np.where(widest >= widest[twin], apex, apex[twin])
    _, first, new = np.unique(edge[~flip], return_index=True, return_inverse=True)
    cuts = _feet(*(mesh.points[nodes[~flip][first]] for nodes in (cutter, a, b)))
    apex, a, b, new = apex[~flip], a[~flip], b[~flip], new + len(mesh.points)
    halves = np.column_stack([apex, a, new]), np.column_stack([apex, new, b])
    return Triangulation(
        np.vstack([mesh.points, cuts]),
        np.vstack([np.delete(mesh.cells, cell, axis=0), flipped, *halves]),
        np.concatenate([np.delete(mesh.tags, cell), tags[flip], tags[~flip], tags[~flip]]),
    )


def _feet(apex: Array, a: Array, b: Array) -> Array:
    """The foot of each altitude. Any other point starts endless splitting towards a cape's tip."""
    t = ((apex - a) * (b - a)).sum(axis=1) / ((b - a) ** 2).sum(axis=1)
    return a + t[:, None] * (b - a)
