"""The whole refinement beside L-BFGS-B over dolfinx-adjoint: CPU time to the same misfit.

Both refine the paper's terms on lower Michigan at 25 km: splines for beta, mu and alpha, and a line
for D_I. Both start from the regression's result and keep to the same bounds. The peer searches
control points scaled by each rate's size, so its bounds are simple and its problem well scaled.
Each is timed until it comes within 1% of our final
misfit. If the peer runs out of `--budget` seconds first, the ratio is a lower bound.

The counts are the real ones of examples/michigan.toml if they are there, and otherwise simulated.
"""

import argparse
import json
import time
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np
from fields import STUDY
from problems import lower_michigan, problem_for, simulated_observations
from scipy.linalg import block_diag
from scipy.optimize import minimize
from taped_peer import TapedPeer

import epivsi
from epivsi._types import Array
from epivsi.cli._study_file import gather
from epivsi.meshes import smooth_transfer
from epivsi.models import Expansion
from epivsi.vsi import Observations, Settings
from epivsi.vsi._domain import Domain
from epivsi.vsi._first_guess import regress
from epivsi.vsi.refinement import Problem, optimise
from epivsi.workflow import load_inputs

SIZE = 25.0


def start_point() -> tuple[Problem, Array, str]:
    values, source = gather({"study": STUDY, "size": SIZE, "largest_landmass": True}, epivsi.Study)
    try:
        inputs, data = load_inputs(epivsi.Study.checked(values, source)), "real"
        observations, mesh = Observations.of(inputs.outbreak, epivsi.SIRD), inputs.mesh
    except epivsi.InputError:
        observations, mesh, data = simulated_observations(), lower_michigan(SIZE), "simulated"
    domain = Domain(mesh.operators, partial(smooth_transfer, mesh))
    full = domain.candidates(observations, Settings())
    structure = full | dict.fromkeys(["gamma", "D_S", "D_R"], Expansion(97))
    problem = problem_for(observations, mesh, 97)[0]
    problem = problem.over(replace(problem.unknowns, structure=structure))
    x = problem.unknowns.vector(regress(observations, domain, Settings()).curves)
    return problem, problem.unknowns.feasible(x), data


def peer_run(problem: Problem, x: Array, target: float, budget: float) -> dict:
    peer = TapedPeer(problem, "GMRES/ILU")
    peer.misfit_and_gradient(x, days=2)
    rates, line = problem.unknowns.parts(x)[0], np.array([[1.0, 0.0], [-1.0, 1.0]])
    lift = block_diag(
        *(rates[k].mean() * np.eye(len(rates[k])) for k in ("beta", "mu", "alpha")), line
    )
    start, misfits = time.process_time(), []

    def objective(b: Array) -> tuple[float, Array]:
        misfit, gradient = peer.misfit_and_gradient(lift @ b)
        misfits.append(misfit)
        print(f"peer: {misfit:.5g} after {time.process_time() - start:.0f} s", flush=True)
        if misfit <= target or time.process_time() - start > budget:
            raise StopIteration
        return misfit, lift.T @ gradient

    with suppress(StopIteration):
        first = np.linalg.solve(lift, x)
        minimize(objective, first, jac=True, method="L-BFGS-B", bounds=[(0, None)] * len(x))
    return {
        "peer_seconds": time.process_time() - start,
        "peer_misfit": min(misfits),
        "peer_gradients": len(misfits),
        "peer_finished": bool(min(misfits) <= target),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--budget", type=float, default=3600.0)
    budget = parser.parse_args().budget
    problem, x, data = start_point()
    best = optimise(problem, x).value  # which also compiles our kernels
    start, reached = time.process_time(), []
    optimise(problem, x, report=lambda misfit: reached.append((time.process_time(), misfit)))
    seconds = min(when for when, misfit in reached if misfit <= 1.01 * best) - start
    nodes = problem.integrator.space.owned
    result = {"data": data, "nodes": nodes, "seconds": seconds, "misfit": best}
    print(result, flush=True)
    result |= peer_run(problem, x, 1.01 * best, budget)
    print(json.dumps(result | {"speedup": result["peer_seconds"] / seconds}))


if __name__ == "__main__":
    main()
