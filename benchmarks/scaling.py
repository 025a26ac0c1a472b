"""One misfit and gradient against the mesh's size, the number of days and the number of ranks.

Each case runs in its own process, so that its peak memory is its own. Times are the CPU seconds of
the slowest rank, which include its waiting. Each is the median of three rounds over all cases. A
round averages small cases over many gradients, which would otherwise slip between disturbances.

Usage: scaling.py [nodes] [days] [ranks]
"""

import json
import resource
import subprocess
import sys
import time
from itertools import pairwise
from pathlib import Path
from unittest.mock import patch

# Mesh size in km, days, ranks.
CASES = {
    "nodes": [(size, 97, 1) for size in (13.5, 3.6, 1.1)],
    "days": [(3.6, 97, 1), (3.6, 970, 1)],
    "ranks": [(1.1, 97, 1), (1.1, 97, 2)],
}
ROUNDS, NODE_DAYS = 3, 1e7  # the work that is timed in a round: one gradient on the largest mesh


def measure(size: float, days: int) -> None:
    from problems import cubic_problem, lower_michigan, misfit_and_gradient

    from epivsi.solver._diffusion import DiffusionStep

    problem, x = cubic_problem(lower_michigan(size), days)
    comm, advance, iterations = problem.forward.space.comm, DiffusionStep.advance, []
    with patch.object(DiffusionStep, "advance", lambda *step: iterations.append(advance(*step))):
        misfit_and_gradient(problem, x)  # also compiles
    nodes = comm.allreduce(problem.forward.space.owned)
    repeats = max(round(NODE_DAYS / (nodes * days)), 1)
    comm.barrier()
    start = time.process_time()
    for _ in range(repeats):
        misfit_and_gradient(problem, x)
    seconds = max(comm.allgather((time.process_time() - start) / repeats))
    memory = comm.allreduce(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9)
    if comm.rank == 0:
        case = {"nodes": nodes, "days": days, "ranks": comm.size, "seconds": seconds}
        print(json.dumps(case | {"gigabytes": memory, "iterations_a_day": sum(iterations) / days}))


def main(names: list[str]) -> None:
    launcher, done = Path(sys.executable).with_name("mpiexec"), {}
    for case in ROUNDS * list(dict.fromkeys(case for name in names for case in CASES[name])):
        size, days, ranks = map(str, case)
        command = [launcher, "-n", ranks, sys.executable, __file__, "--measure", size, days]
        line = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout
        done.setdefault(case, []).append(json.loads(line))
        print(line, end="", flush=True)
    median = {
        c: sorted(runs, key=lambda run: run["seconds"])[ROUNDS // 2] for c, runs in done.items()
    }
    series = {name: [median[case] for case in CASES[name]] for name in names}
    ratios = {
        name: [after["seconds"] / before["seconds"] for before, after in pairwise(runs)]
        for name, runs in series.items()
    }
    print(json.dumps(series | {"time_ratios": ratios}))


if __name__ == "__main__":
    if sys.argv[1:2] == ["--measure"]:
        measure(float(sys.argv[2]), int(sys.argv[3]))
    else:
        main(sys.argv[1:] or list(CASES))
