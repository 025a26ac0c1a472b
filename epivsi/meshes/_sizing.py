"""How large cells should be, and which pieces of land are worth cells at all."""

from dataclasses import dataclass

import numpy as np
import shapely
from scipy.spatial import KDTree

from epivsi._types import Array

_CELLS_ACROSS_TYPICAL_REGION = 4
_CELLS_ACROSS_SMALL_REGION = 2.5
_CELLS_ACROSS_ISLAND = 1.5
_CELLS_ACROSS_DOMAIN = 20
# Cells grow by this much of the distance from a small region.
_GRADING = 0.45
# A region that needs cells this many times finer than the rest is too small to mesh.
_FINEST = 100
# Islets, lakes and exclaves narrower than _MINOR cells go, up to a share of the region's area;
# those narrower than _SPECK cells always go.
_MINOR, _MINOR_SHARE, _SPECK = 0.5, 0.05, 0.1


def default_size(shapes: Array) -> float:
    """About four cells across a typical region, and twenty or more across the domain."""
    areas = shapely.area(shapes)
    # Where a few vast regions hold most of the land, the median alone would be far too fine.
    typical = max(np.median(areas), areas.mean() / 4)
    size = min(
        np.sqrt(typical) / _CELLS_ACROSS_TYPICAL_REGION, np.sqrt(areas.sum()) / _CELLS_ACROSS_DOMAIN
    )
    return float(f"{size:.2g}")


def needed_sizes(shapes: Array) -> Array:
    """The largest cells that put nodes inside each region."""
    widths = np.sqrt(shapely.area(shapes))
    radii = shapely.length(shapely.maximum_inscribed_circle(shapes, widths / 50))
    return np.minimum(widths / _CELLS_ACROSS_SMALL_REGION, 1.25 * np.maximum(radii, _girth(shapes)))


def too_small(shapes: Array, size: float) -> Array:
    needed = needed_sizes(shapes)
    return needed < min(size, default_size(shapes), needed.max()) / _FINEST


def estimated_cells(shapes: Array, size: float) -> float:
    """The count of equilateral triangles; grading adds to it."""
    return float(shapely.area(shapes).sum()) / size / size / (3**0.5 / 4)


@dataclass(frozen=True)
class Faces:
    """The polygons to mesh, each one's region and cell size, and the areas of those left out."""

    polygons: Array
    regions: Array
    sizes: Array
    omitted: Array


def faces_to_mesh(shapes: Array, size: float) -> Faces:
    """Drop minor islands; give minor lakes and exclaves to the face beside them."""
    sizes, areas = np.minimum(size, needed_sizes(shapes)), shapely.area(shapes)
    pieces, owner = shapely.get_parts(shapes, return_index=True)
    minor = _minor(pieces, owner, sizes, areas)
    minor[_largest_of_each(shapely.area(pieces), owner)] = False
    minor[_only_contacts(pieces, owner, minor, _widths(pieces) < _SPECK * sizes[owner])] = False
    faces, owner = _enlarged(pieces[~minor], pieces[minor]), owner[~minor]

    lakes = _lakes(faces)
    lakes = lakes[_minor(lakes, owner[_hosts(lakes, faces)], sizes, areas)]
    faces = _enlarged(faces, lakes)
    widths = np.sqrt(shapely.area(faces)) / _CELLS_ACROSS_ISLAND
    omitted = shapely.area(np.concatenate([pieces[minor], lakes]))
    return Faces(faces, owner, np.minimum(sizes[owner], widths), omitted)


class SizeField:
    """The cell size wanted at a point: `size`, falling steadily towards each smaller face."""

    def __init__(self, faces: Faces, size: float) -> None:
        self._size = size
        fine = faces.sizes < size
        shores = shapely.segmentize(shapely.boundary(faces.polygons[fine]), faces.sizes[fine] / 2)
        points, face = shapely.get_coordinates(shores, return_index=True)
        sizes = faces.sizes[fine][face]
        # The nearest small face need not be the one that asks most, so each scale is searched.
        scale = np.floor(2 * np.log2(sizes / size))
        self._scales = [(KDTree(points[scale == s]), sizes[scale == s]) for s in np.unique(scale)]

    def __call__(self, points: Array) -> Array:
        wanted = np.full(len(points), self._size)
        for tree, sizes in self._scales:
            distance, nearest = tree.query(points, distance_upper_bound=self._size / _GRADING)
            wanted = np.minimum(wanted, sizes.take(nearest, mode="clip") + _GRADING * distance)
        return wanted


def _girth(shapes: Array) -> Array:
    """The radius of a disc; the width of a long strip."""
    return 2 * shapely.area(shapes) / shapely.length(shapes)


def _widths(pieces: Array) -> Array:
    return np.minimum(np.sqrt(shapely.area(pieces)), 4 * _girth(pieces))


def _only_contacts(pieces: Array, owner: Array, minor: Array, speck: Array) -> Array:
    """Minor pieces without which two regions would no longer be neighbours."""
    a, b, shared = _borders(pieces, pieces)
    a, b, shared = (x[(owner[a] < owner[b]) & ~speck[a] & ~speck[b]] for x in (a, b, shared))
    pair = owner[a] * len(pieces) + owner[b]
    lost = ~np.isin(pair, pair[~minor[a] & ~minor[b]])
    return np.array([a[lost], b[lost]])[:, _largest_of_each(shared[lost], pair[lost])]


def _minor(pieces: Array, owner: Array, sizes: Array, region_areas: Array) -> Array:
    areas = shapely.area(pieces)
    widths = _widths(pieces) / sizes[owner]
    order = np.lexsort((widths, owner))
    running = np.cumsum(areas[order])
    before = (running - areas[order])[np.searchsorted(owner[order], owner[order])]
    affordable = np.empty(len(pieces), dtype=bool)
    affordable[order] = running - before < _MINOR_SHARE * region_areas[owner[order]]
    return (widths < _SPECK) | ((widths < _MINOR) & affordable)


def _largest_of_each(areas: Array, owner: Array) -> Array:
    order = np.lexsort((-areas, owner))
    return order[np.unique(owner[order], return_index=True)[1]]


def _lakes(faces: Array) -> Array:
    """The holes in the land that hold no island."""
    land = shapely.get_parts(shapely.union_all(faces))
    holes = np.array([shapely.Polygon(ring) for piece in land for ring in piece.interiors], object)
    return np.delete(holes, shapely.STRtree(faces).query(holes, predicate="contains")[0])


def _borders(pieces: Array, faces: Array) -> tuple[Array, Array, Array]:
    """Each piece and face that share a border, and its length."""
    piece, face = shapely.STRtree(faces).query(pieces, predicate="touches")
    shared = shapely.length(shapely.intersection(pieces[piece], faces[face]))
    return piece[shared > 0], face[shared > 0], shared[shared > 0]


def _hosts(pieces: Array, faces: Array) -> Array:
    """The face with which each piece shares most border; -1 for an island."""
    piece, face, shared = _borders(pieces, faces)
    longest = _largest_of_each(shared, piece)
    hosts = np.full(len(pieces), -1)
    hosts[piece[longest]] = face[longest]
    return hosts


def _enlarged(faces: Array, pieces: Array) -> Array:
    """`faces`, joined by every piece that borders on one, directly or through other pieces."""
    faces = faces.copy()
    while np.any((hosts := _hosts(pieces, faces)) >= 0):
        for host in np.unique(hosts[hosts >= 0]):
            faces[host] = shapely.union_all([faces[host], *pieces[hosts == host]])
        pieces = pieces[hosts < 0]
    return faces
