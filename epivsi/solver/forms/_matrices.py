"""Sparse matrices over a rank's own cells, and the factors of their sum over the ranks."""

from copy import copy
from functools import cached_property
from typing import Any

import numpy as np
from dolfinx import fem, la
from petsc4py import PETSc
from scipy import sparse

from epivsi._types import Array
from epivsi.solver.forms._dofs import Dofs

_BLOCK = 2_000_000  # unknowns times columns in one solve: MUMPS keeps several copies of them
_FEWEST_COLUMNS = 16  # below which a solve is limited by reading the factors
_ROUNDING = 1e-12
_MINIMUM_FILL = 2  # MUMPS's ordering AMF: in a plane as good as dissection, and far quicker to find


class Pattern:
    """The entries of some compiled bilinear forms, any of which assembles into it."""

    def __init__(self, first: Any, *more: Any) -> None:
        """Collective."""
        entries = fem.create_sparsity_pattern(first)
        for form in more:
            fem.build_sparsity_pattern(entries, form)
        entries.finalize()
        self._matrix, spaces = la.matrix_csr(entries), first.function_spaces
        maps = [(space.dofmap.index_map, space.dofmap.index_map_bs) for space in spaces]
        rows, columns = ((nodes.size_local + nodes.num_ghosts) * width for nodes, width in maps)
        self._matrix.data[:] = np.arange(1, len(self._matrix.data) + 1)
        numbered = sparse.csr_array(self._matrix.to_scipy(ghosted=True).tocsr())
        if first.mesh.comm.size > 1:
            # DOLFINx adds entries for what other ranks would send, which is never asked for here.
            numbered = numbered[:rows, :columns]
            if spaces[0] == spaces[1]:
                numbered = sparse.csr_array(numbered * (numbered.T != 0))
        numbered.sort_indices()
        self._order, self._numbered = numbered.data.astype(np.intp) - 1, numbered

    def assembled(self, form: Any) -> sparse.csr_array:
        self._matrix.data[:] = 0.0
        fem.assemble_matrix(self._matrix, form)
        return self.holding(self._matrix.data[self._order])

    def holding(self, entries: Array) -> sparse.csr_array:
        matrix = copy(self._numbered)  # SciPy's constructor would check the pattern every time.
        matrix.data = entries
        return matrix

    def zeros(self) -> sparse.csr_array:
        return self.holding(np.zeros(len(self._order)))


class Factor:
    """MUMPS's factors of matrices with one pattern, which is analysed once. All is collective.

    The rows and columns of the `fixed` unknowns are left out, and solutions are zero there.
    """

    def __init__(
        self, like: sparse.csr_array, dofs: Dofs, dimension: int, fixed: Array | None = None
    ) -> None:
        self._dofs, self._dimension, self._symmetric = dofs, dimension, True
        self._fixed = np.zeros(0, int) if fixed is None else fixed
        self._like, self._solver = like, None
        free = np.ones(dofs.size, bool)
        free[self._fixed] = False
        rows, columns = np.repeat(np.arange(dofs.size), np.diff(like.indptr)), like.indices
        self._kept = np.flatnonzero(free[rows] & free[columns]) if len(self._fixed) else slice(None)
        self._ones = np.ones(len(self._fixed))
        places = [
            dofs.numbers.astype(PETSc.IntType)[np.append(each[self._kept], self._fixed)]
            for each in (rows, columns)
        ]
        self._matrix = PETSc.Mat().create(dofs.comm)
        self._matrix.setSizes([(dofs.owned, dofs.total)] * 2)
        self._matrix.setType("aij")
        self._matrix.setPreallocationCOO(*places)
        self._vectors = self._matrix.createVecs()

    def factorise(self, entries: Array) -> None:
        """Raises `LinAlgError` if the matrix is singular or not finite."""
        size = self._dofs.largest(entries)
        if not np.isfinite(size):
            raise np.linalg.LinAlgError("The matrix is not finite.")
        if (
            self._symmetric
            and self._dofs.largest(entries - entries[self._mirror]) > _ROUNDING * size
        ):
            self._symmetric, self._solver = False, None
        self._matrix.setValuesCOO(np.append(entries[self._kept], self._ones))
        solver = self._solver = self._solver or self._new_solver()
        solver.getPC().setUp()
        if solver.getPC().getFailedReason():
            self._solver = None
            raise np.linalg.LinAlgError("The matrix is singular.")

    def solve(self, dual: Array, transposed: bool = False) -> Array:
        """The primal solution for a vector or a block."""
        assert self._solver is not None
        transposed, dofs = transposed and not self._symmetric, self._dofs
        if dual.shape[1:] in ((), (1,)):
            right, left = self._vectors
            right.array[:] = dofs.summed(dual).ravel()
            (self._solver.solveTranspose if transposed else self._solver.solve)(right, left)
            solution = dofs.spread(left.array_r.copy()).reshape(dual.shape)
        else:
            solution, width = np.empty(dual.shape), self._width
            for start in range(0, dual.shape[1], width):
                part = np.asfortranarray(dofs.summed(dual[:, start : start + width]))
                solution[:, start : start + width] = dofs.spread(self._solved(part, transposed))
        solution[self._fixed] = 0.0
        return solution

    def _solved(self, right: Array, transposed: bool) -> Array:
        assert self._solver is not None
        dofs, left = self._dofs, np.empty_like(right, order="F")
        sizes = (dofs.owned, dofs.total), (None, right.shape[1])
        blocks = [PETSc.Mat().createDense(sizes, array=a, comm=dofs.comm) for a in (right, left)]
        (self._solver.matSolveTranspose if transposed else self._solver.matSolve)(*blocks)
        for block in blocks:
            block.destroy()
        return left

    def _new_solver(self) -> Any:
        solver = PETSc.KSP().create(self._dofs.comm)
        solver.setOperators(self._matrix)
        solver.setType("preonly")
        method = solver.getPC()
        method.setType("cholesky" if self._symmetric else "lu")
        method.setFactorSolverType("mumps")
        method.setFactorSetUpSolverType()
        factors = method.getFactorMatrix()
        if self._dimension < 3:
            factors.setMumpsIcntl(7, _MINIMUM_FILL)
        factors.setMumpsIcntl(14, 100)  # percent more room, for the pivots of a saddle point
        factors.setMumpsIcntl(27, self._width)
        return solver

    @property
    def _width(self) -> int:
        return int(np.clip(_BLOCK // self._dofs.total, _FEWEST_COLUMNS, 256))

    @cached_property
    def _mirror(self) -> Array:
        """Where each entry's transpose is. The pattern of a square form is symmetric."""
        like = self._like
        numbered = np.arange(like.nnz, dtype=np.int32), like.indices, like.indptr
        return sparse.csr_array(numbered, like.shape).tocsc().data
