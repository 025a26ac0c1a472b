"""The Gaussian prior on the local unknowns."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import sparse

from epivsi._types import Array
from epivsi.vsi.refinement._unknowns import Unknowns
from epivsi.vsi.solver import Space

# The pull of a field towards the shared rate, relative to that towards its neighbours' mean.
_SHRINKAGE = 0.3


@dataclass(frozen=True, eq=False)
class Prior:
    """The penalty sum over parts of strength * |root x|^2.

    The part "first state" keeps each seed near its count, the more so the larger the count.
    A field has two parts, "<rate> level" and "<rate> drift": the roughness over space of its mean
    in time, and of its changes in time. Roughness is (shrinkage + graph Laplacian) of the regions.
    """

    unknowns: Unknowns
    laplacian: sparse.csr_array
    unit: float
    strengths: Mapping[str, float] = field(default_factory=dict)

    @cached_property
    def roots(self) -> dict[str, sparse.csr_array]:
        unknowns = self.unknowns
        _, first, fields = unknowns.parts(np.arange(unknowns.size))
        pick = sparse.eye_array(unknowns.size, format="csr")
        deviation = np.sqrt(1.0 + 25.0 / (1.0 + unknowns.first_state.totals))
        roots = {"first state": pick[first.ravel()] / deviation.reshape(-1, 1)}
        roughness = self.laplacian + _SHRINKAGE * sparse.eye_array(unknowns.regions)
        for name, where in fields.items():
            size = where.shape[1]
            in_time = {
                "level": np.full((1, size), 1 / size),
                "drift": np.diff(np.eye(size), axis=0),
            }
            for part, rows in in_time.items():
                if len(rows):
                    roots[f"{name} {part}"] = sparse.kron(roughness, rows) @ pick[where.ravel()]
        return {part: sparse.csr_array(root) for part, root in roots.items()}

    def strength(self, part: str) -> float:
        return self.strengths.get(part, self.unit)

    @cached_property
    def root(self) -> sparse.csr_array:
        scaled = [np.sqrt(self.strength(part)) * root for part, root in self.roots.items()]
        return sparse.vstack(scaled, format="csr")

    @cached_property
    def precision(self) -> sparse.csr_array:
        return self.root.T @ self.root

    def add_to(self, gram: Array) -> Array:
        """`gram` plus the precision."""
        total, entries = gram.copy(), self.precision.tocoo()
        total[entries.row, entries.col] += entries.data
        return total


def region_laplacian(space: Space) -> sparse.csr_array:
    """Collective: the graph Laplacian of regions that touch, over the mean neighbour count."""
    touching = sparse.csr_array(space.comm.allreduce(space.observation @ space.observation.T) > 0)
    laplacian = sparse.csgraph.laplacian(touching.astype(float))
    return sparse.csr_array(laplacian / max(laplacian.diagonal().mean(), 1.0))
