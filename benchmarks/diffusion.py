"""The diffusion solve beside PETSc's solvers, in one gradient and in whole fits.

Each solve that epivsi makes is repeated by every peer, on the same vectors and to the same norm of
the residual. A peer keeps its factor or its hierarchy for as long as the diffusivity stays the
same. A whole fit's time with a peer is the fit's own, less our solves, plus the peer's. Times are
CPU seconds on one core, without compiling.

Usage: diffusion.py [ARGUMENTS OF `epivsi`, for another whole fit]
"""

import h5py  # noqa: F401  # isort: skip  (its HDF5 must load before DOLFINx's)
from mpi4py import MPI  # noqa: F401  # isort: skip  (must come before PETSc)

import dolfinx  # noqa: F401  # isort: skip  (it finds PETSc's libraries)

import io
import json
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from unittest.mock import patch
from weakref import WeakKeyDictionary

import numpy as np
from petsc4py import PETSc
from problems import cubic_problem, lower_michigan, misfit_and_gradient
from scipy import sparse
from scipy.sparse.linalg import eigsh

from epivsi import cli
from epivsi._types import Array
from epivsi.solver._conjugate import diffuse
from epivsi.solver._diffusion import DiffusionStep

PEERS = {
    "CG/Jacobi": ("cg", "jacobi"),
    "CG/ICC": ("cg", "icc"),
    "CG/GAMG": ("cg", "gamg"),
    "Cholesky": ("preonly", "cholesky"),
}
SIZES, DAYS, D_I = (7.8, 3.6, 1.1), 3, 5.0  # km; few days, as the peers are slow; km2 a day
RKC_REACH = (
    0.65  # s stages of second-order Runge-Kutta-Chebyshev are stable to dt lambda = 0.65 s^2
)


class Peer:
    """A step of M^-1/2 (M + theta C) M^-1/2, whose residual has the norm that ours has."""

    def __init__(self, step: DiffusionStep, name: str) -> None:
        K, mass = step._stencil.operators.stiffness, step._stencil.operators.mass
        self._root, self._assembled = np.sqrt(mass), b""
        self._pattern = K.indptr.astype(PETSc.IntType), K.indices.astype(PETSc.IntType)
        rows = sparse.coo_array(K).row
        self._scales = 1 / self._root[rows] / self._root[K.indices]
        self._scaled = PETSc.Mat().createAIJ(K.shape, csr=(*self._pattern, self._scales * K.data))
        self._matrix = self._scaled.copy()
        self._matrix.setOption(PETSc.Mat.Option.SPD, True)
        self._matrix.setOption(PETSc.Mat.Option.SYMMETRY_ETERNAL, True)
        self._x, self._b = self._matrix.createVecs()
        self._solver = solver = PETSc.KSP().create()
        solver.setOperators(self._matrix)
        solver.setType(PEERS[name][0])
        solver.getPC().setType(PEERS[name][1])
        if name == "Cholesky":
            solver.getPC().setFactorOrdering("nd")
        else:
            solver.setNormType(PETSc.KSP.NormType.UNPRECONDITIONED)

    def assemble(self, step: DiffusionStep) -> None:
        if step._assembled != self._assembled:
            if step._edges is step._stencil.edges:  # D is the same everywhere
                self._scaled.copy(self._matrix, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
            else:
                C = step._stencil.in_rows(step._edges, step._diagonal)
                self._matrix.setValuesCSR(*self._pattern, self._scales * C)
                self._matrix.assemble()
            self._matrix.scale(step._theta * step._factor)
            self._matrix.shift(1.0)
            self._solver.setUp()
            self._solver.getPC().setUp()
            self._assembled, self._theta = step._assembled, step._theta

    def advance(self, block: Array, tolerance: float) -> Array:
        self._solver.setTolerances(rtol=tolerance)
        x, b, stepped = self._x, self._b, block.copy()
        for u in stepped.T:
            if u.any():  # or it is padding
                x.array[:] = self._root * u
                self._matrix.mult(x, b)
                b.axpby(1 / self._theta, -1 / self._theta, x)
                self._solver.solve(b, x)
                u += x.array / self._root
        return stepped


@contextmanager
def side_by_side(names: list[str]) -> Iterator[Counter]:
    """Sums, over all solves, each solver's seconds and squared distance from ours."""
    sums, peers, solve = Counter(), WeakKeyDictionary(), DiffusionStep._solve

    @contextmanager
    def timed(*keys: str) -> Iterator[None]:
        start = time.process_time()
        yield
        sums.update(dict.fromkeys(keys, time.process_time() - start))

    def both(step: DiffusionStep, block: Array, tolerance: float, conserving: bool) -> int:
        diffuse(width=block.shape[1], conserving=conserving)  # compiles
        before = block.copy()
        with timed("epivsi"):
            iterations = solve(step, block, tolerance, conserving)
        if not (step.moving and np.isfinite(block).all()):
            return iterations
        with timed("all peers"):
            if step not in peers:
                peers[step] = {name: Peer(step, name) for name in names}
            for name, peer in peers[step].items():
                with timed(name, f"{name} setup"):
                    peer.assemble(step)
                with timed(name):
                    stepped = peer.advance(before, tolerance)
                sums[f"{name} gap"] += conserving * np.sum((stepped - block) ** 2)
            sums["change"] += conserving * np.sum((block - before) ** 2)
        sums["most iterations"] = max(sums["most iterations"], iterations)
        return iterations

    with patch.object(DiffusionStep, "_solve", both):
        yield sums
    if apart := [name for name in names if sums[f"{name} gap"] > 0.01**2 * sums["change"]]:
        sys.exit(f"These peers' steps differ from ours by more than 1%: {apart}.")


def one_gradient(size: float) -> dict[str, object]:
    """Its three diffusivities change at every step. Without the setup, they would be constant."""
    mesh = lower_michigan(size)
    problem, x = cubic_problem(mesh, DAYS)
    with side_by_side(list(PEERS)) as sums:
        misfit_and_gradient(problem, x)  # a first setup also analyses the pattern
        sums.clear()
        misfit_and_gradient(problem, x)
    root = sparse.diags_array(mesh.operators.mass**-0.5)
    largest = D_I * eigsh(root @ mesh.operators.stiffness @ root, 1, tol=1e-3)[0][0]
    return {
        "nodes": mesh.operators.owned,
        "most_iterations": sums["most iterations"],
        "explicit_stages": int(np.ceil(np.sqrt(1 + largest / RKC_REACH))),
        "times_ours": {name: sums[name] / sums["epivsi"] for name in PEERS},
        "without_setup": {n: (sums[n] - sums[f"{n} setup"]) / sums["epivsi"] for n in PEERS},
    }


def whole_fit(arguments: list[str]) -> dict[str, object]:
    names = [name for name in PEERS if name != "CG/GAMG"]  # by far the slowest in a gradient
    start = time.process_time()
    with tempfile.TemporaryDirectory() as out, side_by_side(names) as sums:
        try:
            with redirect_stdout(io.StringIO()):
                cli.main([*arguments, "--out", out, "--overwrite"])
        except SystemExit as end:
            if end.code:
                raise
    seconds = time.process_time() - start - sums["all peers"]
    return {
        "fit": " ".join(arguments),
        "seconds": seconds,
        "solving": sums["epivsi"],
        "times_ours": {name: 1 + (sums[name] - sums["epivsi"]) / seconds for name in names},
    }


if __name__ == "__main__":
    for size in () if sys.argv[1:] else SIZES:
        print(json.dumps(one_gradient(size)), flush=True)
    print(json.dumps(whole_fit(sys.argv[1:] or ["demo"])))
