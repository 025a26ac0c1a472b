"""Preconditioned conjugate gradients for the Gauss-Newton Hessian of refinement."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import cholesky, solve_triangular
from scipy.sparse.linalg import LinearOperator, cg

from epivsi._types import Array


@dataclass(frozen=True, eq=False)
class Preconditioner:
    """The Hessian's own block for the unknowns at `dense`, and a `diagonal` for the others."""

    dense: Array
    root: Array  # the block's upper Cholesky factor
    diagonal: Array

    @classmethod
    def of(cls, dense: Array, block: Array, diagonal: Array) -> "Preconditioner":
        # A term that the solution does not feel, or that others span, must not stop the rest.
        return cls(dense, cholesky(block + np.diag(1e-12 * block.diagonal() + 1e-200)), diagonal)

    @property
    def whole(self) -> bool:
        return len(self.dense) == len(self.diagonal)

    def __call__(self, b: Array) -> Array:
        return self._by_root(self._by_root(b, "T"), "N")

    def solve(
        self, product: Callable[[Array], Array], b: Array, tolerance: float, steps: int
    ) -> tuple[Array, bool]:
        """The solution for each column, and whether every squared residual fell by `tolerance`.

        With the preconditioner R' R, it solves for R x. SciPy then measures the residual in the
        preconditioner's norm, which does not depend on the unknowns' units.
        """

        def balanced(y: Array) -> Array:
            return self._by_root(product(self._by_root(y.reshape(-1, 1), "N")), "T")

        operator = LinearOperator((len(b), len(b)), balanced, dtype=float)
        columns = self._by_root(b, "T").T
        found = [cg(operator, column, rtol=tolerance**0.5, maxiter=steps) for column in columns]
        solutions, failures = zip(*found, strict=True)
        return self._by_root(np.column_stack(solutions), "N"), not any(failures)

    def _by_root(self, b: Array, transposed: str) -> Array:
        """R^-1 b, or with "T" R^-T b."""
        x = b / np.sqrt(self.diagonal)[:, None]
        x[self.dense] = solve_triangular(self.root, b[self.dense], transposed)
        return x
