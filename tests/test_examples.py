"""The examples run as they stand, and find what they simulated."""

import runpy
from pathlib import Path

import numpy as np
import pytest

EXAMPLES = Path(__file__).parents[1] / "examples"


@pytest.fixture
def example(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda name: runpy.run_path(EXAMPLES / f"{name}.py")


def rate(fit, name):
    return fit.rates.query("rate == @name")["value"].to_numpy()


def test_ode_in_five_lines(example):
    fit = example("ode_five_lines")["fit"]
    np.testing.assert_allclose(rate(fit, "beta"), 0.3 - 0.003 * np.arange(91), rtol=0.01)
    assert Path("rates.png").stat().st_size > 10_000


def test_seird_with_hidden_compartments(example):
    fit = example("seird_hidden")["fit"]
    assert fit.active_rates == ["beta", "sigma", "mu", "alpha"]
    np.testing.assert_allclose(
        rate(fit, "beta")[10:110], 0.45 - 0.003 * np.arange(10, 110), rtol=0.05
    )
    np.testing.assert_allclose(rate(fit, "alpha"), 0.004, rtol=0.05)


@pytest.mark.parametrize(
    ("name", "truth"),
    [
        ("fisher_kpp", {"r1": 1, "r2": -1, "D": 0.02, "vx": 0.15}),
        (
            "schnakenberg",
            {"u_00": 0.1, "u_10": -1, "u_21": 1, "v_00": 0.9, "v_21": -1, "D_u": 1, "D_v": 20},
        ),
    ],
)
def test_exact_terms_from_nodal_fields(example, name, truth):
    found = example(name)["found"]
    assert len(found.rates.columns) >= 12
    assert found.rates[found.active_rates].iloc[0].to_dict() == pytest.approx(truth, rel=0.02)
