"""Identify and refine a simulated outbreak on every county of the contiguous United States.

Run it under `mpiexec -n 2`. The time is that of `epivsi.fit` and of saving its output folder, with
the mesh already in the cache; the memory is the sum of the ranks' peaks.
"""

import argparse
import json
import logging
import resource
import tempfile
import time

import numpy as np

import epivsi
from epivsi._parallel import on_root, world
from epivsi.meshes import build_mesh
from epivsi.regions import read_boundaries
from epivsi.studies.demo import simulated_counts, true_rates

DAYS, TOWNS = 100, 150


def simulate(boundaries: str, size: float) -> dict:
    mesh = build_mesh(on_root(lambda: read_boundaries(boundaries)), size)
    generator = np.random.default_rng(0)
    towns = {
        county: (people, generator.uniform(20, 35), people * generator.uniform(0, 2e-4))
        for county in generator.choice(mesh.regions, min(TOWNS, len(mesh.regions) // 20), False)
        for people in [generator.uniform(2e5, 2e6)]
    }
    counts, population = simulated_counts(mesh, towns, DAYS)
    return {"counts": counts, "population": population}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--boundaries", default="us:contiguous")
    parser.add_argument("--size", type=float, default=7.5)
    flags, comm = parser.parse_args(), world()
    logging.basicConfig(level=logging.WARNING, format="%(relativeCreated)7.0f ms  %(message)s")
    logging.getLogger("epivsi").setLevel(logging.DEBUG)
    data = simulate(flags.boundaries, flags.size)
    start = time.perf_counter()
    fit = epivsi.fit(**data, boundaries=flags.boundaries, size=flags.size, simulated=True)
    with tempfile.TemporaryDirectory() as scratch:
        fit.save(f"{comm.bcast(scratch)}/national")
    seconds = time.perf_counter() - start
    memory = comm.allreduce(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9)
    truth, rates = true_rates(np.arange(DAYS + 1)), fit.rates.groupby("rate")["value"]
    errors = {
        name: np.abs(rates.get_group(name).to_numpy() - truth[name]).sum() / truth[name].sum()
        for name in truth
        if truth[name].any()
    }
    if comm.rank == 0:
        print(fit)
        sizes = {key: fit.summary["mesh"][key] for key in ("regions", "nodes")}
        result = {"seconds": seconds, "gigabytes": memory, "ranks": comm.size, **sizes}
        print(json.dumps(result | {"active_rates": fit.active_rates, "rate_errors": errors}))


if __name__ == "__main__":
    main()
