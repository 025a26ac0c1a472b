"""One misfit and gradient on lower Michigan (5 km, 97 days), beside dolfinx-adjoint.

The ratio compares algorithms, not libraries: we split reactions from diffusion and assemble once,
while the peer assembles and solves the coupled weak form by Newton's method at every step.

Each of the peer's solvers gets the loosest tolerance at which its misfit and gradient are within
1% of ours. The fastest is then run again, in turns with epivsi. Both run on one core, with their
code already compiled. Times are CPU seconds, and the speedup is the median over the turns.
"""

import json
import sys
import time
from collections.abc import Callable

import numpy as np
from problems import cubic_problem, lower_michigan, misfit_and_gradient
from taped_peer import SOLVERS, TapedPeer

from epivsi._types import Array

type Result = tuple[float, Array]

AGREEMENT = 0.01
TOLERANCES = 1e-3, 1e-4, 1e-5, 1e-6  # at 1e-2 the peer's gradient is off by a fifth or more
TURNS, OUR_RUNS = 3, 20  # we are timed over seconds too, or a quiet moment would flatter us


def timed(run: Callable[[], Result], repeats: int = 1) -> tuple[float, Result]:
    start = time.process_time()
    results = [run() for _ in range(repeats)]
    return (time.process_time() - start) / repeats, results[-1]


def differences(ours: Result, theirs: Result) -> dict[str, float]:
    # By rate, or beta's large entries would hide an error in the diffusivities'.
    gaps, sizes = (
        np.linalg.norm(g.reshape(7, 4), axis=1) for g in (ours[1] - theirs[1], theirs[1])
    )
    return {
        "misfit_difference": abs(ours[0] / theirs[0] - 1),
        "gradient_difference": max(gaps / sizes),
    }


def main() -> None:
    mesh = lower_michigan(5.0)
    problem, x = cubic_problem(mesh, days=97)
    ours, candidates = misfit_and_gradient(problem, x), []
    for solver in SOLVERS:
        for tolerance in TOLERANCES:
            peer = TapedPeer(problem, solver, tolerance)
            peer.misfit_and_gradient(x, days=2)
            seconds, theirs = timed(lambda peer=peer: peer.misfit_and_gradient(x))
            found = differences(ours, theirs)
            off = max(found.values())
            print(f"{solver} to {tolerance:g}: {seconds:.1f} s, off by {off:.2%}", flush=True)
            if off <= AGREEMENT:
                candidates.append((seconds, peer, {"peer": solver, "tolerance": tolerance} | found))
                break
    if not candidates:
        sys.exit("The results differ by more than 1%.")
    _, peer, description = min(candidates, key=lambda candidate: candidate[0])
    runs = (
        (lambda: misfit_and_gradient(problem, x), OUR_RUNS),
        (lambda: peer.misfit_and_gradient(x), 1),
    )
    seconds, peer_seconds = np.array([[timed(*run)[0] for run in runs] for _ in range(TURNS)]).T
    result = {
        "speedup": np.median(peer_seconds / seconds),
        "speedups": sorted(peer_seconds / seconds),
        "seconds": np.median(seconds),
        "peer_seconds": np.median(peer_seconds),
        "nodes": mesh.operators.owned,
    }
    print(json.dumps(result | description))


if __name__ == "__main__":
    main()
