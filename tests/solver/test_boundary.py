"""No array that is handed to the solver is misread."""

import inspect
from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse

from epivsi import SIRD
from epivsi.models import Gravity
from epivsi.solver import (
    CommutingContacts,
    GravityContacts,
    Integrator,
    Mixing,
    Points,
    dynamics_of,
    regional_basis,
)

REGIONS, DAYS, COLUMNS = 5, 6, 3
DYNAMICS = dynamics_of(replace(SIRD, transport=(), movement=[Gravity()]), True)
COMPARTMENTS, SPACE = len(DYNAMICS.compartments), Points(REGIONS)
SHAPES = {
    "first": (COMPARTMENTS, REGIONS),
    "k": (DAYS, REGIONS, len(DYNAMICS.inputs)),
    "totals": (DAYS + 1, REGIONS, COMPARTMENTS),
    "du": (COMPARTMENTS, REGIONS, COLUMNS),
    "dk": (REGIONS, len(DYNAMICS.varied), COLUMNS),
}
ENTRIES = {
    "totals": lambda run, first, k: run.totals(first, k),
    "fields": lambda run, first, k: list(run.fields(first, k)),
    "adjoint": lambda run, first, k, totals: run.adjoint(run.record(first, k), totals)[1],
    "tangent": lambda run, first, k, du, dk: run.tangent(first, k, du, lambda _: dk),
    "states_along": lambda run, totals, k: run.states_along(totals, k),
}
FORMS = {
    "swapped bytes": lambda a: a.astype(a.dtype.newbyteorder()),
    "columns first": np.asfortranarray,
    "strided": lambda a: a.repeat(2, axis=-1)[..., ::2],
    "a list": np.ndarray.tolist,
}


def mixing(regions=REGIONS):
    centres, persons = np.random.default_rng(0).uniform(0, 50, (regions, 2)), np.full(regions, 9.0)
    return Mixing(DYNAMICS, Points(regions), GravityContacts(centres, persons), persons)


@pytest.fixture(scope="module")
def run():
    return Integrator(DYNAMICS, SPACE, DAYS, basis=regional_basis(SPACE), mixing=mixing())


def arguments(entry):
    _, *names = inspect.signature(ENTRIES[entry]).parameters
    generator = np.random.default_rng(0)
    return {name: generator.uniform(0.1, 0.3, SHAPES[name]) for name in names}


@pytest.mark.parametrize("entry", ENTRIES)
def test_an_array_that_is_short_long_or_flat_is_refused(run, entry):
    for name, array in arguments(entry).items():
        short = [np.delete(array, 0, axis) for axis in range(array.ndim)]
        long = [array.repeat(2, axis) for axis in range(array.ndim)]
        for wrong in (*short, *long, array.ravel(), array[None]):
            with pytest.raises(ValueError, match="but must have"):
                ENTRIES[entry](run, **arguments(entry) | {name: wrong})


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("entry", ENTRIES)
def test_an_array_in_another_form_gives_the_same(run, entry, form):
    expected = ENTRIES[entry](run, **arguments(entry))
    changed = {name: FORMS[form](array) for name, array in arguments(entry).items()}
    np.testing.assert_allclose(ENTRIES[entry](run, **changed), expected, rtol=1e-12)


def test_numbers_that_would_be_cut_are_refused(run):
    first, k = arguments("totals").values()
    for wrong in ((first * 1j, k), (first, k * 1j), (first, k.astype(int))):
        with pytest.raises(TypeError, match="must hold"):
            run.totals(*wrong)


def test_inputs_made_on_demand_are_checked_at_each_step(run):
    first, k = arguments("totals").values()

    class Shrinking:
        def __getitem__(self, step):
            return k[step, : REGIONS - (step == 4)]

    with pytest.raises(ValueError, match=r"k\[4\] has the shape"):
        run.totals(first, Shrinking())


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Points(3, np.ones(2)), "areas has the shape"),
        (lambda: GravityContacts(np.ones((3, 2)), np.ones(4)), "centres has the shape"),
        (lambda: CommutingContacts(sparse.eye_array(3), np.ones(1)), "commuters has the shape"),
        (lambda: mixing().fill(np.ones((COMPARTMENTS, 1)), np.ones(SHAPES["k"][1:])), "must have"),
        (lambda: Integrator(SIRD, SPACE, 1, basis=sparse.eye_array(3)), "basis has the shape"),
        (lambda: Integrator(SIRD, SPACE, 1, basis=np.full((REGIONS, 1), 2)), "add up to 1"),
        (lambda: Integrator(SIRD, SPACE, 1, basis=np.full((REGIONS, 4), 0.25)), "at most 3"),
        (lambda: Integrator(SIRD, SPACE, 1, steps_per_day=0), "Cannot run"),
        (lambda: Integrator(SIRD, SPACE, 1, mixing=mixing()), "another model"),
        (lambda: Integrator(DYNAMICS, SPACE, 1, mixing=mixing(4)), "other regions"),
        (lambda: Integrator(DYNAMICS, SPACE, 1, mixing=mixing()), "basis has the shape"),
    ],
)
def test_parts_that_do_not_fit_together_are_refused(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def test_the_weights_among_many_regions_check_what_they_multiply():
    generator = np.random.default_rng(0)
    W = GravityContacts(generator.uniform(0, 500, (301, 2)), np.ones(301)).weights(2.0)[0]
    vector = generator.random(301)
    for matrix in (W, W.T):
        np.testing.assert_array_equal(matrix @ FORMS["swapped bytes"](vector), matrix @ vector)
        with pytest.raises(ValueError, match="but must have"):
            matrix @ vector[:1]
