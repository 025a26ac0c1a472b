"""`epivsi doctor`: try each optional part, and say how to get what is missing."""

import os
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path
from typing import Any

from epivsi._parallel import on_root

_PDE = "pip install '.[pde]' in epivsi's source folder (Linux), or see docs/install.md"
_NN = "pip install '.[nn]' in epivsi's source folder"
_LIBRARIES = (
    "sudo apt-get install libglu1-mesa libgl1 libxrender1 libxcursor1 libxfixes3 libxft2 "
    "libxinerama1 libfontconfig1 libgomp1"
)
# What it serves, the module whose import proves it, and the remedy.
_IMPORTS = (
    ("ODE fits", "numba", "pip install . in epivsi's source folder"),
    ("SINDy", "sklearn", "pip install . in epivsi's source folder"),
    ("MPI", "mpi4py", _PDE),
    ("PDE fits", "dolfinx", _PDE),
    ("PDE fits", "petsc4py", _PDE),
    ("meshes", "gmsh", _PDE),
    ("UDE, DNN", "tensorflow", _NN),
    ("BNN", "tensorflow_probability", _NN),
)


def doctor(flags: dict[str, Any]) -> None:
    on_root(_examine)


def _examine() -> None:
    print(f"ok       Python {sys.version.split()[0]}")
    for purpose, module, remedy in _IMPORTS:
        # A broken binary can take the interpreter down, so each import gets its own.
        first = "from mpi4py import MPI; " * (module == "dolfinx")
        code = f"{first}import {module}; print({module}.__version__)"
        alone = {k: v for k, v in os.environ.items() if not k.startswith(("PMI", "OMPI", "HYDRA"))}
        trial = subprocess.run(
            [sys.executable, "-c", code], capture_output=True, text=True, env=alone
        )
        if trial.returncode == 0:
            print(f"ok       {module} {trial.stdout.split()[-1]} ({purpose})")
            continue
        cause = (trial.stderr.strip().splitlines() or ["it crashed"])[-1]
        remedy = _LIBRARIES if module == "gmsh" and ".so" in cause else remedy
        print(f"missing  {module} ({purpose}): {cause}\n         To get it: {remedy}")
    compiler = (os.environ.get("CC") or sysconfig.get_config_var("CC") or "cc").split()[0]
    _program(compiler, "compiles weak forms", "sudo apt-get install gcc python3-dev")
    _program("mpiexec", "runs on several ranks", _PDE)


def _program(name: str, purpose: str, remedy: str) -> None:
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ.get("PATH", "")])
    if found := shutil.which(name, path=path):
        print(f"ok       {found} ({purpose})")
    else:
        print(f"missing  {name} ({purpose})\n         To get it: {remedy}")
