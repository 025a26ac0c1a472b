import os
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import epivsi
from epivsi import SIRD
from epivsi.solver import _jit, _kernel_cache, _reactions, dynamics_of
from epivsi.solver._codegen import reaction_of

SOURCE = """
from epivsi.solver._jit import kernel
from epivsi.solver._memory import Doubles

@kernel
def add(x: Doubles, *, amount):
    x[0] += float(amount) + {offset}
"""
RUN = """
import sys
import numpy as np
from epivsi import Flow, Model
from epivsi.solver import Integrator, Points, _codegen, _jit
if sys.argv[1] == "again":
    _jit._trace = _jit.compile_module = _codegen.Reaction._jacobian = None
run = Integrator(Model(["u"], [Flow("u", None, "r", "exp(-u)")]), Points(), 3)
tape = run.record(np.ones((1, 1), ">f8"), np.full((3, 1, 2), 0.1))
print(tape.totals.ravel(), run.adjoint(tape, tape.totals)[1].ravel())
"""


@pytest.fixture
def added(tmp_path, monkeypatch):
    """What a freshly imported kernel adds, and whether it had to be compiled."""
    monkeypatch.setenv("EPIVSI_CACHE", str(tmp_path / "cache"))
    compile_module, compiled = _jit.compile_module, []
    monkeypatch.setattr(_jit, "compile_module", lambda m: compiled.append(m) or compile_module(m))

    def run(amount, offset=0):
        (path := tmp_path / "adding.py").write_text(SOURCE.format(offset=offset))
        _kernel_cache._read.cache_clear()
        compiled.clear()
        namespace = {}
        exec(compile(path.read_text(), path, "exec"), namespace)
        namespace["add"](amount=amount)(x := np.zeros(1, ">f8"))
        return x[0], bool(compiled)

    return run


def test_a_kernel_is_compiled_again_only_if_something_has_changed(added, monkeypatch):
    assert [added(1), added(1), added(2), added(1)] == [
        (1, True),
        (1, False),
        (2, True),
        (1, False),
    ]
    assert added(1, offset=5) == (6, True)
    monkeypatch.setattr(_kernel_cache, "processor", lambda: "another")
    assert added(1) == (1, True)


def test_a_constant_that_cannot_be_described_is_never_looked_up(added):
    class Opaque:
        def __init__(self, value):
            self.value = value

        def __float__(self):
            return self.value

    assert [added(Opaque(1.0)), added(Opaque(2.0))] == [(1, True), (2, True)]


@pytest.mark.parametrize(
    "damage",
    [lambda _: b"", lambda whole: whole[:-9], lambda whole: whole[:200] + b"?" + whole[201:]],
)
def test_a_damaged_file_is_replaced(added, tmp_path, damage):
    added(1)
    [path] = (tmp_path / "cache" / "kernels").iterdir()
    path.write_bytes(damage(path.read_bytes()))
    assert [added(1), added(1)] == [(1, True), (1, False)]


def test_a_cache_that_cannot_be_written_costs_only_time(added, tmp_path):
    (tmp_path / "cache").write_text("a file in the folder's place")
    assert [added(1), added(1)] == [(1, True), (1, True)]


def test_a_kernel_depends_on_the_files_that_its_own_imports(monkeypatch):
    function, read = _reactions.react.__wrapped__.__wrapped__, _kernel_cache._read
    before = _kernel_cache.source_digest(function)
    for name, matters in {"_lanes.py": True, "_machine_code.py": True, "demo.py": False}.items():
        monkeypatch.setattr(
            _kernel_cache,
            "_read",
            lambda path, name=name: (b"new", read(path)[1]) if path.name == name else read(path),
        )
        assert (_kernel_cache.source_digest(function) != before) == matters


def test_other_equations_have_another_fingerprint():
    models = SIRD, replace(SIRD, population="S + I")
    assert len({reaction_of(dynamics_of(model)).fingerprint for model in models}) == 2


def test_another_process_neither_traces_nor_differentiates_nor_compiles(tmp_path):
    environment = os.environ | {
        "EPIVSI_CACHE": str(tmp_path),
        "PYTHONPATH": str(Path(epivsi.__file__).parents[1]),
        "LLVMLITE_ENABLE_IR_LAYER_TYPED_POINTERS": "0",
    }
    first, again = (
        subprocess.check_output([sys.executable, "-c", RUN, turn], env=environment, text=True)
        for turn in ("first", "again")
    )
    assert first == again and first.startswith("[1. ")
