"""The Jacobian J of the likelihood's rows.

A region's rows depend on the shared coefficients, on the shocks of their own dates, and on that
region's own unknowns. A rank holds the rows of its own regions.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from epivsi._types import Array
from epivsi.epidemic.dynamics._sensitivities import Sensitivities
from epivsi.epidemic.elimination._gram import Gram, gram_of
from epivsi.epidemic.elimination._partition import Partition
from epivsi.epidemic.elimination._posterior import Point, Posterior
from epivsi.epidemic.reports._likelihood import Rows


@dataclass(frozen=True, eq=False)
class Jacobian:
    """Each is (regions, rows, columns), but for `by_shocks`, whose first two axes are one."""

    by_shared: Array
    by_shocks: sparse.csr_array
    by_local: Array
    rows: Rows
    partition: Partition

    @classmethod
    def at(cls, posterior: Posterior, point: Point) -> "Jacobian":
        """Collective."""
        unknowns, mine = posterior.unknowns, posterior.partition.mine
        rows = posterior.likelihood.rows(point.totals, unknowns.own(point.x))
        (by_parameters, by_shocks), count = rows.by_own(mine), unknowns.coefficients
        regions, length, own = by_parameters.shape
        by_shared = np.empty((regions, length, count + own))
        by_shared[:, :, count:] = by_parameters
        by_local = np.empty((regions, length, unknowns.local))
        sensitivities = Sensitivities(posterior.forward, point.x, point.totals)
        for chunk, changes in sensitivities.by_region(mine, rows.outputs):
            here = slice(chunk.start - mine.start, chunk.stop - mine.start)
            block = rows.of_changes(changes, chunk)
            by_shared[here, :, :count], by_local[here] = block[..., :count], block[..., count:]
        return cls(by_shared, by_shocks, by_local, rows, posterior.partition)

    @cached_property
    def gram(self) -> Gram:
        """Collective."""
        parts = self.by_shared, self.by_shocks, self.by_local
        return gram_of(*parts, self.rows.swells, self.partition)

    @property
    def diagonal(self) -> Array:
        """Collective: of J'J."""
        shared, local = self.gram.shared, self.gram.local
        return np.append(np.diag(shared), self.partition.gathered(np.diagonal(local, 0, 1, 2)))

    def apply(self, block: Array) -> Array:
        """J @ block, as (this rank's regions, rows, columns)."""
        dense, local = self.by_shared.shape[2], self.by_local.shape[2]
        shared = dense + self.by_shocks.shape[1]
        z = block[shared:].reshape(self.partition.regions, local, block.shape[1])
        rows = self.by_local @ z[self.partition.mine]
        rows += (self._flat @ block[:dense]).reshape(rows.shape)
        rows += (self.by_shocks @ block[dense:shared]).reshape(rows.shape)
        return rows

    def transposed(self, rows: Array) -> Array:
        """Collective: J' @ rows."""
        flat = rows.reshape(-1, rows.shape[2])
        shared = self.partition.summed(np.vstack([self._flat.T @ flat, self.by_shocks.T @ flat]))
        local = self.partition.gathered(self.by_local.swapaxes(1, 2) @ rows)
        return np.vstack([shared, local.reshape(-1, rows.shape[2])])

    @property
    def _flat(self) -> Array:
        return self.by_shared.reshape(self.by_shocks.shape[0], self.by_shared.shape[2])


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
