"""A colleague's fit: nothing in it runs as code, and damage is explained."""

import json
import os
import pickle
import shutil
from functools import partial

import numpy as np
import pandas as pd
import pytest
from alterations import CODE, MARKUP, SAMPLES, faults, is_of_the_equations, stored_files

from epivsi import Fit, InputError
from epivsi._parallel import Serial
from epivsi._stored import drawing_on
from epivsi.nn import ude


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(SAMPLES / "fit-ode-v1", tmp_path / "fit")


@pytest.mark.parametrize("key", ["theta", "sweeps"])
def test_text_in_the_scheme_is_never_run(folder, key):
    stored = json.loads((folder / "model.json").read_text())
    stored["scheme"][key] = CODE
    (folder / "model.json").write_text(json.dumps(stored))
    with pytest.raises(InputError, match=r"model\.json"):
        Fit.load(folder).simulate()
    assert os.environ.pop("EPIVSI_RAN", None) is None


def test_a_damaged_model_npz_is_named(folder):
    (folder / "model.npz").write_bytes((folder / "model.npz").read_bytes()[:500])
    with pytest.raises(InputError, match=r"model\.npz"):
        Fit.load(folder).simulate()


def test_a_pde_fit_can_be_pickled_after_it_has_run():
    fit = Fit.load(SAMPLES / "fit-pde-v1")
    run = fit.simulate(2)
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(fit)).simulate(2), run)


def show(path):
    fit = Fit.load(path.parent)
    repr(fit)
    if MARKUP.encode() in path.read_bytes():
        assert MARKUP not in fit._repr_html_()


def simulate(path):
    if not (path.parent / "summary.json").exists() and path.with_name("ude.json").exists():
        with drawing_on(path.parent):
            return ude.load_simulator(path.parent).simulate(2, [])
    return Fit.load(path.parent).simulate(2)


def resume(study, path):
    from epivsi.vsi.refinement import Checkpoint

    if (state := Checkpoint(path, study, Serial()).load()) is not None:
        assert np.isfinite(state.x + state.damping + state.steps).all()


@pytest.mark.parametrize("name", [name for name in stored_files() if is_of_the_equations(name)])
def test_every_field_altered(name, tmp_path):
    sample = SAMPLES / name
    if sample.stem.startswith("search"):
        use = partial(resume, np.load(sample)["study"].item())
    else:
        use = show if sample.name == "summary.json" else simulate
    assert not (found := faults(name, tmp_path, use)), "\n".join(found)
