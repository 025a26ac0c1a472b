"""The Gaussian filter of Wang et al. (2020), eq. 56, as a sparse matrix."""

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from epivsi._types import Array
from epivsi.meshes._triangulation import Triangulation

# The kernel is cut off at this many standard deviations, where it is 4e-6 of its peak.
_REACH = 5.0
_MOST_DIVISIONS = 8
_CELLS_AT_ONCE = 64


def gaussian_matrix(mesh: Triangulation, nodes: Array, sigma: float) -> sparse.csr_array:
    """(nodes x regions): `∫_region G(x_i, x) dx / ∫_domain G(x_i, x) dx / area_region`."""
    points = mesh.points[nodes]
    tree = KDTree(points)
    rows, columns, entries = [], [], []
    for region, cells in enumerate(mesh.cells_by_region()):
        for block in _compact_blocks(mesh, cells):
            sites, weights = _quadrature(mesh.points[mesh.cells[block]], mesh.areas[block], sigma)
            centre = sites.mean(axis=0)
            radius = np.linalg.norm(sites - centre, axis=1).max() + _REACH * sigma
            near = np.array(tree.query_ball_point(centre, radius), dtype=np.int32)
            kernel = np.exp(cdist(points[near], sites, "sqeuclidean") / (-2 * sigma**2))
            rows.append(near)
            columns.append(np.full(len(near), region, dtype=np.int32))
            entries.append(kernel @ weights)
    shares = mesh.shares[nodes]
    where = (np.concatenate(rows), np.concatenate(columns))
    integrals = sparse.csr_array((np.concatenate(entries), where), shape=shares.shape)
    # A kernel too narrow to reach any site tends to the density around the node itself.
    integrals = integrals + 1e-12 * sigma**2 * shares
    normalised = sparse.diags_array(1 / integrals.sum(axis=1)) @ integrals
    return sparse.csr_array(normalised @ sparse.diags_array(1 / mesh.region_areas))


def _compact_blocks(mesh: Triangulation, cells: Array) -> list[Array]:
    """`cells` in small groups of neighbours, in the order of a k-d tree's leaves."""
    order = KDTree(mesh.points[mesh.cells[cells, 0]]).indices
    return np.array_split(cells[order], -(-len(cells) // _CELLS_AT_ONCE))


def _quadrature(corners: Array, areas: Array, sigma: float) -> tuple[Array, Array]:
    """A second-order rule on triangles that are first divided until no wider than `sigma`."""
    width = np.sqrt(2 * areas.max())
    for _ in range(int(np.clip(np.ceil(np.log2(width / sigma)), 0, np.log2(_MOST_DIVISIONS)))):
        middles = (corners + np.roll(corners, 1, axis=1)) / 2
        tips = [(corners + corners[:, [i]]) / 2 for i in range(3)]
        corners, areas = np.concatenate([middles, *tips]), np.tile(areas / 4, 4)
    sites = (corners + corners.mean(axis=1, keepdims=True)) / 2
    return sites.reshape(-1, 2), np.repeat(areas / 3, 3)
