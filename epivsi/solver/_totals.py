"""From nodal densities to the regions' totals, and back.

The observation matrix is a CSR triple (indptr, indices, data) over a rank's owned nodes.
"""

import numpy as np
from scipy import sparse

from epivsi._types import Array
from epivsi.solver._jit import kernel
from epivsi.solver._lanes import REGISTER, Variable, loop
from epivsi.solver._memory import Doubles, Indices, Span
from epivsi.solver._space import Space


class RegionTotals:
    """This rank's part of the totals of `count` compartments."""

    def __init__(self, space: Space, count: int) -> None:
        matrix, self._count = sparse.csr_array(space.observation), count
        pattern = matrix.indptr.astype(np.uint32), matrix.indices.astype(np.uint32)
        self._observation = *pattern, matrix.data
        self._shares = *pattern, matrix.data / space.mass[matrix.indices]

    def integrate(self, u: Array, out: Array) -> None:
        """out[region, c] = observation[region] . u[c]."""
        _integrate(count=self._count)(*self._observation, u, out)

    def spread(self, by_totals: Array, nu: Array) -> None:
        """Add M^-1 times the transpose of `integrate` to nu."""
        _spread(count=self._count)(*self._shares, by_totals, nu)

    def integrate_block(self, du: Array, out: Array) -> None:
        """`integrate` for du (compartments, nodes, whole registers of columns), added to `out`."""
        _integrate_block()(*self._observation, du, out)


@kernel
def _integrate_block(
    indptr: Indices, indices: Indices, data: Doubles, du: Doubles, out: Doubles
) -> None:
    for c in loop(0, du.size()):
        for region in loop(0, out.size()):
            for b in loop(0, du.size(2), REGISTER):
                columns, total = Span(b, REGISTER), Variable(REGISTER)
                for entry in loop(indptr[region], indptr[region + 1]):
                    total += data[entry] * du[c, indices[entry], columns]
                out[region, c, columns] += total


@kernel
def _integrate(
    indptr: Indices, indices: Indices, data: Doubles, u: Doubles, out: Doubles, *, count: int
) -> None:
    for region in loop(0, out.size()):
        totals = [Variable() for _ in range(count)]
        for entry in loop(indptr[region], indptr[region + 1]):
            for c, total in enumerate(totals):
                total += data[entry] * u[c, indices[entry]]
        for c, total in enumerate(totals):
            out[region, c] = total


@kernel
def _spread(
    indptr: Indices, indices: Indices, data: Doubles, by_totals: Doubles, nu: Doubles, *, count: int
) -> None:
    for region in loop(0, by_totals.size()):
        slopes = [by_totals[region, c] for c in range(count)]
        for entry in loop(indptr[region], indptr[region + 1]):
            share, i = data[entry], indices[entry]
            for c, slope in enumerate(slopes):
                nu[c, i] += share * slope
