import numpy as np
import pytest
import reference
from hypothesis import given, settings
from hypothesis import strategies as st
from inference.cases import make_posterior, small_mesh, value_and_gradient
from mpi4py import MPI
from scipy import sparse
from scipy.sparse.linalg import spsolve

from epivsi import SIRD, Diffusion, Flow, Model, Parameter
from epivsi.meshes import assemble_operators
from epivsi.solver import BACKWARD_EULER, MIDPOINT, Integrator, Points, _diffusion

FORCED = Model(
    ["u"],
    [Flow(None, "u", "r", "u*(1 - u)"), Flow(None, "u", "one", "source")],
    transport=[Diffusion("u", "D")],
    covariates=["source"],
    parameters={"one": Parameter(value=1.0, fixed=True)},
)


def uniform_inputs(integrator, **rates):
    k = reference.at(rates, integrator.times) | {"t": integrator.times}
    return np.column_stack(np.broadcast_arrays(*map(k.get, integrator.inputs)))[:, None]


def manufactured(cells, steps, scheme=MIDPOINT, general=False):
    """The solution at t = 1 and its L2 error, for u = (2 + cos(pi x) cos(pi y)) cos(t) / 4."""
    from dolfinx.mesh import create_unit_square

    space = assemble_operators(create_unit_square(MPI.COMM_SELF, cells, cells))
    x, y = space.points.T
    shape, nodes = (2 + np.cos(np.pi * x) * np.cos(np.pi * y)) / 4, sparse.eye_array(len(x)).tocsr()
    options = {"steps_per_day": steps, "scheme": scheme, "general": general}
    integrator = Integrator(FORCED, space, 1, basis=nodes, **options)
    t = integrator.times[:, None]
    u, D = shape * np.cos(t), 0.02 * (1 + x) * (1 + t)
    laplacian = -2 * np.pi**2 * (shape - 0.5) * np.cos(t)
    drift = 0.02 * (1 + t) * -np.pi / 4 * np.sin(np.pi * x) * np.cos(np.pi * y) * np.cos(t)
    source = -shape * np.sin(t) - u * (1 - u) - D * laplacian - drift
    k = np.stack(np.broadcast_arrays(1.0, 1.0, D, source, t), axis=-1)
    *_, last = integrator.fields(shape[None].copy(), k)
    return last[0], np.sqrt(space.mass @ (last[0] - shape * np.cos(1)) ** 2)


@pytest.mark.parametrize("general", [False, True])
def test_manufactured_solution_converges_at_second_order_in_space(general):
    coarse, fine = (manufactured(cells, 4 * cells, general=general)[1] for cells in (12, 24))
    assert np.log2(coarse / fine) == pytest.approx(2.0, abs=0.15)


@pytest.mark.parametrize("general", [False, True])
@pytest.mark.parametrize(("scheme", "order"), [(MIDPOINT, 2), (BACKWARD_EULER, 1)])
def test_manufactured_solution_converges_at_the_schemes_order_in_time(scheme, order, general):
    a, b, c = (manufactured(8, steps, scheme, general)[0] for steps in (8, 16, 32))
    assert np.log2(np.linalg.norm(a - b) / np.linalg.norm(b - c)) == pytest.approx(order, abs=0.1)


@pytest.mark.parametrize(
    ("scheme", "low", "high"), [(MIDPOINT, -0.002, 0), (BACKWARD_EULER, 0.1, 0.13)]
)
def test_bias_of_a_growth_rate_of_a_fifth_at_one_step_a_day(scheme, low, high):
    integrator = Integrator(SIRD, Points(), 10, scheme=scheme)
    first, k = np.array([[1e12], [1.0], [0], [0]]), uniform_inputs(integrator, beta=0.31)
    assert low < np.log(integrator.totals(first, k)[-1, 0, 1]) / 10 / 0.2 - 1 < high


def test_ode_matches_an_adaptive_solver():
    rates = {"beta": lambda t: 0.4 - 0.003 * t, "gamma": 0.02}
    truth, integrator = (
        reference.well_mixed(**rates),
        Integrator(SIRD, Points(), 80, steps_per_day=16),
    )
    totals = integrator.totals(truth[0].T.copy(), uniform_inputs(integrator, **rates))
    np.testing.assert_allclose(totals, truth, rtol=3e-4)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(
    st.lists(st.floats(0, 0.6), min_size=4, max_size=4),
    st.lists(st.floats(0, 200), min_size=3, max_size=3),
)
def test_population_is_conserved(rates, diffusivities):
    posterior, x = make_posterior(SIRD, cumulative=True)
    integrator = Integrator(SIRD, posterior.forward.integrator.space, 100)
    k = uniform_inputs(integrator, **dict(zip(SIRD.rates, rates + diffusivities, strict=True)))
    population = integrator.totals(posterior.unknowns.first(x)[:4], k).sum(axis=(1, 2))
    np.testing.assert_allclose(population, population[0], rtol=1e-8)


def test_multigrid_takes_over_when_diffusion_is_stiff_and_gives_the_same(monkeypatch):
    space = small_mesh(3.0).operators
    posterior, x = make_posterior(SIRD, space, cumulative=True)
    x[posterior.unknowns.indices("D_I")] *= 500
    values = []
    for threshold in (_diffusion.STIFF, np.inf):
        monkeypatch.setattr(_diffusion, "STIFF", threshold)
        posterior = make_posterior(SIRD, space, cumulative=True)[0]
        values.append(value_and_gradient(posterior, x)[1])
        steps = posterior.forward.integrator._step._transport.steps
        assert [bool(step._multigrid) for step in steps] == [False, np.isfinite(threshold), False]
    np.testing.assert_allclose(*values, rtol=1e-3, atol=1e-9)


@pytest.mark.parametrize("D_S", [0.0, 1e-13, 1e-6, 300.0])
def test_a_step_matches_a_direct_solve_whatever_the_other_compartments_hold(D_S):
    space = small_mesh(3.0).operators
    first = np.random.default_rng(0).uniform(1, 2, (4, space.owned))
    first[2] = 0.0
    integrator = Integrator(SIRD, space, 1)
    k = uniform_inputs(integrator, beta=0.0, mu=0.0, alpha=0.0, D_S=D_S, D_I=10.0, D_R=1.0)
    *_, last = integrator.fields(first, k)
    for u, stepped, D in zip(first, last, (D_S, 10.0, 1.0, 0.0), strict=True):
        C = D * space.stiffness
        delta = spsolve(sparse.diags_array(space.mass) + C / 2, -C @ u)
        error, explicit = stepped - u - delta, C @ u / space.mass
        assert space.mass @ error**2 <= 1e-4**2 * (space.mass @ explicit**2) + 1e-20


def test_a_run_that_blows_up_leaves_no_trace_in_the_next():
    posterior, x = make_posterior(SIRD, cumulative=True)
    value, wild = posterior.trial(x).value, x.copy()
    wild[posterior.unknowns.indices("beta")] += np.log(1e3)
    assert posterior.trial(wild).value == np.inf
    assert posterior.trial(x).value == value
