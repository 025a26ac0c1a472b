import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV

from epivsi.errors import InputError
from epivsi.nn.sindy import (
    FiniteDifference,
    Lasso,
    Monomials,
    SINDy,
    SmoothedDifference,
    Stepwise,
    Thresholded,
    Trigonometric,
    WeakForm,
)

TIMES = np.linspace(0, 20, 201)
SIR_TERMS = {("S", "S I"): -1.1, ("I", "S I"): 1.1, ("I", "I"): -0.5}


def solved(slope, start, t=TIMES):
    y = solve_ivp(slope, t[[0, -1]], list(start.values()), "DOP853", t, rtol=1e-11, atol=1e-13).y
    return pd.DataFrame(y.T, t, list(start))


def sir(t=TIMES, infected=0.1, beta=lambda t: 1.1, gamma=0.5):
    def slope(t, x):
        return [-beta(t) * x[0] * x[1], (beta(t) * x[0] - gamma) * x[1]]

    return solved(slope, {"S": 1 - infected, "I": infected}, t)


def noisy(frame, level, seed):
    shake = np.random.default_rng(seed).normal(size=frame.shape)
    return frame + level * frame.std().to_numpy() * shake


def found(model):
    return {key: c for key, c in model.coefficients_.stack().items() if c}


@pytest.mark.parametrize("derivative", [WeakForm(), FiniteDifference(), SmoothedDifference()])
def test_clean_data_give_zhous_rates(derivative):
    model = SINDy(Monomials(3), derivative).fit(sir())
    assert found(model) == pytest.approx(SIR_TERMS, rel=1e-3)
    assert model.equations(2) == ["dS/dt = -1.1 S I", "dI/dt = -0.5 I + 1.1 S I"]


@pytest.mark.parametrize("optimizer", [Thresholded(), Thresholded(0.025), Stepwise(), Stepwise(10)])
def test_every_optimizer_finds_sir(optimizer):
    model = SINDy(Monomials(3), optimizer=optimizer).fit(sir())
    assert found(model) == pytest.approx(SIR_TERMS, rel=1e-3)


@pytest.mark.parametrize("optimizer", [Lasso(), Lasso(0.05)])
def test_the_lasso_finds_the_terms_of_given_targets(optimizer):
    x = pd.DataFrame(np.random.default_rng(0).normal(size=(300, 3)), columns=list("abc"))
    target = {"f": 2 * x.a * x.b - x.c + noisy(x, 0.05, 1).a - x.a}
    model = SINDy(optimizer=optimizer).fit(x, x_dot=target)
    assert found(model) == pytest.approx({("f", "a b"): 2, ("f", "c"): -1}, rel=0.01)
    assert model.score(x, x_dot=target) > 0.99
    with pytest.raises(InputError, match="Use predict"):
        model.simulate()


@pytest.mark.parametrize(("level", "needed"), [(0.01, 19), (0.05, 18)])
def test_exact_terms_under_noise(level, needed):
    fits = [SINDy(Monomials(3)).fit(noisy(sir(), level, seed)) for seed in range(20)]
    assert sum(found(model).keys() == SIR_TERMS.keys() for model in fits) >= needed


def predators(samples, seed):
    """Lotka and Volterra's system over three cycles, with noise of SD 0.1."""
    rng = np.random.default_rng(seed)
    frame = solved(
        lambda t, x: [1.5 * x[0] - x[0] * x[1], x[0] * x[1] - 3 * x[1]],
        dict(zip("xy", rng.uniform(1, 5, 2), strict=True)),
        np.linspace(0, 10, samples),
    )
    return frame + rng.normal(0, 0.1, frame.shape)


def test_no_wrong_equations_come_unwarned_from_coarse_noisy_runs(caplog):
    truth = {("x", "x"), ("x", "x y"), ("y", "x y"), ("y", "y")}
    runs = [predators(21, seed) for seed in range(30)]
    wrong = [m for x in (*runs, runs) if found(m := SINDy().fit(x)).keys() != truth]
    assert len(wrong) > 5
    assert all(model.doubts_ for model in wrong)
    assert caplog.text.count("may be wrong") >= len(wrong)
    for x in (predators(201, 0), [predators(61, seed) for seed in range(5)]):
        assert (found(model := SINDy().fit(x)).keys(), model.doubts_) == (truth, [])


def test_finite_differences_converge_at_fourth_order():
    coarse, fine = (
        abs(SINDy("x", FiniteDifference(4)).fit(pd.DataFrame({"x": np.exp(-t)}, t)).coef_[0, 0] + 1)
        for t in (np.linspace(0, 2, 41), np.linspace(0, 2, 81))
    )
    assert np.log2(coarse / fine) > 3.7


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.floats(0.8, 2.0), st.floats(0.2, 0.5), st.floats(-3, 9), st.floats(-2, 2))
def test_units_and_uneven_times_do_not_matter(beta, gamma, size, pace):
    t = np.sort(np.append(0, np.random.default_rng(0).choice(TIMES[1:], 150, replace=False)))
    frame = sir(t, beta=lambda t: beta, gamma=gamma) * 10**size
    model = SINDy(Monomials(3)).fit(frame, t / 10**pace)
    b, g = beta * 10 ** (pace - size), gamma * 10**pace
    expected = {("S", "S I"): -b, ("I", "S I"): b, ("I", "I"): -g}
    assert found(model) == pytest.approx(expected, rel=1e-3, abs=0)


@pytest.mark.parametrize("optimizer", [None, Thresholded()])
def test_collinear_counts_in_millions_are_named(optimizer, caplog):
    counts = (1e7 * sir()).round().assign(R=lambda x: 1e7 - x.S - x.I)
    model = SINDy(optimizer=optimizer).fit(counts)
    assert [line.split(" =")[0] for line in model.collinear_] == ["R", "S R", "I R", "R^2"]
    assert "R = 1e+07 - S - I" in caplog.text
    assert model.equations(3)[1:] == ["dI/dt = -0.5 I + 1.1e-07 S I", "dR/dt = 0.5 I"]


@pytest.mark.parametrize("optimizer", [None, Thresholded(), Lasso(), Stepwise()])
def test_a_conserved_sum_is_kept_exactly(optimizer):
    frame = noisy(sir().assign(R=lambda x: 1 - x.S - x.I), 0.03, 0)
    model = SINDy(optimizer=optimizer, conserved="S + I + R").fit(frame)
    assert model.coef_.any()
    assert np.abs(model.coef_.sum(axis=0)).max() < 1e-12
    if optimizer is None:
        assert found(model) == pytest.approx(SIR_TERMS | {("R", "I"): 0.5}, rel=0.03)


def test_controls_and_several_trajectories():
    def contact(t):
        return 1 + 0.5 * np.sin(t)

    frames = [sir(infected=i, beta=contact).assign(c=contact(TIMES)) for i in (0.1, 0.02, 0.3)]
    model = SINDy(Monomials(3)).fit([frames[0], frames[1].iloc[:150]], u="c")
    expected = {("S", "S I c"): -1, ("I", "S I c"): 1, ("I", "I"): -0.5}
    assert found(model) == pytest.approx(expected, rel=1e-4)
    for u in (contact, frames[2][["c"]]):
        run = model.simulate({"I": 0.3, "S": 0.7}, TIMES, u=u)
        np.testing.assert_allclose(run, frames[2][["S", "I"]], atol=1e-3)
    assert model.score(frames[2]) > 0.9999


def test_trigonometric_and_custom_terms():
    def drag(v):
        return v / (1 + v**2)

    frame = solved(lambda t, x: [x[1], np.cos(2 * t) - np.sin(x[0]) - drag(x[1])], {"a": 2, "v": 0})
    model = SINDy([Monomials(1), Trigonometric(), drag, "cos(2*t)"]).fit(frame)
    assert model.equations(3) == ["da/dt = v", "dv/dt = -sin(a) - drag(v) + cos(2 t)"]
    np.testing.assert_allclose(model.simulate(), frame, atol=1e-4)


def test_bagging_is_seeded_and_separates_true_terms():
    frame = noisy(sir(), 0.05, 0)
    first, again, other = (SINDy(bags=30, seed=seed).fit(frame) for seed in (1, 1, 2))
    assert {key for key, share in first.inclusion_.stack().items() if share > 0.5} == set(SIR_TERMS)
    assert (first.bag_coef_ == again.bag_coef_).all()
    assert (first.bag_coef_ != other.bag_coef_).any()


def test_dates_count_days_and_the_model_exports():
    dates = pd.date_range("2020-03-01", periods=41)
    frame = sir(np.arange(41.0), beta=lambda t: 0.4, gamma=0.1).assign(date=dates.astype(str))
    model = SINDy().fit(frame)
    S, I = sympy.symbols("S I")
    assert float(model.to_sympy()["I"].subs({S: 0.5, I: 2})) == pytest.approx(0.2, rel=1e-3)
    assert model.predict([[0.5, 2]]).at[0, "I"] == pytest.approx(0.2, rel=1e-3)
    assert model.simulate().loc["2020-04-10", "I"] == pytest.approx(frame.I.iloc[-1], rel=1e-3)
    assert len(model.plot().axes) == 2


def test_a_compartment_named_t_in_capitals_is_not_the_time():
    model = SINDy().fit(sir().assign(T=lambda x: 1 - x.S)[["T", "I"]])
    assert model.equations(2)[0] == "dT/dt = 1.1 I - 1.1 T I"


def test_it_is_a_scikit_learn_estimator():
    with pytest.raises(NotFittedError):
        SINDy().predict(sir())
    folds = [(np.arange(0, 201, 2), np.arange(1, 201, 2))]
    search = GridSearchCV(SINDy(Monomials()), {"library__degree": [1, 2]}, cv=folds).fit(sir())
    best = search.best_estimator_
    assert search.best_params_ == {"library__degree": 2}
    assert clone(best).get_params() == best.get_params()
    assert pickle.loads(pickle.dumps(best)).predict(sir()).equals(best.predict(sir()))


def test_constant_columns_and_blow_ups(caplog):
    t = np.linspace(0, 0.5, 51)
    model = SINDy().fit(pd.DataFrame({"x": 1 / (1 - t), "zero": 0.0, "N": 5.0}, t))
    assert model.equations() == ["dx/dt = x^2", "dzero/dt = 0", "dN/dt = 0"]
    run = model.simulate(t=[0, 0.75, 1.5])
    assert run.x.tolist() == pytest.approx([1, 4, np.nan], rel=1e-3, nan_ok=True)
    assert "blow up" in caplog.text


@pytest.mark.parametrize(
    ("model", "change", "message"),
    [
        (SINDy(), lambda x: x.assign(I=x.I.mask(x.index == 1)), "'I' of x has 'nan' in row 1"),
        (SINDy(), lambda x: x.assign(region="Kent"), "'region' of x has 'Kent'"),
        (SINDy(), lambda x: x[::-1], "Times must increase"),
        (SINDy(), lambda x: x.iloc[:4], "4 rows"),
        (SINDy(), lambda x: x.iloc[:0], "empty"),
        (SINDy(), lambda x: [x, x[["S"]]], "lacks I"),
        (SINDy("S*Q"), lambda x: x, "'Q' is not declared"),
        (SINDy("log(S - 0.5)"), lambda x: x, "not finite"),
        (SINDy(conserved="S*I"), lambda x: x, "weighted sum"),
    ],
)
def test_bad_input_is_explained(model, change, message):
    with pytest.raises(InputError, match=message):
        model.fit(change(sir()))


def test_the_example_runs_without_the_extras(request):
    example = request.config.rootpath / "examples" / "sindy_sir.py"
    code = (
        "import runpy, sys\n"
        "sys.modules.update(dict.fromkeys(['tensorflow', 'dolfinx', 'mpi4py', 'gmsh']))\n"
        f"runpy.run_path({str(example)!r})"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    removal = next(line for line in done.stdout.splitlines() if line.startswith("dR/dt"))
    assert float(removal.removeprefix("dR/dt = ").removesuffix(" I")) == pytest.approx(0.1, 0.02)
