"""Spatial bases: a coefficient's nodal values are `basis @ its values at the control points`."""

import numpy as np
from scipy import sparse
from scipy.spatial import Delaunay

from epivsi._types import Array
from epivsi.solver._space import Points, Space, summed

_CORNERS = 3  # the most control points that a node has


def spatial_basis(space: Space, control_points: int = 1) -> sparse.csr_array:
    """Collective: nodes by control points: one for the whole domain, or one in each region."""
    if control_points == 1:
        return sparse.csr_array(np.ones((len(space.points), 1)))
    if isinstance(space, Points):
        return sparse.eye_array(control_points, format="csr")
    return _linear_elements(space.points, centroids(space))


def regional_basis(space: Space) -> sparse.csr_array:
    """Collective: nodes by regions, each node's share of area in the three largest around it."""
    if isinstance(space, Points):
        return sparse.eye_array(space.owned, format="csr")
    shares = sparse.coo_array(space.observation.T / space.mass[:, None])
    # Rounded, so that ties fall the same way on any number of ranks.
    order = np.lexsort((shares.col, -shares.data.round(9), shares.row))
    nodes = shares.row[order]
    place = np.arange(len(nodes)) - np.searchsorted(nodes, nodes)
    ghosted, kept = space.ghosted(2 * _CORNERS), order[place < _CORNERS]
    table = ghosted.array.reshape(-1, 2, _CORNERS)
    table[shares.row[kept], :, place[place < _CORNERS]] = np.c_[shares.col, shares.data][kept]
    ghosted.update()
    weights = table[:, 1] / table[:, 1].sum(axis=1, keepdims=True)
    where = np.repeat(np.arange(len(table)), _CORNERS), table[:, 0].ravel().astype(int)
    return sparse.csr_array((weights.ravel(), where), (len(table), shares.shape[1]))


def centroids(space: Space) -> Array:
    """Collective: each region's centre of area."""
    moments = np.column_stack([space.points[: space.owned], np.ones(space.owned)])
    sums = summed(space.comm, space.observation @ moments)
    return sums[:, :2] / sums[:, 2:]


def _linear_elements(points: Array, control_points: Array) -> sparse.csr_array:
    """Linear finite elements on the control points' Delaunay triangulation, at `points`.

    Four far corners close the triangulation. Their weights are dropped and the rest rescaled, so
    the basis is a partition of unity that levels off outside the control points' hull.
    """
    far = 1e5  # km, beyond any domain on Earth
    corners = control_points.mean(axis=0) + far * np.array(
        [[1, 0.1], [-0.1, 1], [-1, -0.2], [0.2, -1]]
    )
    # Regular grids of regions have many Delaunay triangulations; a fixed jitter picks one.
    jitter = np.random.default_rng(0).normal(scale=1e-3, size=control_points.shape)
    triangles = Delaunay(np.vstack([control_points + jitter, corners]))
    cell = triangles.find_simplex(points)
    affine = triangles.transform[cell]
    partial = np.einsum("nij,nj->ni", affine[:, :2], points - affine[:, 2])
    weights = np.column_stack([partial, 1 - partial.sum(axis=1)]).clip(0.0)
    rows = np.repeat(np.arange(len(points)), 3)
    shape = (len(points), len(control_points) + 4)
    basis = sparse.csr_array((weights.ravel(), (rows, triangles.simplices[cell].ravel())), shape)
    basis = basis[:, : len(control_points)]
    return sparse.csr_array(basis / basis.sum(axis=1)[:, None])


def corners(basis: sparse.csr_array) -> tuple[Array, Array]:
    """Each node's control points and their weights, padded with zeros: a fixed loop is faster."""
    shape = basis.shape[0], 1 if basis.shape[1] == 1 else _CORNERS
    if np.diff(basis.indptr).max(initial=0) > _CORNERS:
        raise ValueError(f"A node may have at most {_CORNERS} control points in the basis.")
    control_points, weights = np.zeros(shape, np.uint32), np.zeros(shape)
    filled = np.arange(shape[1]) < np.diff(basis.indptr)[:, None]
    control_points[filled], weights[filled] = basis.indices, basis.data
    return control_points, weights
