"""How good a mesh is."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from epivsi._types import Array
from epivsi.meshes._triangulation import ROUND_OFF, Triangulation


def quality(mesh: Triangulation, region_areas: Array) -> dict[str, Any]:
    """The measures that docs/meshes.md explains; `region_areas` are those of the polygons."""
    edges = mesh.edges[0]
    lengths = np.linalg.norm(np.subtract(*mesh.points[edges.T]), axis=1)
    angles = np.degrees(mesh.angles)
    graph = sparse.coo_array((lengths, edges.T), shape=(len(mesh.points),) * 2)
    return {
        "regions": len(region_areas),
        "nodes": len(mesh.points),
        "cells": len(mesh.cells),
        "land_masses": int(connected_components(graph, directed=False)[0]),
        "area_km2": float(mesh.areas.sum()),
        "max_area_error": float(np.abs(mesh.region_areas / region_areas - 1).max()),
        "min_edge_km": float(lengths.min()),
        "median_edge_km": float(np.median(lengths)),
        "max_edge_km": float(lengths.max()),
        "min_angle_degrees": float(angles.min()),
        "max_angle_degrees": float(angles.max()),
        "obtuse_cell_share": float(np.mean(angles.max(axis=1) > 90 + ROUND_OFF)),
        "inverted_cells": int(np.sum(mesh.areas <= 0)),
        "positive_off_diagonals": int(mesh.uphill.sum()),
    }
