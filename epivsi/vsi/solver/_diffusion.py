"""One implicit diffusion step on operators that were assembled once.

With the lumped mass M and C = dt K(D), a step adds the increment delta to u, where

    (M + theta C) delta = -C u.

The step is self-adjoint in the inner product of M, so the adjoint takes the very same step.
"""

from typing import TYPE_CHECKING, Any

import numpy as np

from epivsi._types import Array
from epivsi.vsi.solver import _kernels
from epivsi.vsi.solver._multigrid import Multigrid
from epivsi.vsi.solver._space import summed

if TYPE_CHECKING:
    from epivsi.meshes import Operators

# Mean of theta C_ii / M_ii above which multigrid beats Jacobi as the preconditioner.
STIFF = 300.0


class Stencil:
    """The stiffness matrix's pattern and the ghosted work vectors, shared by all compartments."""

    def __init__(self, operators: "Operators") -> None:
        self.operators, self._comm, self._sum = operators, operators.comm, np.zeros(1)
        matrix, self.serial = operators.stiffness, self._comm.size == 1
        counts = np.diff(matrix.indptr)
        lengths = np.maximum(counts, _kernels.SHORTEST_ROW)
        indptr, rows = np.append(0, np.cumsum(lengths)), np.repeat(np.arange(len(counts)), lengths)
        self.real = np.arange(len(rows)) - indptr[rows] < counts[rows]  # not padding
        indices, self.stiffness = rows.copy(), np.zeros(len(rows))
        indices[self.real], self.stiffness[self.real] = matrix.indices, matrix.data
        self.pattern = indptr.astype(np.uint32), indices.astype(np.uint32)
        self.diagonal = np.flatnonzero((indices == rows) & self.real).astype(np.uint32)
        self.stiffness_diagonal = matrix.diagonal()
        local = np.max(self.stiffness_diagonal / operators.mass, initial=0.0)
        self.finest = max(self._comm.allgather(local))  # the greatest K_ii / M_ii
        self.area = self.total(operators.mass.sum())
        self._work: dict[tuple[int, ...], tuple[Any, Array]] = {}

    def work(self, like: Array) -> tuple[Any, Array]:
        """A ghosted vector for arrays shaped `like`, and its values in that shape."""
        columns = like.shape[1:]
        if columns not in self._work:
            vector = self.operators.ghosted(*columns)
            self._work[columns] = vector, vector.array.reshape(-1, *columns)
        return self._work[columns]

    def with_ghosts(self, owned: Array) -> Array:
        """Collective: `owned` with its ghost rows, valid until the next call for that shape."""
        if self.serial:
            return owned
        vector, values = self.work(owned)
        values[: len(owned)] = owned
        vector.update()
        return values

    def exchange(self, values: Array) -> None:
        """Collective: fill the ghost rows of `values`, which came from `work`."""
        self.work(values)[0].update()

    def total(self, value: float) -> float:
        if self.serial:
            return value
        self._sum[0] = value
        return float(summed(self._comm, self._sum)[0])


class DiffusionStep:
    """The step of one compartment. Every method is collective."""

    def __init__(self, stencil: Stencil, theta: float) -> None:
        self._stencil, self._theta, self._mass = stencil, theta, stencil.operators.mass
        self._edges, self._factor = stencil.stiffness, 0.0  # C is their product
        self._jacobi = np.empty_like(self._mass)
        self._multigrid: Multigrid | None = None
        self.stiff = False

    def assemble(self, D_dt: float | Array, most: float) -> None:
        """Take dt D, one number or its nodal values with the ghosts', and its maximum."""
        stencil = self._stencil
        if isinstance(D_dt, float):
            self._edges, self._factor, diagonal = (
                stencil.stiffness,
                D_dt,
                stencil.stiffness_diagonal,
            )
        else:
            self._edges, self._factor = np.empty_like(stencil.stiffness), 1.0
            _kernels.conduct(
                *stencil.pattern, stencil.stiffness, stencil.diagonal, D_dt, self._edges
            )
            diagonal = self._edges[stencil.diagonal]
        coupling = _kernels.invert(self._mass, self._theta * self._factor, diagonal, self._jacobi)
        stiffness = stencil.total(coupling) / stencil.area
        self.stiff = stiffness > STIFF
        # Handing back the residual, in `increment`, magnifies the error where cells are smallest.
        self._amplification = max(self._theta * most * stencil.finest / 10, 1.0)
        if self.stiff:
            data = self._theta * self._factor * self._edges
            data[stencil.diagonal] += self._mass
            self._multigrid = self._multigrid or Multigrid(stencil.operators)
            self._multigrid.assemble(data[stencil.real], stiffness)

    def increment(self, u: Array, tolerance: float, outflow: Array | None = None) -> Array:
        """delta for a vector or a block u, with `outflow` added to C u."""
        r, stencil = np.empty_like(u), self._stencil
        multiply = _kernels.multiply if u.ndim == 1 else _kernels.multiply_block
        multiply(*stencil.pattern, self._edges, -self._factor, None, stencil.with_ghosts(u), r)
        if outflow is not None:
            r -= outflow
        if self._multigrid is not None and self.stiff:
            return self._multigrid.solve(r, tolerance**2)
        if u.ndim > 1:
            return self._solve(r, tolerance)
        delta = self._solve(r, tolerance / self._amplification)
        # Handing back the residual makes the step conserve persons exactly, at any tolerance.
        _kernels.hand_back(r, self._mass, delta)
        return delta

    def _solve(self, r: Array, tolerance: float) -> Array:
        stencil, columns = self._stencil, r.shape[1] if r.ndim > 1 else None
        matrix = *stencil.pattern, self._edges, self._theta * self._factor, self._mass
        problem = matrix, self._jacobi, r, stencil.work(r)[1], tolerance, columns
        if stencil.serial:
            return _kernels.conjugate_gradients(*problem, None)
        return _kernels.conjugate_gradients.py_func(*problem, stencil)
