import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import lsq_linear
from scipy.signal import lfilter

from epivsi import Constant, Parameter, Polynomial
from epivsi.regression import (
    Candidates,
    EffectiveFTest,
    PaperFTest,
    Quadratic,
    autocorrelation_time,
    minimise,
    stepwise,
)


@settings(derandomize=True, deadline=None, max_examples=40)
@given(st.integers(0, 2**32))
def test_constrained_minimum_matches_scipy(seed):
    generator = np.random.default_rng(seed)
    columns = generator.normal(size=(30, 6)) * 10.0 ** generator.integers(-3, 4, 6)
    target, lower = (
        generator.normal(size=30),
        generator.normal(size=6) / np.abs(columns).max(axis=0),
    )
    problem = Quadratic.of(columns, target)
    found = minimise(problem.gram, problem.moment, np.eye(6), lower)
    expected = lsq_linear(columns, target, (lower, np.inf), method="bvls", tol=1e-14).x
    np.testing.assert_allclose(columns @ found, columns @ expected, atol=1e-7)


def test_stepwise_keeps_the_true_columns_and_records_the_whole_path():
    generator = np.random.default_rng(0)
    columns = generator.normal(size=(200, 6))
    target = columns @ [2, 0, 0, -1, 0, 0] + 0.1 * generator.normal(size=200)
    full = dict.fromkeys("abcdef", Constant().over(1.0))
    path = stepwise(Candidates(Quadratic.of(columns, target), full), EffectiveFTest(50))
    kept = {name: c[0] for name, c in path.selected.coefficients.items() if c.size}
    assert kept == pytest.approx({"a": 2, "d": -1}, abs=0.02)
    assert [step.size for step in path.steps] == [6, 5, 4, 3, 2, 1, 0]
    assert path.steps[-1].loss == pytest.approx(target @ target)


def test_a_bounded_curve_stays_within_its_bounds_at_all_times():
    t, cubic = np.linspace(0, 10, 200), Polynomial(3).over(10.0)
    problem = Quadratic.of(cubic.matrix(t), np.sin(0.6 * t))
    bounded = Candidates(problem, {"k": cubic}, {"k": Parameter(upper=0.5)}).fit({"k": cubic})
    values = cubic.matrix(t) @ bounded.coefficients["k"]
    assert -1e-9 <= values.min() < 0.02
    assert 0.48 < values.max() <= 0.5 + 1e-9


def test_the_papers_statistic():
    assert PaperFTest(candidates=16).statistic(2.0, 2.5, 13, 1) == pytest.approx(1.0)


def test_autocorrelation_time_of_an_autoregression():
    series = lfilter([1], [1, -0.6], np.random.default_rng(0).normal(size=(2000, 20)), axis=0)
    assert autocorrelation_time(series) == pytest.approx(1.6 / 0.4, rel=0.1)
