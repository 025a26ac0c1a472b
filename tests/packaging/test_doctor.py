import os
import re
import sys
from pathlib import Path


def test_each_fault_is_named_with_its_remedy(base_python, checkout, tmp_path):
    site = tmp_path / "site"
    (site / "gmsh.py").write_text("raise OSError('libGLU.so.1: cannot open shared object file')")
    (site / "h5py.py").write_text("import os; os._exit(139)")
    (site / "dolfinx.py").write_text("__version__ = '0.11'")
    foreign = site / "mpiexec"
    foreign.write_text('#!/bin/sh\nshift 2\n"$@"\n"$@"\n')
    foreign.chmod(0o755)

    run = base_python(
        *("-m", "epivsi", "doctor"),
        keep=("gmsh", "h5py", "dolfinx", "mpi4py"),
        PATH=f"{site}{os.pathsep}{os.environ['PATH']}",
        CC="no-such-compiler",
    )

    assert run.returncode == 0, run.stderr
    advice = dict(re.findall(r"^missing  (\S+) (.*\n.*)", run.stdout, re.MULTILINE))
    assert not {"llvmlite", "mpi4py", "dolfinx", "Python.h"} & set(advice)
    assert "pip install '.[nn]'" in advice["tensorflow"]
    assert "pip install '.[pde]'" in advice["petsc4py"]
    assert "crashed" in advice["h5py"]
    assert "pip install h5py" in advice["h5py"]
    assert "gcc" in advice["no-such-compiler"]
    assert f"use {Path(sys.executable).parent / 'mpiexec'}" in advice[str(foreign)]
    advised = advice["gmsh"].partition("apt-get install")[2].split()
    installed = re.findall(r"[\w-]+", (checkout / "scripts" / "system-packages.sh").read_text())
    assert "libglu1-mesa" in advised
    assert set(advised) <= set(installed)
