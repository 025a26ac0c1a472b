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
    return float(shapely.area(shapes).sum() / size / size / (np.sqrt(3) / 4))


@dataclass(frozen=True)
class Faces:
    """The polygons to mesh, each one's region and cell size, and the areas of those left out."""

    polygons: Array
    regions: Array
    sizes: Array
    omitted: Array


def faces_to_mesh(shapes: Array, size: float) -> Faces:
    """Drop minor islands; give minor lakes and exclaves to the region around them."""
    sizes = np.minimum(size, needed_sizes(shapes))
    parts, owner = shapely.get_parts(shapes, return_index=True)
    minor = _minor(parts, owner, sizes, shapely.area(shapes))
    minor[_largest_of_each(shapely.area(parts), owner)] = False
    omitted = shapely.area(parts[minor])
    parts, owner = parts[~minor], owner[~minor]

    # An exclave that was dropped is now a hole, like a lake.
    land = shapely.get_parts(shapely.union_all(parts))
    holes = shapely.polygons(
        [ring for piece in land for ring in piece.interiors] or np.empty(0, object)
    )
    tree = shapely.STRtree(parts)
    holes = np.delete(holes, tree.query(holes, predicate="contains")[0])
    hosts = np.array([_longest_border(hole, parts, tree) for hole in holes], dtype=int)
    filled = _minor(holes, owner[hosts], sizes, shapely.area(shapes))
    for host in np.unique(hosts[filled]):
        parts[host] = shapely.union_all([parts[host], *holes[filled & (hosts == host)]])

    widths = np.sqrt(shapely.area(parts)) / _CELLS_ACROSS_ISLAND
    return Faces(parts, owner, np.minimum(sizes[owner], widths), omitted)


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


def _minor(pieces: Array, owner: Array, sizes: Array, region_areas: Array) -> Array:
    areas = shapely.area(pieces)
    widths = np.minimum(np.sqrt(areas), 4 * _girth(pieces)) / sizes[owner]
    order = np.lexsort((widths, owner))
    running = np.cumsum(areas[order])
    before = (running - areas[order])[np.searchsorted(owner[order], owner[order])]
    affordable = np.empty(len(pieces), dtype=bool)
    affordable[order] = running - before < _MINOR_SHARE * region_areas[owner[order]]
    return (widths < _SPECK) | ((widths < _MINOR) & affordable)


def _largest_of_each(areas: Array, owner: Array) -> Array:
    order = np.lexsort((-areas, owner))
    return order[np.unique(owner[order], return_index=True)[1]]


def _longest_border(hole: shapely.Polygon, parts: Array, tree: shapely.STRtree) -> int:
    near = np.sort(tree.query(hole, predicate="intersects"))
    if len(near) == 1:
        return int(near[0])
    return int(near[np.argmax(shapely.length(shapely.intersection(parts[near], hole)))])
