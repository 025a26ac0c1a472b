"""The broadest patterns on a map: the first eigenvectors of its regions' graph Laplacian."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import eigsh
from scipy.spatial import KDTree

from epivsi._types import Array

_NEIGHBOURS = 5  # about as many as a county has
_FEWEST_REGIONS = 9  # below which a smooth pattern cannot be told from independent effects


def nearest_neighbours(centres: Array) -> sparse.csr_array:
    """A graph that, unlike shared borders, also holds islands."""
    count = min(_NEIGHBOURS, len(centres) - 1)
    near = KDTree(centres).query(centres, range(1, count + 2))[1]
    rows = np.repeat(np.arange(len(centres)), count + 1)
    return sparse.csr_array((np.ones(near.size), (rows, near.ravel())), (len(centres),) * 2)


def smooth_modes(graph: sparse.sparray | None, regions: int) -> Array:
    """(regions, sqrt(regions)): an intrinsic autoregression on `graph`, cut off at those modes.

    Their sum has a variance of 1 in the average region (Riebler et al. 2016).
    """
    if graph is None or regions < _FEWEST_REGIONS or not graph.nnz:
        return np.zeros((regions, 0))
    count = int(np.sqrt(regions))
    laplacian = sparse.csgraph.laplacian(((graph + graph.T) > 0).astype(float))
    start = np.random.default_rng(0).standard_normal(regions)
    values, vectors = eigsh(sparse.csc_array(laplacian), count + 1, sigma=-1e-3, v0=start)
    order = np.argsort(values)[1:]
    # A map in several pieces has modes that cost nothing; they count as the broadest of one piece.
    variances = 1 / values[order].clip(max(values.max(), 1e-9) / (2 * count))
    return vectors[:, order] * np.sqrt(variances * regions / variances.sum())
