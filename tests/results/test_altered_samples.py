"""Whichever field of a stored file is altered, opening it gives a result or an `InputError`.

Every folder in tests/samples is found by itself. The files of a fit's equations, and its summary,
are in test_stored_fits.py.
"""

import json
from functools import partial

import numpy as np
import pytest
from alterations import MARKUP, SAMPLES, THOROUGH, faults, is_of_the_equations, stored_files
from weak_forms import resumed

from epivsi import Discovery, Fit, Forecast, inverse
from epivsi.meshes import read_mesh
from epivsi.nn import inversion, ude
from epivsi.nn.ude._checkpoint import State
from epivsi.results import output_folder


def overwrite(path):
    with output_folder(path.parent, overwrite=True) as scratch:
        (scratch / "new.csv").touch()
    assert path.parent.is_dir()


def open_result(kind, path):
    result = kind.load(path.parent)
    if THOROUGH or path.suffix != ".parquet":  # The text does not use the polygons.
        repr(result)
    if path.exists() and MARKUP.encode() in path.read_bytes():
        assert MARKUP not in result._repr_html_()
    if path.name == "scores.csv":
        result.calibration()


def run_networks(package, path):
    simulator = package.load_simulator(path.parent)
    if THOROUGH:  # A run compiles the networks anew.
        simulator.simulate(2, [])


def use_of(sample):
    """How epivsi uses this file, told from its name and what lies beside it."""
    summary = sample.with_name("summary.json")
    if sample.with_name("inverse.json").exists():
        return lambda path: repr(inverse.load(path.parent))
    if sample.parent.name.startswith("inverse-checkpoint"):
        return resumed
    if sample.name == ".epivsi-files":
        return overwrite
    if sample.suffix in (".msh", ".xdmf", ".h5"):
        return lambda path: read_mesh(path.with_suffix(path.suffix.replace("h5", "xdmf")))
    if sample.suffix == ".npz" and "attempts" in np.load(sample):
        return partial(State.read, shape=np.load(sample)["z"].shape)
    if sample.stem in ("ude", "networks"):
        return partial(run_networks, ude if sample.stem == "ude" else inversion)
    if sample.stem == "discovery":
        return lambda path: repr(Discovery.load(path.parent))
    assert summary.exists(), f"Say here how {sample.name} is used."
    return partial(
        open_result, Fit if "simulator" in json.loads(summary.read_bytes()) else Forecast
    )


@pytest.mark.parametrize("name", [name for name in stored_files() if not is_of_the_equations(name)])
def test_every_field_altered(name, tmp_path):
    assert not (found := faults(name, tmp_path, use_of(SAMPLES / name))), "\n".join(found)
