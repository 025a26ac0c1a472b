"""One implicit diffusion step on operators that were assembled once.

With the lumped mass M and C = dt K(D), a step adds the increment delta to u, where

    (M + theta C) delta = -C u.

The step is self-adjoint in the inner product of M, so the adjoint takes the very same step.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from epivsi._types import Array
from epivsi.solver import _fluxes
from epivsi.solver._conjugate import FAILED, diffuse
from epivsi.solver._memory import aligned_zeros
from epivsi.solver._multigrid import Multigrid
from epivsi.solver._stencil import Stencil

# Mean of theta C_ii / M_ii above which multigrid beats Jacobi as the preconditioner.
STIFF = 300.0
# Of the residual. Region totals then err by about 1e-8; sensitivities only steer the search.
_TOLERANCE, _TANGENT_TOLERANCE = 1e-4, 1e-2
_NEGLIGIBLE = 1e-14  # km2


class _Matrix(NamedTuple):
    """C = factor * edges. The factor has a value for each lane; the others that, or one for all."""

    edges: Array
    diagonal: Array
    factor: Array

    def of_lane(self, lane: int, width: int) -> "_Matrix":
        """One lane's matrix, for all of `width` lanes."""
        edges, diagonal = (a if a.ndim == 1 else a[:, lane].copy() for a in self[:2])
        return _Matrix(edges, diagonal, np.full(width, self.factor[lane]))


class DiffusionStep:
    """The step of `width` compartments at once, one in each lane. Every method is collective.

    The rows of `basis`, and of what `advance` takes, are the stencil's.
    """

    def __init__(self, stencil: Stencil, basis: sparse.csr_array, theta: float, width: int) -> None:
        self._stencil, self._basis, self._theta = stencil, basis, theta
        self._width, self._assembled = width, b""
        self._moving: list[bool] = []
        self._work: dict[int, tuple[Array, ...]] = {}
        self._copies: dict[int, Array] = {}
        self._multigrids: dict[int, Multigrid] = {}

    def assemble(self, D_dt: Array) -> bool:
        """Take dt D, (control points, lanes). False if nothing diffuses."""
        if (key := D_dt.tobytes()) == self._assembled:
            return any(self._moving)
        stencil, theta, self._assembled = self._stencil, self._theta, key
        uniform = key == D_dt[0].tobytes() * len(D_dt)
        # Plain floats: for a few lanes, NumPy's overhead would rival a small mesh's solve.
        most = (np.abs(D_dt[0]) if uniform else np.abs(D_dt).max(axis=0)).tolist()
        means = (D_dt[0] if uniform else D_dt.mean(axis=0)).tolist()
        self._moving = [not value < _NEGLIGIBLE for value in most]
        if uniform:
            self._matrix = _Matrix(stencil.edges, stencil.diagonal, D_dt[0] * self._moving)
        else:
            edges, diagonal = (
                np.empty((len(a), self._width)) for a in (stencil.edges, stencil.mass)
            )
            conduct = _fluxes.conduct(width=self._width)
            conduct(*stencil.pattern, stencil.edges, self._basis @ D_dt, edges, diagonal)
            self._matrix = _Matrix(edges, diagonal, np.array(self._moving, float))
        stiffness = [theta * stencil.mean_fineness * value for value in means]
        self.stiff = [lane for lane, value in enumerate(stiffness) if STIFF < value < np.inf]
        for lane in self.stiff:
            self._assemble_multigrid(lane, stiffness[lane])
            self._matrix.factor[lane] = most[lane] = 0.0
        # A step damps the finest wiggles by only about this share; its errors must stay below.
        self._damping = [0.5 / (1 + theta * stencil.fineness * value) for value in most]
        return any(self._moving)

    def advance(self, u: Array) -> int:
        """Step u, (nodes, lanes), in place. Returns the iterations of conjugate gradients."""
        # Conserving magnifies the errors in those wiggles as much again.
        tolerance = min(_TOLERANCE, min(self._damping) ** 2)
        iterations = self._solve(self._matrix, u, tolerance, conserving=True)
        for lane in self.stiff:
            self._multigrids[lane].advance(u[: self._stencil.owned, lane : lane + 1])
        return iterations

    def advance_block(self, lane: int, du: Array) -> None:
        """Step every column of du, (owned nodes, whole registers), as the compartment in `lane`."""
        if lane in self.stiff:
            self._multigrids[lane].advance(du)
        elif self._moving[lane]:
            u, width = du, du.shape[1]
            if not self._stencil.serial:
                if width not in self._copies:
                    self._copies[width] = self._stencil.zeros(width)
                u = self._copies[width]
                u[: len(du)] = du
            tolerance = min(_TANGENT_TOLERANCE, self._damping[lane])
            self._solve(self._matrix.of_lane(lane, width), u, tolerance, conserving=False)
            if u is not du:
                du[:] = u[: len(du)]

    def _solve(self, matrix: _Matrix, u: Array, tolerance: float, conserving: bool) -> int:
        """u becomes NaN if the solve fails."""
        stencil, width = self._stencil, u.shape[1]
        if width not in self._work:
            p, q, z = (stencil.zeros(width) for _ in range(3))
            self._work[width] = p, q[: stencil.owned], z, aligned_zeros(2, width)
        p, _, _, sums = work = self._work[width]
        edge_width = width if matrix.edges.ndim == 2 else 1
        solve = diffuse(width=width, edge_width=edge_width, conserving=conserving)
        system = *stencil.pattern, *matrix, stencil.mass, self._theta, tolerance
        iterations = solve(*system, u, *work, *stencil.traffic(u, p, sums))
        if iterations == FAILED:
            u[: stencil.owned], u[stencil.owned :] = np.nan, 0.0  # idle rows must stay finite
        return iterations

    def _assemble_multigrid(self, lane: int, stiffness: float) -> None:
        stencil, (edges, diagonal, factor) = self._stencil, self._matrix.of_lane(lane, 1)
        if lane not in self._multigrids:
            self._multigrids[lane] = Multigrid(stencil.operators, self._theta)
        scale = self._theta * factor
        data = stencil.in_rows(scale * edges, stencil.mass + scale * diagonal)
        self._multigrids[lane].assemble(data, stiffness)
