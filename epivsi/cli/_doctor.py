"""`epivsi doctor`: try each part, and say how to get what is missing."""

import os
import platform
import shutil
import subprocess
import sys
import sysconfig
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from epivsi._parallel import on_root

_BASE = "pip install . in epivsi's source folder"
_NN = "pip install '.[nn]' in epivsi's source folder"
_PDE = (
    "pip install '.[pde]' in epivsi's source folder"
    if (sys.platform, platform.machine()) == ("linux", "x86_64")
    else "DOLFINx has no wheel for this system: use Docker or conda (docs/install.md)"
)
_LIBRARIES = (
    "sudo apt-get install libglu1-mesa libgl1 libxrender1 libxcursor1 libxfixes3 libxft2 "
    "libxinerama1 libfontconfig1 libgomp1"
)
_MPI = "from mpi4py import MPI"
_REAL = (
    "from petsc4py import PETSc; import numpy; "
    "assert PETSc.ScalarType == numpy.float64, 'PETSc must be built for real double precision'"
)
# The module, what it serves, the remedy, and what must run before its import.
_IMPORTS = (
    ("llvmlite", "ODE fits", _BASE, ""),
    ("sklearn", "SINDy", _BASE, ""),
    ("geopandas", "boundary files", _BASE, ""),
    ("mpi4py", "several ranks", _PDE, _MPI),
    ("dolfinx", "PDE fits", _PDE, _MPI),
    ("petsc4py", "PDE fits", _PDE, f"{_MPI}; {_REAL}"),
    ("gmsh", "meshes", _PDE, ""),
    ("h5py", "mesh and field files", _PDE, ""),
    ("tensorflow", "DNN, BNN", _NN, ""),
    ("tensorflow_probability", "BNN", _NN, ""),
)
_LAUNCHER_VARIABLES = ("PMI", "OMPI_COMM", "HYDRA")
_PATIENCE_SECONDS = 180


class _Finding(NamedTuple):
    part: str
    purpose: str
    fault: str = ""
    remedy: str = ""


def doctor(flags: dict[str, Any]) -> None:
    on_root(_report)


def _report() -> None:
    for part, purpose, fault, remedy in _examine():
        if fault:
            print(f"missing  {part} ({purpose}): {fault}\n         To get it: {remedy}", flush=True)
        else:
            print(f"ok       {part} ({purpose})", flush=True)


def _examine() -> Iterator[_Finding]:
    yield _Finding(f"Python {platform.python_version()}", sys.executable)
    working = set()
    for module, purpose, remedy, first in _IMPORTS:
        version, fault = _run(f"{first}\nimport {module}; print({module}.__version__)")
        if not fault:
            working.add(module)
        elif module == "gmsh" and ".so" in fault:
            remedy = _LIBRARIES
        elif module in ("gmsh", "h5py") and "dolfinx" in working:
            # The extra would overwrite a DOLFINx from conda, Spack or a cluster.
            remedy = f"pip install {module}"
        yield _Finding(f"{module} {version}".strip(), purpose, fault, remedy)
    if "dolfinx" in working:
        yield from _toolchain()
    if "mpi4py" in working:
        yield _launcher()


def _toolchain() -> Iterator[_Finding]:
    """DOLFINx compiles each weak form when it first meets it."""
    purpose = "compiling weak forms"
    compiler = (os.environ.get("CC") or sysconfig.get_config_var("CC") or "cc").split()[0]
    fault = "" if shutil.which(compiler) else "not found"
    yield _Finding(compiler, purpose, fault, "sudo apt-get install gcc libc6-dev, or set CC")
    fault = "" if Path(sysconfig.get_path("include"), "Python.h").exists() else "not found"
    yield _Finding("Python.h", purpose, fault, "sudo apt-get install python3-dev")


def _launcher() -> _Finding:
    """Another MPI's launcher starts copies that know nothing of each other."""
    purpose = "several ranks"
    beside = shutil.which("mpiexec", path=Path(sys.executable).parent)
    launcher = shutil.which("mpiexec") or beside
    remedy = f"use {beside}" if beside not in (None, launcher) else "use mpi4py's own MPI"
    if launcher is None:
        return _Finding("mpiexec", purpose, "not found", f"{remedy}, with its launcher on PATH")
    size, fault = _run(f"{_MPI}; print(MPI.COMM_WORLD.size, end=' ')", launcher, "-n", "2")
    if not fault and size != "2":
        fault = "its ranks do not see each other, so it belongs to another MPI"
    elif fault and beside not in (None, launcher):
        fault = "it cannot start this environment's MPI"
    return _Finding(launcher, purpose, fault, remedy)


def _run(code: str, *launcher: str) -> tuple[str, str]:
    """The last word that `code` prints, or why it failed.

    A broken binary can take the interpreter down, so each trial gets its own.
    """
    alone = {k: v for k, v in os.environ.items() if not k.startswith(_LAUNCHER_VARIABLES)}
    try:
        trial = subprocess.run(
            [*launcher, sys.executable, "-P", "-c", code],
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
            env=alone,
            timeout=_PATIENCE_SECONDS,
        )
    except subprocess.TimeoutExpired:
        return "", f"no answer in {_PATIENCE_SECONDS} seconds"
    if trial.returncode != 0:
        return "", (trial.stderr.strip().splitlines() or ["it crashed"])[-1]
    return (trial.stdout.split() or [""])[-1], ""
