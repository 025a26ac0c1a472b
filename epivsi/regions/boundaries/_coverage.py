"""Polygons into a coverage: no overlaps, no slivers, and shared vertices along every border."""

from typing import Any

import numpy as np
import shapely

from epivsi._types import Array
from epivsi.errors import InputError
from epivsi.regions._repair import Repair

# Both are fractions of the width of a small region (the tenth percentile).
_WIDEST_GAP = 0.02
_SNAPPING = (0.003, 0.002, 0.005, 1e-4, 1e-7)
_ROUND_OFF = 1e-7
_LEAST_UNCOVERED = 0.1


def polygonal(shape: Any) -> Any:
    """A valid polygon or multipolygon, possibly empty, with the area that `shape` encloses."""
    parts = shapely.get_parts(shapely.get_parts(shape))
    parts = parts[shapely.get_type_id(parts) == shapely.GeometryType.POLYGON]
    whole = parts[0] if len(parts) == 1 else shapely.MultiPolygon(list(parts))
    return shapely.make_valid(whole, method="structure", keep_collapsed=False)


def unite(shapes: Any) -> Any:
    """The union of some members of a coverage, keeping every vertex of its outline."""
    return polygonal(shapely.union_all(shapes))


def covered(shapes: Array) -> Array:
    """Which shapes lie under smaller ones, as a state's outline does under its counties."""
    areas = shapely.area(shapes)
    rank = np.argsort(np.argsort(areas, kind="stable"))
    centres = shapely.STRtree(shapely.point_on_surface(shapes))
    outer, inner = centres.query(shapes, predicate="contains")
    smaller = (rank[inner] < rank[outer]) & (areas[inner] > 0)
    hidden = np.zeros(len(shapes), dtype=bool)
    for index in np.unique(outer[smaller]):
        rest = shapes[index] - shapely.union_all(shapes[inner[smaller & (outer == index)]])
        hidden[index] = rest.area < _LEAST_UNCOVERED * areas[index]
    return hidden


def clean(shapes: Array, label: str) -> tuple[Array, list[Repair]]:
    """Valid polygons as a coverage. An overlap goes to the smaller region, perhaps an enclave."""
    areas = shapely.area(shapes)
    width = np.sqrt(np.percentile(areas, 10, method="higher"))
    if shapely.coverage_is_valid(shapes, gap_width=_WIDEST_GAP * width):
        return shapes, []
    cleaned = _cleaned(shapes, width, label)
    change = shapely.area(cleaned) - areas
    changed = np.abs(change) > _ROUND_OFF * areas
    if not changed.any():
        return cleaned, []
    message = (
        f"Gaps and overlaps were closed along the borders of {changed.sum()} regions; "
        f"no region's area changed by more than {100 * np.max(np.abs(change) / areas):.2g}%."
    )
    return cleaned, [Repair("gaps_and_overlaps", message, count=int(changed.sum()))]


def _cleaned(shapes: Array, width: float, label: str) -> Array:
    """Snapping can tangle borders that run just that far apart; then another distance is tried."""
    for snapping in _SNAPPING:
        try:
            cleaned = shapely.coverage_clean(
                shapes,
                gap_width=_WIDEST_GAP * width,
                snapping_distance=snapping * width,
                merge_strategy="min_area",
            )
        except shapely.errors.GEOSException:
            continue
        cleaned = np.array([polygonal(shape) for shape in cleaned])
        if shapely.coverage_is_valid(cleaned):
            return cleaned
    raise InputError(
        f"{label}: the polygons overlap in a way that could not be mended. Clean their topology "
        "in a GIS first."
    )


def closest_neighbour(shape: Any, others: Array) -> int:
    """Which of `others` surrounds most of `shape`, or else is nearest to it."""
    halo = shape.convex_hull if shape.area == 0 else shape
    halo = halo.buffer(max(0.01 * shape.length, 1e-6))
    near = np.flatnonzero(shapely.intersects(others, halo))
    if len(near) == 0:
        return int(np.argmin(shapely.distance(others, halo)))
    return int(near[np.argmax(shapely.area(shapely.intersection(others[near], halo)))])


def on_largest_landmass(shapes: Array) -> Array:
    """Each region's part of the largest connected piece of land; empty where it has none."""
    land = max(shapely.get_parts(shapely.union_all(shapes)), key=shapely.area)
    shapely.prepare(land)
    parts, owner = shapely.get_parts(shapes, return_index=True)
    on_land = shapely.contains(land, shapely.point_on_surface(parts))
    return np.array(
        [
            polygonal(shapely.MultiPolygon(list(parts[on_land & (owner == index)])))
            for index in range(len(shapes))
        ]
    )
