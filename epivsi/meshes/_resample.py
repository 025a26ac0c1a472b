"""Redraw coasts and borders at the scale of the mesh.

Detail finer than a cell is removed, what remains is spread until no two lines are much closer
than a cell, and each region is given its area back. No step lets a vertex cross an edge, so
neighbours stay neighbours and no ring comes to cross itself.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from epivsi._types import Array
from epivsi.meshes._outline import Outline, in_boxes
from epivsi.meshes._sizing import Faces, SizeField
from epivsi.meshes._triangulation import cross

# Lengths, in local cell sizes.
_SHORTEST_EDGE = 0.55
_FLAT = 0.06
_CLEARANCE = 0.4
_SEARCH = 0.8
# Two things that each move less than half their distance cannot meet.
_SAFE_STEP = 0.45
_MOST_STEPS = 30
_AREA_TOLERANCE = 1e-6


def resample(faces: Faces, sizes: SizeField, areas: Array) -> Outline:
    """An outline of `faces` with edges of about the local size, whose regions have `areas`."""
    outline = Outline.of(faces.polygons)
    # Lines that lie close keep each other from being simplified until they have been spread.
    for flat in (_FLAT, 0.0):
        outline = _subdivided(_simplified(outline, sizes, flat), sizes)
        outline = _relaxed(outline, sizes, faces.regions, areas, _CLEARANCE)
    outline = _relaxed(outline, sizes, faces.regions, areas, 0.0)
    return _subdivided(outline, sizes)


def _simplified(outline: Outline, sizes: SizeField, flat: float) -> Outline:
    """Visvalingam's method: cut off the least corners first, many at a time."""
    size = sizes(outline.points)
    while len(corners := _removable(outline, size, flat)):
        outline, size = outline.without(corners), np.delete(size, corners)
    return outline


def _removable(outline: Outline, size: Array, flat: float) -> Array:
    """Corners, no two adjacent, that are too fine for the mesh and safe to cut off."""
    points, count = outline.points, len(outline.points)
    ends = np.vstack([outline.edges, outline.edges[:, ::-1]])
    ends = ends[np.bincount(ends[:, 0], minlength=count)[ends[:, 0]] == 2]
    ends = ends[np.argsort(ends[:, 0], kind="stable")]
    corners = np.column_stack([ends[::2, 1], ends[::2, 0], ends[1::2, 1]])
    a, tip, b = points[corners.T]
    twice_area = np.abs(cross(a - tip, b - tip))
    h = size[corners[:, 1]]
    fine = (np.minimum(_length(a - tip), _length(b - tip)) < _SHORTEST_EDGE * h) | (
        twice_area < flat * h * _length(b - a)
    )
    fine &= ~np.isin(outline.key(corners[:, 0], corners[:, 2]), outline.key(*outline.edges.T))
    corners, twice_area = corners[fine], twice_area[fine]
    free = _hold_no_vertex(points, corners)
    before, vertex, after = corners[free].T
    # Ties, as along a straight line, are broken in a scattered order, so many corners go at once.
    scatter = (vertex * (np.sqrt(5) - 1) / 2) % 1
    importance = np.round(twice_area[free] / size[vertex] ** 2, 9)
    rank = np.full(count, count)
    rank[vertex[np.lexsort((scatter, importance))]] = np.arange(len(vertex))
    least = (rank[vertex] < rank[before]) & (rank[vertex] < rank[after])
    _, distinct = np.unique(outline.key(before, after)[least], return_index=True)
    return vertex[least][distinct]


def _hold_no_vertex(points: Array, triangles: Array) -> Array:
    corners = points[triangles]
    triangle, vertex = in_boxes(points, corners.min(axis=1), corners.max(axis=1))
    other = (triangles[triangle] != vertex[:, None]).all(axis=1)
    triangle, vertex = triangle[other], vertex[other]
    rays = corners[triangle] - points[vertex, None]
    turns = cross(rays, np.roll(rays, 1, axis=1))
    slack = 1e-9 * (rays**2).sum(axis=(1, 2))[:, None]
    inside = (turns >= -slack).all(axis=1) | (turns <= slack).all(axis=1)
    return np.bincount(triangle[inside], minlength=len(triangles)) == 0


def _subdivided(outline: Outline, sizes: SizeField) -> Outline:
    while True:
        a, b = outline.points[outline.edges.T]
        pieces = np.floor(_length(b - a) / sizes((a + b) / 2) + 0.6)
        long = np.flatnonzero(pieces > 1)
        if len(long) == 0:
            return outline
        outline = outline.split(long, (pieces[long] // 2) / pieces[long])


def _relaxed(
    outline: Outline, sizes: SizeField, regions: Array, areas: Array, clearance: float
) -> Outline:
    """Move vertices until they clear other edges by `clearance` and the regions have `areas`."""
    points, size = outline.points, sizes(outline.points)
    region_of_side = regions[outline.face[outline.ring]]
    for _ in range(_MOST_STEPS):
        push, reach = _repulsion(points, outline.edges, size, clearance)
        push = _limited(push, reach)
        deficit = areas - outline.areas(points + push, region_of_side)
        if np.all(_length(push) < 0.01 * reach) and np.all(
            np.abs(deficit) < (0.01 if clearance else _AREA_TOLERANCE) * areas
        ):
            break
        growth = _area_step(outline, points + push, region_of_side, deficit, reach)
        points = points + _limited(push + growth, reach)
    return replace(outline, points=points)


def _repulsion(points: Array, edges: Array, size: Array, clearance: float) -> tuple[Array, Array]:
    """Each vertex's push away from nearby edges, and how far it may safely move."""
    ends = points[edges]
    margin = _SEARCH * size[edges].min(axis=1)
    edge, vertex = in_boxes(
        points, ends.min(axis=1) - margin[:, None], ends.max(axis=1) + margin[:, None]
    )
    other = (edges[edge] != vertex[:, None]).all(axis=1)
    edge, vertex = edge[other], vertex[other]
    a, along = ends[edge, 0], ends[edge, 1] - ends[edge, 0]
    t = np.clip(((points[vertex] - a) * along).sum(axis=1) / (along**2).sum(axis=1), 0, 1)
    away = points[vertex] - a - t[:, None] * along
    distance = np.maximum(_length(away), 1e-12 * size[vertex])
    wanted = clearance * np.minimum(size[vertex], margin[edge] / _SEARCH)
    force = away * (0.3 * np.maximum(wanted / distance - 1, 0))[:, None]

    # Anything not found is at least a margin away.
    room, push = np.full(len(points), margin.max()), np.zeros_like(points)
    np.minimum.at(room, edges, margin[:, None])
    for moved, share in ((vertex, np.ones_like(t)), (edges[edge, 0], t - 1), (edges[edge, 1], -t)):
        np.minimum.at(room, moved, distance)
        np.add.at(push, moved, share[:, None] * force)
    return push, _SAFE_STEP * np.minimum(room, _SEARCH * size / 2)


def _area_step(
    outline: Outline, points: Array, region_of_side: Array, deficit: Array, mobility: Array
) -> Array:
    """The least movement, weighted by `mobility`, that makes up each `deficit` to first order."""
    side = points[outline.end] - points[outline.start]
    outward = np.tile(np.column_stack([side[:, 1], -side[:, 0]]) / 2, (2, 1))
    columns = 2 * np.concatenate([outline.start, outline.end])[:, None] + [0, 1]
    rows = np.repeat(np.tile(region_of_side, 2), 2)
    gradient = sparse.csr_array((outward.ravel(), (rows, columns.ravel())))
    directions = sparse.diags_array(np.repeat(mobility, 2)) @ gradient.T
    return (directions @ spsolve((gradient @ directions).tocsc(), deficit)).reshape(-1, 2)


def _limited(steps: Array, reach: Array) -> Array:
    return steps * (reach / np.maximum(_length(steps), reach))[:, None]


def _length(vectors: Array) -> Array:
    return np.hypot(vectors[:, 0], vectors[:, 1])
