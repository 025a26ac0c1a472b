"""One misfit and gradient against the mesh's size, the number of days and the number of ranks.

Each case runs in its own process, so that its peak memory is its own. Times are the best of two
runs on the wall clock, so the machine must be quiet.
"""

import json
import resource
import subprocess
import sys
import time
import timeit
from collections.abc import Callable
from pathlib import Path

import numpy as np

# Mesh size in km, days, ranks.
CASES = {
    "nodes": [(3.6, 97, 1), (2.0, 97, 1), (1.1, 97, 1)],
    "days": [(3.6, 97, 1), (3.6, 970, 1)],
    "ranks": [(1.1, 97, 1), (1.1, 97, 2)],
}


def measure(size: float, days: int) -> None:
    from problems import cubic_problem, lower_michigan

    problem, x = cubic_problem(lower_michigan(size), days)
    comm, runs = problem.integrator.space.comm, []
    for _ in range(2):
        comm.barrier()
        start = time.perf_counter()
        problem.gradient(x, problem.evaluate(x)[1])
        runs.append(time.perf_counter() - start)
    nodes = comm.allreduce(problem.integrator.space.owned)
    memory = comm.allreduce(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9)
    if comm.rank == 0:
        print(
            json.dumps(
                {
                    "nodes": nodes,
                    "days": days,
                    "ranks": comm.size,
                    "seconds": min(runs),
                    "gigabytes": memory,
                }
            )
        )


def bandwidth() -> dict[str, float]:
    """GB/s on one core: a streaming triad, and the diffusion solve's matrix product."""
    from problems import lower_michigan

    from epivsi.vsi.solver import _kernels
    from epivsi.vsi.solver._diffusion import Stencil

    def best(run: Callable[[], object], moved: float) -> float:
        return moved / min(timeit.repeat(run, number=1, repeat=8)) / 1e9

    a, b, weight = np.ones((3, 20_000_000))
    triad = best(lambda: _kernels.redirect(0.5, a, b, weight, None), 4 * a.nbytes)
    stencil = Stencil(lower_michigan(1.1).operators)
    x, y, mass = *np.ones((2, stencil.operators.owned)), stencil.operators.mass
    arrays = (*stencil.pattern, stencil.stiffness, 1.0, mass, x, y)
    product = best(lambda: _kernels.multiply(*arrays), sum(np.asarray(v).nbytes for v in arrays))
    return {"triad": triad, "matrix_product": product}


def main() -> None:
    launcher, done = Path(sys.executable).with_name("mpiexec"), {}
    for size, days, ranks in dict.fromkeys(case for cases in CASES.values() for case in cases):
        command = [launcher, "-n", str(ranks), sys.executable, __file__, str(size), str(days)]
        line = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout
        done[size, days, ranks] = json.loads(line)
        print(line, end="", flush=True)
    series = {name: [done[case] for case in cases] for name, cases in CASES.items()}
    print(json.dumps(series | {"bandwidth": bandwidth()}))


if __name__ == "__main__":
    measure(float(sys.argv[1]), int(sys.argv[2])) if sys.argv[1:] else main()
