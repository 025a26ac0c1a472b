import numpy as np
import pytest
from scipy.stats import norm

from epivsi.errors import InputError
from epivsi.meshes import build_mesh, gaussian_transfer, smooth_transfer


def test_totals_are_kept_and_positive_stays_positive(michigan):
    totals = np.random.default_rng(0).lognormal(0, 6, (2, 20, 83))
    density = smooth_transfer(michigan, totals)
    assert density.shape == (2, 20, michigan.operators.owned)
    assert density.min() > 0
    np.testing.assert_allclose(michigan.operators.totals(density), totals, rtol=1e-9)
    np.testing.assert_allclose(smooth_transfer(michigan, totals[1, 3]), density[1, 3], rtol=1e-9)


def test_empty_counties_beside_wayne_stay_empty(michigan):
    totals = np.zeros((2, 83))
    totals[0, michigan.regions.index("26163")] = 20_000
    density = smooth_transfer(michigan, totals)
    assert density.min() == 0
    np.testing.assert_allclose(michigan.operators.totals(density), totals, rtol=1e-9)


@pytest.mark.parametrize("transfer", [smooth_transfer, gaussian_transfer])
def test_a_uniform_density_stays_uniform(michigan, transfer):
    np.testing.assert_allclose(transfer(michigan, 7 * michigan.boundaries.frame.area), 7, rtol=1e-5)


@pytest.mark.parametrize(("width", "tolerance"), [(15, 0.15), (30, 0.05)])
def test_an_outbreak_is_rebuilt_from_county_totals(michigan, width, tolerance):
    operators = michigan.operators
    centres = np.random.default_rng(1).uniform([50, -300], [200, -50], (12, 1, 2))
    true = np.exp(-((operators.points - centres) ** 2).sum(axis=2) / (2 * width**2))
    rebuilt = smooth_transfer(michigan, operators.totals(true))
    errors = np.sqrt((rebuilt - true) ** 2 @ operators.mass / (true**2 @ operators.mass))
    assert errors.mean() < tolerance
    # The diffusivity is inferred from the gradient, whose squared integral is pi for any width.
    steepness = np.sum(rebuilt.T * (operators.stiffness @ rebuilt.T), axis=0)
    assert np.median(steepness) == pytest.approx(np.pi, rel=0.15)


@pytest.mark.parametrize("sigma", [2.0, 10.0, 50.0])
def test_gaussian_filter_of_a_step(halves, sigma):
    region_mesh = build_mesh(halves, 6)
    west, cut, east = norm.cdf([[0], [40], [100]], region_mesh.operators.points[:, 0], sigma)
    expected = (5 * (cut - west) + (east - cut)) / (east - west)
    np.testing.assert_allclose(
        gaussian_transfer(region_mesh, [5 * 2400, 3600], sigma), expected, rtol=5e-3
    )


def test_bad_totals(michigan):
    with pytest.raises(InputError, match="83 regions"):
        smooth_transfer(michigan, np.ones(82))
    with pytest.raises(InputError, match="26001 has the total -1"):
        smooth_transfer(michigan, np.arange(83) - 1)
    with pytest.raises(InputError, match="sigma"):
        gaussian_transfer(michigan, np.ones(83), 0)
