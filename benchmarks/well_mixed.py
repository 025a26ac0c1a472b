"""One forward run and one adjoint of well-mixed regions over 120 days, in CPU milliseconds.

The model is SIRD on made-up regions. Each time is the least of many, and leaves out compiling.
"""

import json
import time
from dataclasses import replace

import numpy as np
from scipy import sparse

from epivsi import SIRD, Gravity, solver

DAYS, PARTNERS = 120, 25  # the regions to which each sends commuters
CASES = [(1, None), (83, None), (83, "gravity"), (83, "commuting"), (300, "gravity"), (3107, None)]


def milliseconds(regions: int, movement: str | None) -> dict[str, float]:
    generator, space = np.random.default_rng(0), solver.Points(regions)
    model = replace(SIRD, transport=(), movement=[Gravity()] if movement else [])
    dynamics, persons, mixing = solver.dynamics_of(model, True), np.full(regions, 4e3), None
    k = generator.uniform(0.1, 0.2, (DAYS, regions, len(dynamics.inputs)))
    if movement:
        contacts: solver.Contacts
        if movement == "gravity":
            contacts = solver.GravityContacts(generator.uniform(0, 300, (regions, 2)), persons)
        else:
            links = sparse.random_array((regions,) * 2, density=PARTNERS / regions, rng=generator)
            contacts = solver.CommutingContacts(links, persons)
        mixing = solver.Mixing(dynamics, space, contacts, persons)
        k[:, :, dynamics.inputs.index(dynamics.power)] = 2.0
    basis = solver.regional_basis(space)
    integrator = solver.Integrator(dynamics, space, DAYS, basis=basis, mixing=mixing)
    first = 10 + np.outer(dynamics.indicator("S"), persons)
    times = []
    for _ in range(50):
        start = time.process_time()
        tape = integrator.record(first, k)
        middle = time.process_time()
        integrator.adjoint(tape, tape.totals)
        times.append((middle - start, time.process_time() - middle))
    return dict(zip(("forward", "adjoint"), (1e3 * np.min(times, axis=0)).round(3), strict=True))


if __name__ == "__main__":
    print(json.dumps({f"{n} regions, {kind}": milliseconds(n, kind) for n, kind in CASES}))
