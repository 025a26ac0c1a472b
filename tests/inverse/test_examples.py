"""The examples find what they simulated, and the manual shows their own lines."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from test_docs import snippets

EXAMPLES = Path(__file__).parents[2] / "examples"


def test_a_form_of_your_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = runpy.run_path(EXAMPLES / "own_form.py")
    assert names["found"].mean("r") == pytest.approx(0.3, rel=0.02)
    slowest, fastest = (names[each].x.array for each in ("slowest", "fastest"))
    x, speed = names["V"].tabulate_dof_coordinates()[:, 0], 2 * np.sqrt(0.3 * 4)
    assert ((slowest < speed) & (speed < fastest)).mean() > 0.8
    assert (fastest - slowest)[(x > 50) & (x < 80)].max() < (fastest - slowest)[x > 140].min() / 1.5
    (lines,), (readme,) = snippets("inverse.md", "python"), snippets("../README.md", "py")
    assert lines in (EXAMPLES / "own_form.py").read_text() and lines in readme
