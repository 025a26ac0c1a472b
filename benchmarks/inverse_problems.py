"""Unknown fields in a weak form: accuracy on fronts, and speed on hIPPYlibx's example.

    python benchmarks/inverse_problems.py fronts --count 20
    python benchmarks/inverse_problems.py sir
    python benchmarks/inverse_problems.py counties
    python benchmarks/inverse_problems.py poisson --cells 64 203 316
    mpiexec -n 2 python benchmarks/inverse_problems.py poisson --cells 316
    python benchmarks/inverse_problems.py rabies

All data but the last are simulated. Times leave out the first compilation of each form.
"""

import argparse
import resource
import runpy
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import ufl
from scipy.spatial import KDTree
from ufl import dot, ds, dx, exp, grad

from epivsi import inverse
from epivsi.solver.forms import Points, Pointwise

from dolfinx import fem, mesh  # isort: skip
from mpi4py import MPI  # isort: skip

ROOT, WORLD = Path(__file__).resolve().parents[1], MPI.COMM_WORLD
sys.path.append(str(ROOT / "tests"))
import landscapes  # noqa: E402


def land(cell: float) -> mesh.Mesh:
    sides = np.array([landscapes.WIDTH, landscapes.HEIGHT])
    return mesh.create_rectangle(WORLD, [[0, 0], sides], np.round(sides / cell).astype(int))


def front(seed: int) -> dict[str, float]:
    truth, V = landscapes.Landscape(seed), fem.functionspace(land(2.0), ("Lagrange", 1))
    table, crossed = truth.observed()
    u, w = fem.Function(V), ufl.TestFunction(V)
    u.interpolate(truth.first)
    log_D, r = inverse.Field(V, mean=np.log(4)), inverse.Scalar(V.mesh, 0.2, positive=True)
    F = (inverse.dt(u) * w + exp(log_D) * dot(grad(u), grad(w)) - r * u * (1 - u) * w) * dx
    start = time.process_time()
    found = inverse.infer(F, u, [inverse.Sensors(u, table)])
    mean, sd = found.mean(log_D).x.array, found.sd(log_D).x.array
    seconds, x = time.process_time() - start, V.tabulate_dof_coordinates().T
    inside = KDTree(crossed.T).query(x[:2].T)[0] < 1
    errors = (mean - truth.log_D(x))[inside]
    return {
        "seed": seed,
        "error of log D": np.sqrt(np.mean(errors**2)),
        "of a constant": truth.log_D(x)[inside].std(),
        "covered": np.mean(np.abs(errors) < 1.645 * sd[inside]),
        "r / truth": found.mean(r) / truth.rate,
        "steps": found.steps,
        "converged": found.converged,
        "CPU-seconds": seconds,
    }


def fronts(arguments: argparse.Namespace) -> None:
    rows = []
    for seed in range(arguments.first, arguments.first + arguments.count):
        rows.append(front(seed))
        print(
            pd.DataFrame(rows[-1:]).round(3).to_string(index=False, header=len(rows) == 1),
            flush=True,
        )
    print(pd.DataFrame(rows).astype(float).agg(["min", "mean", "max"]).round(3).to_string())


def sir(arguments: argparse.Namespace) -> None:
    def first(x: np.ndarray) -> np.ndarray:
        return 0.05 * np.exp(-((x[0] - 25) ** 2 + (x[1] - 35) ** 2) / 8**2)

    table = landscapes.sir(0, beta=0.35, mu=0.1, D=3.0, first=first)
    V = fem.functionspace(land(2.5), ("Lagrange", 1, (2,)))
    u = fem.Function(V)
    u.interpolate(lambda x: np.array([1 - first(x), first(x)]))
    (S, I), (v, w) = ufl.split(u), ufl.TestFunctions(V)
    beta, mu, D = (
        inverse.Scalar(V.mesh, value, positive=True, name=name)
        for name, value in {"beta": 0.5, "mu": 0.2, "D": 6.0}.items()
    )
    F = (inverse.dt(S) + beta * S * I) * v * dx
    F += ((inverse.dt(I) - beta * S * I + mu * I) * w + D * dot(grad(I), grad(w))) * dx
    start = time.process_time()
    print(inverse.infer(F, u, [inverse.Sensors(I, table)]))
    print(
        f"The truth is beta = 0.35, mu = 0.1, D = 3. {time.process_time() - start:.0f} CPU-seconds."
    )


def residual(m: object, u: object, w: object) -> ufl.Form:
    return exp(m) * dot(grad(u), grad(w)) * dx + 100 * u * w * ds - w * dx


def poisson_fit(cells: int) -> str:
    from dolfinx.fem.petsc import LinearProblem

    square = mesh.create_unit_square(WORLD, cells, cells)
    V, Q = (fem.functionspace(square, ("Lagrange", degree)) for degree in (2, 1))
    truth, w = fem.Function(Q), ufl.TestFunction(V)
    truth.interpolate(lambda x: np.log(np.where(np.hypot(x[0] - 0.5, x[1] - 0.5) < 0.2, 2, 9)))
    options = {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"}
    forms = ufl.system(residual(truth, ufl.TrialFunction(V), w))
    problem = LinearProblem(*forms, petsc_options_prefix="plain", petsc_options=options)
    start = time.process_time()
    exact = problem.solve()
    plain = time.process_time() - start
    del problem

    generator, values = np.random.default_rng(0), np.zeros(50)
    places = generator.uniform(0.05, 0.95, (50, 2))
    points, rows = Points.located(square, places)
    values[rows] = Pointwise(exact, points).values()
    table = {
        "x": places[:, 0],
        "y": places[:, 1],
        "value": generator.normal(WORLD.allreduce(values), 0.001),
    }
    u, m = fem.Function(V), inverse.Field(Q, np.log(2), sd=1.3, range=0.9)
    start, clock = time.process_time(), time.perf_counter()
    found = inverse.infer(residual(m, u, w), u, [inverse.Sensors(u, table, sd=0.001)])
    found.mean(m), found.sd(m)
    seconds, clock = time.process_time() - start, time.perf_counter() - clock
    memory = max(WORLD.allgather(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)) / 1e3
    return (
        f"{(cells + 1) ** 2:,} nodes, {WORLD.size} ranks: {found.status} in {found.steps} steps, "
        f"{seconds:.2f} CPU-seconds ({clock:.2f} s on the clock), or {seconds / plain:.1f} plain "
        f"solves of {plain:.3f}. At most {memory:.0f} MB a rank so far."
    )


def poisson(arguments: argparse.Namespace) -> None:
    poisson_fit(4)
    for line in map(poisson_fit, arguments.cells):
        if WORLD.rank == 0:
            print(line, flush=True)


def counties(arguments: argparse.Namespace) -> None:
    runpy.run_path(ROOT / "examples" / "county_totals.py")
    print("The truth is beta = 0.3, D = 15.")


def rabies(arguments: argparse.Namespace) -> None:
    path = ROOT.parent / "shared" / "data" / "fronts" / "rabies_connecticut.csv"
    if not path.exists():
        print(f"Skipped: the real data are not in {path.parent}.")
        return
    table, fit = pd.read_csv(path), runpy.run_path(ROOT / "examples" / "rabies.py")["fit"]
    folds = np.random.default_rng(0).permutation(len(table)) % arguments.folds
    design, errors = np.column_stack([np.ones(len(table)), table["x"], table["y"]]), []
    for fold in range(arguments.folds):
        out = folds == fold
        found, _, predicted = fit(table[~out], table[out])
        plane = design[out] @ np.linalg.lstsq(design[~out], table["month"][~out])[0]
        errors.append(np.array([predicted, plane]) - table["month"][out].to_numpy())
        ours, flat = np.sqrt(np.mean(errors[-1] ** 2, axis=1))
        print(f"Fold {fold}: {found.status}, off by {ours:.2f}, the plane {flat:.2f}", flush=True)
    ours, plane = np.sqrt(np.mean(np.hstack(errors) ** 2, axis=1))
    print(
        f"Left-out townships are off by {ours:.2f} months (RMS), and by {plane:.2f} with the plane."
    )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (fronts, sir, counties, poisson, rabies)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", nargs="?", choices=parts)
    parser.add_argument("--count", type=int, default=20)
    parser.add_argument("--first", type=int, default=100, help="the first front's seed")
    parser.add_argument("--cells", type=int, nargs="+", default=[64, 203, 316])
    parser.add_argument("--folds", type=int, default=4)
    chosen = parser.parse_args()
    for part in [parts[chosen.part]] if chosen.part else parts.values():
        part(chosen)
