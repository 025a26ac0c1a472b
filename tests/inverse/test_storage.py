"""Saving, loading and resuming."""

import shutil

import h5py
import numpy as np
import pytest
import ufl
import weak_forms
from alterations import SAMPLES

from epivsi import InputError, inverse


def test_a_saved_result_opens_alone_and_simulates_with_its_form(tmp_path):
    problem = weak_forms.source()
    found = inverse.infer(problem.form, problem.u, problem.data)
    found.save(tmp_path)
    alone, again = inverse.load(tmp_path), weak_forms.source()
    whole = inverse.load(tmp_path, again.form)
    assert repr(alone) == repr(found)
    for loaded, unknown in ((alone, "f"), (whole, again.f)):
        np.testing.assert_allclose(
            np.sort(loaded.sd(unknown).x.array), np.sort(found.sd("f").x.array)
        )
    np.testing.assert_allclose(whole.simulate().x.array, found.simulate().x.array)
    np.testing.assert_allclose(whole.predict(again.data[0])["fitted"], found.tables[0]["fitted"])
    with h5py.File(tmp_path / "fields.h5") as file:
        points, mapped = file["Mesh/mesh/geometry"][:], file["Function/f_mean/0"][:, 0]
    assert (
        np.corrcoef(mapped, np.cos(np.pi * points[:, 0]) * np.cos(2 * np.pi * points[:, 1]))[0, 1]
        > 0.9
    )
    assert (tmp_path / "report.html").read_text().count("<img") == 2
    with pytest.raises(InputError, match="needs the form"):
        alone.simulate()
    with pytest.raises(InputError, match="other nodes"):
        inverse.load(tmp_path, weak_forms.source(cells=5).form)


def test_the_sample_of_version_1_opens():
    found = inverse.load(SAMPLES / "inverse-v1")
    assert found.converged and len(found.tables[0]) == 8
    assert found.mean("f").x.array.mean() == pytest.approx(1.0207, abs=1e-4)
    lower, upper = found.interval(ufl.exp(found.unknowns["f"]))
    assert (lower.x.array > 0).all() and (lower.x.array < upper.x.array).all()


def test_a_search_that_ran_out_of_time_resumes(tmp_path):
    problem, file = weak_forms.darcy(), tmp_path / "search.npz"
    arguments = problem.form, problem.u, problem.data
    stopped = inverse.infer(*arguments, checkpoint=file, time_limit=1e-9)
    assert stopped.status == "out of time" and "time limit" in stopped.caveats[0]
    resumed = inverse.infer(*arguments, checkpoint=file)
    assert resumed.converged and resumed.steps > stopped.steps
    np.testing.assert_allclose(resumed.mean("log_k").x.array, np.log(2), atol=0.05)
    assert inverse.infer(*arguments, checkpoint=file).steps == resumed.steps
    with pytest.raises(InputError, match="other data"):
        weak_forms.resumed(file)
    sample = shutil.copy(SAMPLES / "inverse-checkpoint-v1" / "state.npz", tmp_path)
    assert (
        weak_forms.resumed(sample).steps
        >= np.load(SAMPLES / "inverse-checkpoint-v1" / "state.npz")["steps"]
        > 0
    )
