"""The blocks of J'J.

Every region meets every date's shock, and eliminating the regions would cost the cube of the days.
But a region's effects are smooth in time. So in a large problem they meet each shock only through
its least-squares fit by the `kept` columns of J: the dense ones, and smooth swells of the shocks.
The matrix stays positive definite, since what that fit leaves is orthogonal to those columns.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import cho_factor, cho_solve

from epivsi._types import Array
from epivsi.epidemic.elimination._partition import Partition

_AFFORDABLE = 1e9  # multiplications, a few hundredths of a second: up to these, all shocks are kept
_RIDGE = 1e-10  # of the diagonal, as a swell of the shocks can mimic a rate's course


class Gram(NamedTuple):
    """Shared by shared, each region's local by kept, and its local by local.

    Local by shared is `cross @ lift`. Without a `lift`, all the shared columns are kept.
    """

    shared: Array
    cross: Array
    local: Array
    lift: Array | None


def gram_of(
    by_shared: Array,
    by_shocks: sparse.csr_array,
    by_local: Array,
    swells: sparse.csr_array | None,
    partition: Partition,
) -> Gram:
    """Collective, for the parts of a `Jacobian`."""
    (regions, _, local), dense = by_local.shape, by_shared.shape[2]
    flat = by_shared.reshape(by_shocks.shape[0], dense)
    across, transposed, lift = by_shocks.T @ flat, by_local.swapaxes(1, 2), None
    blocks = [[flat.T @ flat, across.T], [across, (by_shocks.T @ by_shocks).toarray()]]
    shared = partition.summed(np.block(blocks))
    if swells is not None and partition.regions * local * len(shared) ** 2 > _AFFORDABLE:
        kept = sparse.block_diag([sparse.eye_array(dense), swells], format="csr")
        by_shocks, lift = by_shocks @ swells, _fits(kept.T @ shared, kept, dense)
    cross = np.empty((regions, local, dense + by_shocks.shape[1]))
    np.matmul(transposed, by_shared, out=cross[:, :, :dense])
    cross[:, :, dense:] = _by_region(by_shocks, by_local).swapaxes(1, 2)
    return Gram(shared, cross, transposed @ by_local, lift)


def _fits(moments: Array, kept: sparse.csr_array, dense: int) -> Array:
    """Each shared column's coefficients on the kept ones, of which the `dense` are its first."""
    gram, fits = moments @ kept, np.eye(*moments.shape)
    gram[np.diag_indices_from(gram)] *= 1 + _RIDGE
    gram[np.diag_indices_from(gram)] += 1e-100
    factor = cho_factor(gram, check_finite=False)
    fits[:, dense:] = cho_solve(factor, moments[:, dense:], check_finite=False)
    return fits


def _by_region(S: sparse.csr_array, by_local: Array) -> Array:
    """S' by_local within each region. With columns of their own for each, one product serves."""
    (regions, length, local), columns = by_local.shape, S.shape[1]
    owners = np.repeat(np.arange(regions), np.diff(S.indptr[::length]))
    parts = S.data, S.indices + columns * owners, S.indptr
    apart = sparse.csr_array(parts, (S.shape[0], regions * columns))
    return (apart.T @ by_local.reshape(S.shape[0], local)).reshape(regions, columns, local)
