from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse

from epivsi import SIRD
from epivsi.models import Gravity
from epivsi.solver import (
    BACKWARD_EULER,
    MIDPOINT,
    CommutingContacts,
    GravityContacts,
    Integrator,
    Mixing,
    Points,
    dynamics_of,
    spatial_basis,
)

REGIONS, DAYS = 11, 9  # a whole register and a rest
DYNAMICS = dynamics_of(replace(SIRD, transport=(), movement=[Gravity()]), True)


def outbreak(movement, uniform=False, **options):
    generator = np.random.default_rng(0)
    space, persons = Points(REGIONS, generator.uniform(1, 3, REGIONS)), np.full(REGIONS, 4e3)
    contacts = {
        "gravity": GravityContacts(50 * generator.random((REGIONS, 2)), persons),
        "commuting": CommutingContacts(
            50 * sparse.random_array((REGIONS, REGIONS), density=0.3, rng=generator), persons
        ),
    }.get(movement)
    mixing = contacts and Mixing(DYNAMICS, space, contacts, persons)
    basis = spatial_basis(space, 1 if uniform else REGIONS)
    integrator = Integrator(DYNAMICS, space, DAYS, basis=basis, mixing=mixing, **options)
    first = generator.uniform(1, 50, (len(DYNAMICS.compartments), REGIONS))
    first[0] += 1e3
    k = generator.uniform(0.1, 0.3, (len(integrator.times), basis.shape[1], len(DYNAMICS.inputs)))
    k[:, :, DYNAMICS.inputs.index(DYNAMICS.power)] = 2 + (integrator.times[:, None] > 4)
    return integrator, first, k


@pytest.mark.parametrize(
    "case",
    [
        {"movement": None, "uniform": True, "scheme": BACKWARD_EULER},
        {"movement": "gravity", "scheme": MIDPOINT},
        {"movement": "gravity", "steps_per_day": 2, "memory": 1.0},
        {"movement": "commuting"},
    ],
)
def test_the_loop_in_one_kernel_equals_the_loop_in_python(case):
    results = []
    for fused in (True, False):
        integrator, first, k = outbreak(**case)
        assert integrator._loop(k) is integrator._well_mixed
        if not fused:
            integrator._well_mixed = None
        tape = integrator.record(first, k)
        by_totals = np.random.default_rng(1).normal(size=tape.totals.shape)
        slopes = integrator.adjoint(tape, by_totals)
        results.append([tape.totals, k.copy(), *slopes, integrator.totals(first, k)])
        np.testing.assert_array_equal(integrator.adjoint(tape, by_totals)[1], slopes[1])
    for ours, theirs in zip(*results, strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-11, atol=1e-13 * np.abs(theirs).max())
