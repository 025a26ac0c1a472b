"""The Jacobian J of the likelihood's rows, and J'J.

A region's rows depend on the shared coefficients, on the shocks of their own dates, and on that
region's own unknowns. A rank holds the rows of its own regions.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from epivsi._types import Array
from epivsi.inference._partition import Partition
from epivsi.inference._posterior import Point, Posterior
from epivsi.inference._sensitivities import Sensitivities


@dataclass(frozen=True, eq=False)
class Jacobian:
    """Each is (regions, rows, columns), but for `by_shocks`, which holds a diagonal or nothing."""

    by_shared: Array
    by_shocks: Array
    by_local: Array
    partition: Partition

    @classmethod
    def at(cls, posterior: Posterior, point: Point) -> "Jacobian":
        """Collective."""
        unknowns, mine = posterior.unknowns, posterior.partition.mine
        rows = posterior.likelihood.rows(point.totals, unknowns.own(point.x))
        by_parameters, count = rows.by_parameters(mine), unknowns.coefficients
        regions, length, own = by_parameters.shape
        by_shared = np.empty((regions, length, count + own))
        by_shared[:, :, count:] = by_parameters
        by_local = np.empty((regions, length, unknowns.local))
        sensitivities = Sensitivities(posterior.forward, point.x, point.totals)
        for chunk, changes in sensitivities.by_region(mine, rows.outputs):
            here = slice(chunk.start - mine.start, chunk.stop - mine.start)
            block = rows.of_changes(changes, chunk)
            by_shared[here, :, :count], by_local[here] = block[..., :count], block[..., count:]
        return cls(by_shared, rows.by_shocks[mine], by_local, posterior.partition)

    @cached_property
    def gram(self) -> tuple[Array, Array, Array]:
        """Collective: shared by shared; a region's local by `by_shared`; its local by local."""
        dense, shocks = self.by_shared.shape[2], self.by_shocks.shape[1]
        flat = self.by_shared.reshape(self.by_shared[:, :, :1].size if dense else 0, dense)
        shared = np.zeros((dense + shocks, dense + shocks))
        shared[:dense, :dense] = flat.T @ flat
        if shocks:
            by_row = self.by_shocks.T[:, None].copy() @ self.by_shared.swapaxes(0, 1)
            shared[dense:, :dense], shared[:dense, dense:] = by_row[:, 0], by_row[:, 0].T
            shared[dense:, dense:] = np.diag(np.sum(self.by_shocks**2, axis=0))
        transposed = self.by_local.swapaxes(1, 2)
        return (
            self.partition.summed(shared),
            transposed @ self.by_shared,
            transposed @ self.by_local,
        )

    def apply(self, block: Array) -> Array:
        """J @ block, as (this rank's regions, rows, columns)."""
        dense, local = self.by_shared.shape[2], self.by_local.shape[2]
        shared = dense + self.by_shocks.shape[1]
        z = block[shared:].reshape(self.partition.regions, local, block.shape[1])
        rows = self.by_local @ z[self.partition.mine]
        rows += self.by_shared @ block[:dense]
        if shared > dense:
            rows += self.by_shocks[:, :, None] * block[dense:shared]
        return rows

    def transposed(self, rows: Array) -> Array:
        """Collective: J' @ rows."""
        dense = np.tensordot(self.by_shared, rows, ((0, 1), (0, 1)))
        shocks = np.einsum("ri,rib->ib", self.by_shocks, rows[:, : self.by_shocks.shape[1]])
        local = self.partition.gathered(self.by_local.swapaxes(1, 2) @ rows)
        shared = self.partition.summed(np.vstack([dense, shocks]))
        return np.vstack([shared, local.reshape(-1, rows.shape[2])])


def local_gram(posterior: Posterior, x: Array) -> Array:
    """Collective: the local by local blocks of J'J at x, for this rank's regions."""
    totals = posterior.forward.totals(x)
    rows = posterior.likelihood.rows(totals, posterior.unknowns.own(x))
    sensitivities, mine = Sensitivities(posterior.forward, x, totals), posterior.partition.mine
    blocks = (
        rows.of_changes(changes, chunk)
        for chunk, changes in sensitivities.by_region(mine, rows.outputs, shared=False)
    )
    return np.concatenate([block.swapaxes(1, 2) @ block for block in blocks])
