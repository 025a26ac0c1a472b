"""One implicit diffusion step on operators that were assembled once.

With the lumped mass M and C = dt K(D), a step adds the increment delta to u, where

    (M + theta C) delta = -C u.

The step is self-adjoint in the inner product of M, so the adjoint takes the very same step.
"""

from typing import TYPE_CHECKING, Any

import numpy as np

from epivsi._types import Array
from epivsi.vsi.solver import _kernels
from epivsi.vsi.solver._space import summed

if TYPE_CHECKING:
    from epivsi.meshes import Operators

# Mean of theta C_ii / M_ii above which multigrid beats conjugate gradients on their own.
STIFF = 300.0
_MOST_ITERATIONS = 10_000


class Stencil:
    """The stiffness matrix's pattern and the ghosted work vectors, shared by all compartments."""

    def __init__(self, operators: "Operators") -> None:
        self.operators = operators
        matrix = operators.stiffness
        self.pattern = matrix.indptr.astype(np.uint32), matrix.indices.astype(np.uint32)
        self.stiffness = matrix.data
        rows = np.repeat(np.arange(operators.owned), np.diff(matrix.indptr))
        self.diagonal = np.flatnonzero(matrix.indices == rows).astype(np.uint32)
        self._work: dict[int, Any] = {}
        self._sum = np.zeros(1)

    def work(self, width: int) -> Any:
        if width not in self._work:
            self._work[width] = self.operators.ghosted(width)
        return self._work[width]

    def with_ghosts(self, owned: Array) -> Array:
        """Collective: a block with its ghost rows, valid until the next call of that width."""
        vector = self.work(owned.shape[1])
        block = vector.array.reshape(-1, owned.shape[1])
        block[: len(owned)] = owned
        vector.update()
        return block

    def total(self, value: float) -> float:
        if self.operators.comm.size == 1:
            return value
        self._sum[0] = value
        return float(summed(self.operators.comm, self._sum)[0])


class DiffusionStep:
    """The step of one compartment. Every method is collective."""

    def __init__(self, stencil: Stencil, theta: float) -> None:
        self._stencil, self._theta = stencil, theta
        self._conductance = np.empty_like(stencil.stiffness)
        self._scaled = np.empty_like(stencil.stiffness)
        self._scale = np.empty((stencil.operators.owned, 1))
        self._multigrid: Any = None
        self._multigrid_stiffness = 0.0
        self.stiffness = 0.0

    def assemble(self, D_dt: Array) -> None:
        """Take the nodal values of dt D, ghosts included."""
        stencil, mass = self._stencil, self._stencil.operators.mass
        pattern, diagonal = stencil.pattern, stencil.diagonal
        _kernels.conduct(*pattern, stencil.stiffness, diagonal, D_dt, self._conductance)
        coupling = self._theta * self._conductance[diagonal]
        self.stiffness = stencil.total(coupling.sum()) / stencil.total(mass.sum())
        self._scale[:, 0] = 1 / np.sqrt(mass + coupling)
        s = stencil.with_ghosts(self._scale)[:, 0]
        _kernels.equilibrate(*pattern, self._conductance, diagonal, self._theta, s, self._scaled)
        if self.stiffness > STIFF:
            self._prepare_multigrid()

    def increment(self, u: Array, tolerance: float, outflow: Array | None = None) -> Array:
        """delta for a block u, with `outflow` added to C u."""
        r = np.empty_like(u)
        stencil = self._stencil
        _kernels.multiply(*stencil.pattern, self._conductance, stencil.with_ghosts(u), r)
        if outflow is not None:
            r += outflow
        if self.stiffness > STIFF:
            return self._solve_by_multigrid(-r, tolerance)
        r *= self._scale
        delta = self._conjugate_gradients(r, tolerance)
        delta *= -self._scale
        return delta

    def _conjugate_gradients(self, r: Array, tolerance: float) -> Array:
        """Solve the equilibrated system. A block is one long vector, so it shares each pass."""
        stencil, width = self._stencil, r.shape[1]
        x, q, vector = np.zeros_like(r), np.empty_like(r), stencil.work(width)
        p = vector.array.reshape(-1, width)
        p[: len(r)] = r
        flat_p, flat_q, flat_x, flat_r = p.ravel(), q.ravel(), x.ravel(), r.ravel()
        norm = stencil.total(flat_r @ flat_r)
        target = max(tolerance**2 * norm, 1e-290)
        for _ in range(_MOST_ITERATIONS):
            if not norm > target:  # NaN too: the optimiser rejects such a run
                return x
            vector.update()
            curvature = stencil.total(_kernels.multiply(*stencil.pattern, self._scaled, p, q))
            alpha = norm / curvature if curvature > 0 else np.nan
            old, norm = norm, stencil.total(_kernels.descend(alpha, flat_p, flat_q, flat_x, flat_r))
            _kernels.redirect(norm / old, flat_r, flat_p)
        return np.full_like(x, np.nan)

    def _prepare_multigrid(self) -> None:
        from petsc4py import PETSc

        operators = self._stencil.operators
        data = self._theta * self._conductance
        data[self._stencil.diagonal] += operators.mass
        if self._multigrid is None:
            self._multigrid = PETSc.KSP().create(operators.comm)
            self._multigrid.setOperators(operators.petsc_matrix(data))
            self._multigrid.setType("cg")
            self._multigrid.getPC().setType("gamg")
        else:
            operators.petsc_matrix(data, self._multigrid.getOperators()[0])
        # The hierarchy costs many solves to build, and serves until D has changed a good deal.
        serves = 0.5 < self._multigrid_stiffness / self.stiffness < 2.0
        self._multigrid.getPC().setReusePreconditioner(serves)
        self._multigrid.setUp()
        if not serves:
            self._multigrid_stiffness = self.stiffness

    def _solve_by_multigrid(self, block: Array, tolerance: float) -> Array:
        self._multigrid.setTolerances(rtol=tolerance)
        x, b = self._multigrid.getOperators()[0].createVecs()
        for column in block.T:
            b.array[:] = column
            self._multigrid.solve(b, x)
            column[:] = x.array if self._multigrid.getConvergedReason() > 0 else np.nan
        x.destroy()
        b.destroy()
        return block
