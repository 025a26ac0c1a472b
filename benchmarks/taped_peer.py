"""The same misfit and gradient by dolfinx-adjoint, written as well as we know how.

The peer solves the coupled SIRD weak form by the implicit midpoint rule and Newton's method, and
tapes it. Region totals come from the same sparse matrix as ours, off the tape, and enter as one
linear functional a day: taping an integral for each region would slow it unfairly.
"""

import h5py  # noqa: F401  # isort: skip  (its HDF5 must load before DOLFINx's)
from mpi4py import MPI  # noqa: F401  # isort: skip  (must come before dolfinx)

import dolfinx_adjoint as dxa
import numpy as np
import pyadjoint
import ufl
from dolfinx import fem

from epivsi._types import Array
from epivsi.epidemic.elimination import RegionalPosterior

SOLVERS = {
    "LU": {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"},
    "GMRES/ILU": {"ksp_type": "gmres", "pc_type": "ilu"},
    "GMRES/Jacobi": {"ksp_type": "gmres", "pc_type": "jacobi"},
}


class TapedPeer:
    """Differentiates `problem`'s misfit by its shared coefficients, on one rank.

    The `tolerance` is relative, for Newton's method and for the linear solves alike.
    """

    def __init__(self, problem: RegionalPosterior, solver: str, tolerance: float) -> None:
        self._problem, self._space = problem, problem.forward.integrator.space
        mesh = self._space.function_space.mesh
        V = fem.functionspace(mesh, ("Lagrange", 1, (4,)))
        self._u, self._old, self._weight = (dxa.Function(V) for _ in range(3))
        self._k = dxa.Constant(mesh, np.zeros(7))
        beta, gamma, mu, alpha, *diffusivities = self._k
        w, v = ufl.TestFunction(V), (self._u + self._old) / 2
        S, I, R, D = v
        infection = beta * S * I / (S + I + R + D)
        reaction = [
            gamma * R - infection,
            infection - (mu + alpha) * I,
            mu * I - gamma * R,
            alpha * I,
        ]
        dx = ufl.dx(mesh, metadata={"quadrature_rule": "vertex", "quadrature_degree": 1})
        F = ufl.inner(self._u - self._old - ufl.as_vector(reaction), w) * dx
        for c, diffusivity in enumerate(diffusivities):
            F += diffusivity * ufl.inner(ufl.grad(v[c]), ufl.grad(w[c])) * ufl.dx(mesh)
        linear = SOLVERS[solver] | ({} if solver == "LU" else {"ksp_rtol": tolerance})
        newton = {
            "snes_rtol": tolerance,
            "snes_linesearch_type": "none",
            "snes_error_if_not_converged": 1,
        }
        self._solver = dxa.NonlinearProblem(
            F,
            self._u,
            petsc_options=linear | newton,
            adjoint_petsc_options=linear,
        )
        self._functional = ufl.inner(self._weight, self._u) * dx

    def misfit_and_gradient(self, x: Array, days: int | None = None) -> tuple[float, Array]:
        """`days` cuts the run short, to compile the forms before timing."""
        problem, space = self._problem, self._space
        unknowns, times = problem.unknowns, problem.forward.integrator.times
        first, k = unknowns.first(x), unknowns.inputs(x, times)
        pyadjoint.get_working_tape().clear_tape()
        dxa.assign(self._field(first), self._u)
        totals = np.repeat((space.observation @ first.T)[None], len(times) + 1, axis=0)
        controls, functional = [], 0.0
        for day in range(1, (days or len(times)) + 1):
            rates = dxa.Function(self._k.function_space)
            rates.x.array[:] = k[day - 1, 0, :7]
            controls.append(pyadjoint.Control(rates))
            dxa.assign(rates, self._k)
            dxa.assign(self._u, self._old)
            self._solver.solve()
            totals[day] = space.observation @ self._u.x.array.reshape(-1, 4)
            slope = _misfit(problem, totals, x)[1][day]
            dxa.assign(self._field(slope.T @ space.observation / space.mass), self._weight)
            functional += dxa.assemble_scalar(self._functional)
        by_k = np.zeros_like(k)
        for day, part in enumerate(pyadjoint.compute_derivative(functional, controls)):
            by_k[day, 0, :7] = part.x.array if hasattr(part, "x") else part.array
        gradient = unknowns.pull(x, times, np.zeros_like(first), by_k)
        return _misfit(problem, totals, x)[0], gradient[: unknowns.shared]

    def _field(self, values: Array) -> dxa.Function:
        function = dxa.Function(self._u.function_space)
        function.x.array[:] = values.T.ravel()
        return function


def _misfit(problem: RegionalPosterior, totals: Array, x: Array) -> tuple[float, Array]:
    """And its derivative by the totals."""
    observed = problem.likelihood.observe(totals, x)
    costs, slopes = zip(
        *(noise.cost(m) for noise, m in problem.by_noise(observed.means)), strict=True
    )
    return float(np.concatenate(costs).sum()), observed.transposed(np.concatenate(slopes))[0]
