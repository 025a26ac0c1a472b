"""The whole refinement beside L-BFGS-B over dolfinx-adjoint: CPU time to the same misfit.

Both start from the same guess at the 28 cubic coefficients, on lower Michigan at 25 km, and keep
the rates non-negative. The peer searches Bernstein coefficients, scaled by the guess, so that its
bounds are simple and its problem well scaled. It is stopped once it comes within 1% of our misfit,
or at `--budget` seconds; in the latter case the ratio is a lower bound.

The counts are the real ones of examples/michigan.toml if they are there, and otherwise simulated.
"""

import argparse
import json
import time
from contextlib import suppress
from math import comb

import numpy as np
from fields import STUDY
from problems import GUESS, cubic_problem, lower_michigan, problem_for
from scipy.optimize import minimize
from taped_peer import TapedPeer

import epivsi
from epivsi._types import Array
from epivsi.cli._study_file import gather
from epivsi.vsi import Observations
from epivsi.vsi.refinement import Problem, optimise
from epivsi.workflow import load_inputs

SIZE = 25.0
# Monomial coefficients by Bernstein ones.
BERNSTEIN = np.array(
    [[(-1) ** (p - j) * comb(3, p) * comb(p, j) for j in range(4)] for p in range(4)]
)


def start_point() -> tuple[Problem, Array, str]:
    values, source = gather({"study": STUDY, "size": SIZE, "largest_landmass": True}, epivsi.Study)
    try:
        inputs = load_inputs(epivsi.Study.checked(values, source))
    except epivsi.InputError:
        return *cubic_problem(lower_michigan(SIZE), 97), "simulated"
    return *problem_for(Observations.of(inputs.outbreak, epivsi.SIRD), inputs.mesh, 97), "real"


def peer_run(problem: Problem, x: Array, target: float, budget: float) -> dict:
    peer = TapedPeer(problem, "GMRES/ILU")
    peer.misfit_and_gradient(x, days=2)
    lift = np.kron(np.diag([first for first, _ in GUESS.values()]), BERNSTEIN)
    start, misfits = time.process_time(), []

    def objective(b: Array) -> tuple[float, Array]:
        misfit, gradient = peer.misfit_and_gradient(lift @ b)
        misfits.append(misfit)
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
    optimise(problem, x, tolerance=0.5)
    start = time.process_time()
    misfit = optimise(problem, x).value
    seconds = time.process_time() - start
    result = {
        "data": data,
        "nodes": problem.integrator.space.owned,
        "seconds": seconds,
        "misfit": misfit,
    }
    print(result, flush=True)
    result |= peer_run(problem, x, 1.01 * misfit, budget)
    print(json.dumps(result | {"speedup": result["peer_seconds"] / seconds}))


if __name__ == "__main__":
    main()
