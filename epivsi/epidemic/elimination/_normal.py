"""The normal equations (J'J + the prior's precision) dx = right side.

Given the shared unknowns and the smooth modes' weights w, the regions are independent. They are
eliminated one by one, each on its own rank, so time and memory are linear in their number. Then w
is eliminated, which leaves the shared unknowns.
"""

import numpy as np
from scipy.linalg import cho_factor, cho_solve, solve_triangular
from scipy.linalg.lapack import dtrtri

from epivsi._parallel import on_each
from epivsi._types import Array
from epivsi.epidemic.elimination._jacobian import Jacobian
from epivsi.epidemic.elimination._partition import Partition
from epivsi.epidemic.elimination._prior import Prior

_ROUNDING = 1e-11  # of the diagonal, so that what nothing determines stays where it is
_DAMPINGS = 4.0 ** np.arange(-2, 10)
_AT_ONCE = 2_000_000  # entries of the coupling between the regions and the shared unknowns


class NormalEquations:
    """With a diagonal `curvature` added. All is collective."""

    def __init__(self, jacobian: Jacobian, prior: Prior, curvature: Array | None = None) -> None:
        (shared, self._cross, local, self._lift), partition = jacobian.gram, jacobian.partition
        if curvature is None:
            curvature = np.zeros(len(shared) + partition.regions * local.shape[1])
        self._partition, self._shared, self._Q = partition, len(shared), prior.Q
        self._modes = prior.modes[partition.mine, : prior.modes.shape[1] * bool(prior.Q.size)]
        roots = local_roots(local, prior, partition, curvature[len(shared) :])
        self.of_regions = half_log_determinant(roots, partition)
        self._inverse = np.array([dtrtri(L.T)[0].T for L in roots]) if roots.size else roots
        kept, across, of_w = map(partition.summed, self._eliminated())
        if self._modes.size:
            of_w += np.kron(np.eye(self._modes.shape[1]), prior.Q_smooth)
        self._w_root = _cholesky(of_w)
        self._w_cross = solve_triangular(self._w_root, across, trans=1, check_finite=False)
        kept -= self._w_cross.T @ self._w_cross
        reduced = self._lifted(self._lifted(kept).T) + shared + prior.shared_precision
        reduced[np.diag_indices(len(shared))] += (
            _ROUNDING * np.diag(shared) + curvature[: len(shared)] + 1e-100
        )
        self._root = _cholesky(reduced)
        diagonals = np.append(np.diag(self._w_root), np.diag(self._root))
        self.half_log_determinant = self.of_regions + float(np.log(diagonals).sum())

    def solve(self, right: Array) -> Array:
        """For a vector or a block."""
        block = right.reshape(len(right), -1) if right.size else right[:, None]
        partition, count, width = self._partition, self._shared, block.shape[1]
        local = block[count:].reshape(partition.regions, self._inverse.shape[1], width)
        alone = self._by_itself(local[partition.mine])
        to_kept, to_w = map(partition.summed, self._to_shared(alone))
        w = solve_triangular(self._w_root, to_w, trans=1, check_finite=False)
        reduced = block[:count] - self._lifted(to_kept + self._w_cross.T @ w)
        c = cho_solve((self._root, False), reduced, check_finite=False)
        kept = c if self._lift is None else self._lift @ c
        w = solve_triangular(self._w_root, w - self._w_cross @ kept, check_finite=False)
        z = partition.gathered(alone - self._by_itself(self._to_regions(kept, w)))
        return np.vstack([c, z.reshape(-1, width)]).reshape(right.shape)

    def damped_by_region(self, step: Array, longest: float) -> Array:
        """With each region's own Levenberg damping, the least that keeps its step within `longest`.

        It shortens what the region's counts say little about, and leaves the rest.
        """
        partition, local = self._partition, self._inverse.shape[1]
        asked = step[self._shared :].reshape(partition.regions, local)[partition.mine]
        z = asked.copy()
        for damping in _DAMPINGS:
            inverse = self._inverse[far := np.abs(z).max(axis=1, initial=0.0) > longest]
            matrices = np.eye(local) + damping * inverse.swapaxes(1, 2) @ inverse
            z[far] = np.linalg.solve(matrices, asked[far, :, None])[:, :, 0]
        return np.append(step[: self._shared], partition.gathered(z))

    def covariance(self, places: Array) -> Array:
        """The inverse's entries for these shared unknowns."""
        picked = np.zeros((self._shared, len(places)))
        picked[places, np.arange(len(places))] = 1.0
        return cho_solve((self._root, False), picked, check_finite=False)[places]

    @property
    def _effects(self) -> slice:
        return slice(self._inverse.shape[1] - len(self._Q), None)

    def _by_itself(self, local: Array) -> Array:
        return self._inverse.swapaxes(1, 2) @ (self._inverse @ local)

    def _lifted(self, kept: Array) -> Array:
        return kept if self._lift is None else self._lift.T @ kept

    def _to_shared(self, z: Array) -> tuple[Array, Array]:
        """What this rank's z adds to the kept columns' equations, and takes from those of w."""
        smooth = self._Q @ np.tensordot(self._modes.T, z[:, self._effects], 1)
        return np.tensordot(self._cross, z, ((0, 1), (0, 1))), smooth.reshape(-1, z.shape[2])

    def _to_regions(self, kept: Array, w: Array) -> Array:
        z = np.tensordot(self._cross, kept, 1)
        w = w.reshape(self._modes.shape[1], len(self._Q), w.shape[1])
        z[:, self._effects] -= np.tensordot(self._modes, self._Q @ w, 1)
        return z

    def _eliminated(self) -> tuple[Array, Array, Array]:
        """What this rank's regions add to the matrix: kept by kept, w by kept, and w by w."""
        (regions, local, count), modes = self._cross.shape, self._modes
        size = modes.shape[1] * len(self._Q)
        kept, across = np.zeros((count, count)), np.zeros((size, count))
        U = self._inverse[:, :, self._effects] @ self._Q
        chunk = max(_AT_ONCE // max(local * count, 1), 1)
        for part in (slice(start, start + chunk) for start in range(0, regions, chunk)):
            V = self._inverse[part] @ self._cross[part]
            flat = V.reshape(len(V) * local, count)
            kept -= flat.T @ flat
            if size:
                cross = np.tensordot(modes[part].T, U[part].swapaxes(1, 2) @ V, 1)
                across += cross.reshape(size, count)
        return kept, across, _over_modes(modes, self._Q - U.swapaxes(1, 2) @ U)


def _cholesky(matrix: Array) -> Array:
    """The upper factor, from the lower triangle, which it overwrites."""
    return cho_factor(matrix.T, overwrite_a=True, check_finite=False)[0]


def local_roots(
    gram: Array,
    prior: Prior,
    partition: Partition,
    curvature: Array | None = None,
) -> Array:
    """Collective: the Cholesky factor of each of this rank's regions, with all else held."""
    own, diagonal, seeds = gram.copy(), np.arange(gram.shape[1]), prior.seeds.shape[1]
    own[:, diagonal, diagonal] *= 1 + _ROUNDING
    own[:, diagonal[:seeds], diagonal[:seeds]] += prior.seeds[partition.mine]
    if curvature is not None:
        own[:, diagonal, diagonal] += curvature.reshape(partition.regions, -1)[partition.mine]
    own[:, seeds:, seeds:] += prior.Q
    return on_each(lambda: np.linalg.cholesky(own), partition.comm)


def half_log_determinant(roots: Array, partition: Partition) -> float:
    """Collective."""
    return float(partition.comm.allreduce(np.log(np.diagonal(roots, 0, 1, 2)).sum()))


def _over_modes(modes: Array, blocks: Array) -> Array:
    """The blocks (i, j) = sum over r of modes[r, i] modes[r, j] blocks[r], for j up to i."""
    count, size, (a, b) = modes.shape[1], blocks.shape[1], np.tril_indices(blocks.shape[1])
    entries, halves = np.empty((size, size), int), blocks[:, a, b]
    entries[a, b] = entries[b, a] = np.arange(len(a))
    (i, j), matrix = np.tril_indices(count), np.zeros((count, size, count, size))
    matrix[i, :, j] = ((modes[:, i] * modes[:, j]).T @ halves)[:, entries]
    return matrix.reshape(count * size, count * size)
