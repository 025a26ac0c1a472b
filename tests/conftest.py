import os
import shutil
import subprocess
import sys
from pathlib import Path

import gmsh  # noqa: F401  Tests import it directly, which is unsafe after TensorFlow.
import h5py  # noqa: F401  Tests import it directly, which fails after dolfinx.fem.petsc.
import pytest
from report.chromium import Chromium

REAL_DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


def pytest_collection_modifyitems(items):
    for item in items:
        if "mpiexec" in item.fixturenames:
            item.add_marker("ranks")


@pytest.fixture(scope="session")
def real_data():
    if not REAL_DATA.is_dir():
        pytest.skip("the real data are not in ../shared/data")
    return REAL_DATA


@pytest.fixture(scope="session")
def mpiexec():
    """Run `python *arguments` on `ranks` ranks; a hang fails the test at `timeout` seconds."""
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    launcher = shutil.which("mpiexec", path=path)
    assert launcher, "mpiexec is missing: run `make setup`"

    def run(*arguments, ranks=2, timeout=300):
        command = [launcher, "-n", str(ranks), sys.executable, *map(str, arguments)]
        environment = os.environ | {
            "MPIEXEC_TIMEOUT": str(timeout),
            "PYTHONPATH": os.pathsep.join(map(str, Path(__file__).parents[:2])),
        }
        return subprocess.run(
            command, capture_output=True, text=True, timeout=timeout + 10, env=environment
        )

    return run


@pytest.fixture(scope="session")
def browser(tmp_path_factory):
    names = ("chromium", "chromium-browser", "google-chrome")
    if (program := next(filter(None, map(shutil.which, names)), None)) is None:
        pytest.skip("Chromium is not on PATH")
    yield (running := Chromium(program, tmp_path_factory.mktemp("browser")))
    running.close()
