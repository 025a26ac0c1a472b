"""A launcher that belongs to another MPI than ours."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from epivsi._parallel import launched_ranks, world

OURS = Path(sys.executable).parent / "mpiexec"
CACHE = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
UNPACKED = CACHE / "epivsi-tests" / "openmpi" / "mpiexec"


def test_open_mpi_is_refused_before_anything_is_written(tmp_path):
    launcher = shutil.which(UNPACKED) or shutil.which("mpiexec.openmpi")
    if launcher is None:
        pytest.skip("Open MPI is missing: run scripts/other-mpi.sh")
    flags = ["--allow-run-as-root", "--oversubscribe", "--mca", "plm_rsh_agent", "sh", "-n", "2"]
    # The unpacked launcher's libraries are not for the ranks.
    ours = "env", f"LD_LIBRARY_PATH={os.environ.get('LD_LIBRARY_PATH', '')}", sys.executable
    command = [launcher, *flags, *ours, "-m", "epivsi", "demo", "--out", tmp_path / "out"]
    run = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert run.returncode == 2, run.stderr
    assert f"Start epivsi with {OURS}" in run.stderr
    assert "Fatal error" not in run.stderr and "Traceback" not in run.stderr
    assert not list(tmp_path.iterdir())


def test_a_lone_copy_among_several_stops(tmp_path):
    (tmp_path / "counts.csv").write_text("date,cases\n2020-03-01,1\n2020-03-02,3\n")
    second = os.environ | {"SLURM_STEP_NUM_TASKS": "2", "SLURM_PROCID": "1"}
    command = [sys.executable, "-m", "epivsi", "counts", tmp_path / "counts.csv"]
    run = subprocess.run(command, capture_output=True, text=True, env=second)
    assert run.returncode == 2
    assert "2 ranks that cannot see each other" in run.stderr
    assert "srun --mpi" in run.stderr


def test_a_shell_in_a_slurm_step_is_one_process(monkeypatch):
    for name in [name for name in os.environ if name.startswith(("PMI", "OMPI_COMM"))]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("SLURM_STEP_NUM_TASKS", "4")
    monkeypatch.setenv("SLURM_PROCID", "0")
    assert world().size == launched_ranks() == 1
    monkeypatch.setenv("PMI_RANK", "0")
    assert launched_ranks() == 4


def test_the_nearest_launcher_counts(mpiexec, monkeypatch):
    monkeypatch.setenv("SLURM_STEP_NUM_TASKS", "8")
    run = mpiexec(
        "-c", "from epivsi._parallel import *; assert world().size == launched_ranks() == 2"
    )
    assert run.returncode == 0, run.stderr
