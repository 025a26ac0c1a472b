"""The base install has no DOLFINx, MPI, Gmsh or TensorFlow, and must not reach for them."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import odeint

FIT = ("-m", "epivsi", "fit", "--counts", "counts.csv", "--out", "out")
# Each would take about as long as a small fit's search.
SLOW_TO_IMPORT = {"scipy.stats", "scipy.signal", "sklearn", "geopandas", "matplotlib.pyplot"}


@pytest.fixture(autouse=True)
def simulated_counts(tmp_path):
    def sird(u, t):
        infections = 0.3 * u[0] * u[1] / 1e6
        return [-infections, infections - 0.11 * u[1], 0.1 * u[1], 0.01 * u[1]]

    _, I, R, D = odeint(sird, [999_000, 1000, 0, 0], np.arange(60)).T
    table = pd.DataFrame({"cases": I + R + D, "deaths": D, "recovered": R}).round()
    table = table.assign(date=pd.date_range("2030-01-01", periods=60), region="26163")
    table.to_csv(tmp_path / "counts.csv", index=False)
    (tmp_path / "population.csv").write_text("region,population\n26163,1000000\n")


def test_an_ode_is_fitted_and_reported(base_python, tmp_path):
    run = base_python("-X", "importtime", *FIT, "--population", "1e6", "--basis", "constant")
    assert run.returncode == 0, run.stderr
    imported = {line.split("|")[-1].strip() for line in run.stderr.splitlines()}
    assert "pandas" in imported and not imported & SLOW_TO_IMPORT
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    assert {"beta", "mu", "alpha"} <= set(summary["active_rates"])
    assert (tmp_path / "out" / "report.html").exists()


def test_sindy_runs(base_python, checkout):
    run = base_python(checkout / "examples" / "sindy_sir.py")
    assert run.returncode == 0, run.stderr
    assert "dI/dt" in run.stdout


@pytest.mark.parametrize(
    ("flags", "extra"), [(("--boundaries", "us:MI"), "pde"), (("--method", "dnn"), "nn")]
)
def test_a_missing_extra_gives_its_install_command(base_python, tmp_path, flags, extra):
    run = base_python(*FIT, "--population", "population.csv", *flags)
    assert run.returncode == 2, run.stderr
    assert f"pip install '.[{extra}]'" in run.stderr
    assert not (tmp_path / "out").exists()
