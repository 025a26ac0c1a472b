import json
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from epivsi import SEIRD, SIRD, Flow, InputError, Model, Parameter, Polynomial, Spline
from epivsi.models import model_from_table, model_to_table, parse_basis, parse_expression


def test_equations_show_only_active_terms():
    assert SIRD.equations(["beta", "mu", "D_I"]) == [
        "dS/dt = - beta I S/N",
        "dI/dt = div(D_I grad I) + beta I S/N - mu I",
        "dR/dt = mu I",
        "dD/dt = 0",
    ]


def test_a_law_is_evaluated_with_the_population_summed():
    law = SIRD.parse("S*I^2/N + exp(-t)")
    values = {"S": 6.0, "I": 2.0, "R": 1.0, "D": 1.0, "t": 1.0}
    assert SIRD.evaluate(law, values) == pytest.approx(2.4 + math.exp(-1))


@pytest.mark.parametrize(
    "text",
    [
        "print(1)",
        "S.real",
        "S[0]",
        "lambda: S",
        "'S'",
        "S if S else 1",
        "S +",
        "",
        "Q",
        "1/0",
        "9**9**9",
        "sqrt(-1)",
    ],
)
def test_only_finite_arithmetic_is_an_expression(text):
    with pytest.raises(InputError, match="expression"):
        parse_expression(text, ["S"])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"flows": [Flow("S", "X", "beta", "S")]}, "compartment 'X'"),
        ({"flows": [Flow("S", "I", "beta", "beta*S")]}, "multiplies its law"),
        ({"flows": [Flow("S", "I", "I", "S")]}, "'I' twice"),
        ({"observed": {"cases": "S*I"}}, "weighted sum"),
        ({"parameters": {"bta": Parameter()}}, "'bta' is in no term"),
    ],
)
def test_a_faulty_declaration_is_named(change, message):
    with pytest.raises(InputError, match=message):
        Model(**{"compartments": ["S", "I"], "flows": [Flow("S", "I", "beta", "S*I/N")], **change})


@settings(derandomize=True, deadline=None)
@given(st.integers(0, 2**32), st.sampled_from([Polynomial(3), Polynomial(6), Spline(10)]))
def test_a_curve_lies_within_its_control_points(seed, basis):
    expansion = basis.over(97.0)
    c = np.random.default_rng(seed).normal(size=expansion.size)
    values, points = expansion.matrix(np.linspace(-10, 120, 500)) @ c, expansion.hull @ c
    assert points.min() - 1e-9 <= values.min() <= values.max() <= points.max() + 1e-9


def test_every_simpler_expansion_lies_within_the_fuller():
    full, t = Spline().over(97.0), np.linspace(0, 97, 50)
    expansion, sizes = full, []
    while simpler := expansion.simpler():
        [expansion] = simpler
        sizes.append(expansion.size)
        lifted = full.matrix(t) @ full.projection(expansion)
        np.testing.assert_allclose(lifted, expansion.matrix(t), atol=1e-10)
    assert sizes == [3, 2, 1, 0]


def test_one_covariate_needs_no_list():
    model = Model("SI", [Flow("S", "I", "beta", "S*I*heat")], covariates="heat")
    assert model.covariates == ("heat",)


def test_a_polynomial_is_printed_in_days():
    assert (
        Polynomial(2).over(10.0).describe(np.array([0.3, -0.1, 2.0])) == "0.3 - 0.01 t + 0.02 t^2"
    )


def test_a_model_survives_its_table():
    model = SEIRD.with_parameters(mu=Parameter(upper=0.5, lower=-math.inf, basis=Spline(21)))
    again = model_from_table(json.loads(json.dumps(model_to_table(model), allow_nan=False)), "x")
    for name in Model.__dataclass_fields__:
        assert getattr(again, name) == getattr(model, name)


def test_a_table_can_change_a_built_in_model():
    model = model_from_table({"base": "seird", "parameters": {"mu": {"upper": 0.2}}}, "x")
    assert (model.parameter("mu").upper, model.parameter("sigma").fixed) == (0.2, True)


def test_a_faulty_table_names_the_place():
    table = {"compartments": ["S"], "flows": [{"from": "S", "rate": "k"}]}
    with pytest.raises(InputError, match=r"study\.toml, model\.flows\.1\.law"):
        model_from_table(table, "study.toml")


def test_bases_by_name():
    assert (parse_basis("spline:21"), parse_basis("polynomial")) == (Spline(21), Polynomial(3))
    with pytest.raises(InputError, match="no time basis"):
        parse_basis("fourier")
