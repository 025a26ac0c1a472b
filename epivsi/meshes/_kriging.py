"""A sparse linear map from region means to a smooth field with about those means.

Each region has a kriging interpolant of the means of the regions around it. The interpolants are
blended across borders by a partition of unity.
"""

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from epivsi._types import Array
from epivsi.meshes._triangulation import Triangulation

_PATCH = 21
_HALVINGS = 3
_BLENDING_PASSES = 2
# The covariance's length, in widths of the patch's central region.
_RANGE = 3.0
_NUGGET = 0.05


def kriging_matrix(mesh: Triangulation, nodes: Array) -> sparse.csr_array:
    """The rows for `nodes` of the (nodes x regions) map."""
    sites, weights = _quadrature(mesh)
    blend = _partition_of_unity(mesh)[nodes].tocsc()
    areas = mesh.region_areas
    rows, columns, entries = [], [], []
    for region, patch in enumerate(_patches(mesh, np.einsum("rq,rqx->rx", weights, sites))):
        span = slice(*blend.indptr[region : region + 2])
        near = blend.indices[span]
        length = _RANGE * np.sqrt(max(areas[region], np.median(areas[patch])))
        # The gradient between two small towns says little about the county around them.
        nugget = _NUGGET * np.maximum(1 - 4 * areas[patch] / areas[region], 0) ** 2
        cardinal = _cardinal_functions(
            mesh.points[nodes[near]] / length, sites[patch] / length, weights[patch], nugget
        )
        rows.append(np.repeat(near, len(patch)))
        columns.append(np.tile(patch.astype(np.int32), len(near)))
        entries.append((blend.data[span, None] * cardinal).ravel())
    where = (np.concatenate(rows).astype(np.int32), np.concatenate(columns))
    return sparse.csr_array((np.concatenate(entries), where), shape=blend.shape)


def _covariance(distance: Array) -> Array:
    """Matérn 3/2. Smoother kernels overshoot where an outbreak meets its background."""
    return (1 + distance) * np.exp(-distance)


def _cardinal_functions(points: Array, sites: Array, weights: Array, nugget: Array) -> Array:
    """Ordinary block kriging: the weight of each region's mean in the value at each point."""
    count = len(sites)

    def with_regions(at: Array) -> Array:
        covariance = _covariance(cdist(at, sites.reshape(-1, 2)))
        return np.einsum("prq,rq->pr", covariance.reshape(len(at), *weights.shape), weights)

    between = with_regions(sites.reshape(-1, 2)).reshape(*weights.shape, count)
    system = np.ones((count + 1, count + 1))
    system[:count, :count] = np.einsum("rqs,rq->rs", between, weights) + np.diag(nugget + 1e-10)
    system[count, count] = 0
    inverse = np.linalg.inv(system)
    return with_regions(points) @ inverse[:count, :count] + inverse[count, :count]


def _quadrature(mesh: Triangulation) -> tuple[Array, Array]:
    """Sites (regions, q, 2) and weights (regions, q), by halving each region again and again."""
    centres, group = mesh.points[mesh.cells].mean(axis=1), mesh.tags.astype(int)
    count = len(mesh.region_areas)

    def means(values: Array) -> Array:
        area = np.maximum(np.bincount(group, mesh.areas, count), 1e-300)
        return np.column_stack([np.bincount(group, mesh.areas * v, count) / area for v in values.T])

    for _ in range(_HALVINGS):
        offset = centres - means(centres)[group]
        longer = means(offset**2).argmax(axis=1)[group]
        group, count = 2 * group + (offset[np.arange(len(group)), longer] > 0), 2 * count
    weights = np.bincount(group, mesh.areas, count).reshape(-1, 2**_HALVINGS)
    return means(centres).reshape(*weights.shape, 2), weights / mesh.region_areas[:, None]


def _patches(mesh: Triangulation, centres: Array) -> list[Array]:
    """Each region with its neighbours and the regions nearest to it."""
    _, nearest = KDTree(centres).query(centres, k=range(1, min(_PATCH, len(centres)) + 1))
    neighbours = np.split(mesh.neighbours.indices, mesh.neighbours.indptr[1:-1])
    return [np.union1d(*pair) for pair in zip(neighbours, nearest, strict=True)]


def _partition_of_unity(mesh: Triangulation) -> sparse.csr_array:
    count = len(mesh.points)
    links = sparse.coo_array((np.ones(len(mesh.edges[0])), mesh.edges[0].T), shape=(count, count))
    links = links + links.T + 3 * sparse.eye_array(count)
    average = sparse.diags_array(1 / links.sum(axis=1)) @ links
    weights = mesh.shares
    for _ in range(_BLENDING_PASSES):
        weights = average @ weights
    return sparse.csr_array(weights)
