import os
import subprocess
import sys
from pathlib import Path

import pytest

EXTRAS = "basix dolfinx ffcx gmsh h5py keras mpi4py petsc4py tensorflow tensorflow_probability"
ONLY_IN_EXTRAS = [*EXTRAS.split(), "tf_keras", "ufl", "openpyxl", "scoringrules"]


@pytest.fixture(scope="session")
def checkout():
    return Path(__file__).resolve().parents[2]


@pytest.fixture
def base_python(tmp_path):
    """Run Python in `tmp_path` as if no extra were installed; files in `site/` shadow packages."""
    site = tmp_path / "site"
    site.mkdir()

    def run(*arguments, keep=(), **variables):
        blocked = dict.fromkeys(name for name in ONLY_IN_EXTRAS if name not in keep)
        (site / "sitecustomize.py").write_text(f"import sys; sys.modules.update({blocked})")
        return subprocess.run(
            [sys.executable, *map(str, arguments)],
            cwd=tmp_path,
            env=os.environ | {"PYTHONPATH": str(site)} | variables,
            capture_output=True,
            text=True,
            timeout=300,
        )

    return run
