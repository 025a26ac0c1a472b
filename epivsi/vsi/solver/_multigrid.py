"""PETSc's algebraic multigrid, for diffusion that is stiff on its mesh."""

from typing import TYPE_CHECKING

import numpy as np

from epivsi._types import Array

if TYPE_CHECKING:
    from epivsi.meshes import Operators


class Multigrid:
    """Conjugate gradients preconditioned by GAMG. Every method is collective."""

    def __init__(self, operators: "Operators") -> None:
        from petsc4py import PETSc

        self._operators, self._built_at = operators, 0.0
        self._matrix = operators.petsc_matrix(operators.stiffness.data)
        self._x, self._b = self._matrix.createVecs()
        self._solver = PETSc.KSP().create(operators.comm)
        self._solver.setOperators(self._matrix)
        self._solver.setType("cg")
        self._solver.getPC().setType("gamg")

    def assemble(self, data: Array, stiffness: float) -> None:
        """Take new entries. The hierarchy is dear, and serves until `stiffness` has doubled."""
        self._operators.petsc_matrix(data, self._matrix)
        serves = 0.5 < self._built_at / stiffness < 2.0
        self._solver.getPC().setReusePreconditioner(serves)
        self._solver.setUp()
        self._built_at = self._built_at if serves else stiffness

    def solve(self, right: Array, tolerance: float) -> Array:
        """Overwrite a vector, or each column of a block, with the solution."""
        self._solver.setTolerances(rtol=tolerance)
        for column in right.reshape(len(right), -1).T:
            self._b.array[:] = column
            self._solver.solve(self._b, self._x)
            column[:] = self._x.array if self._solver.getConvergedReason() > 0 else np.nan
        return right
