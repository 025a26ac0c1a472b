"""Starting MPI, and noticing a launcher that belongs to another MPI than ours."""

import os
import shutil
import sys
from pathlib import Path
from typing import Any

from epivsi.errors import InputError

# The nearest launcher first: mpiexec within a Slurm step inherits that step's variables.
_SIZE_VARIABLES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS")
_RANK_VARIABLES = ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "PMIX_RANK", "SLURM_PROCID")


class LauncherError(InputError):
    """The ranks cannot reach each other, so each must report this itself."""


def launched_ranks() -> int:
    """How many ranks the launcher started, found without initialising MPI."""
    # A shell in a Slurm step inherits the step's size, but no process manager (PMI) joins it to
    # other tasks. Should there be such tasks, they refuse to run, so one result is written.
    joined = any(name.startswith(("PMI", "OMPI_COMM", "I_MPI_PMI")) for name in os.environ)
    return _first(_SIZE_VARIABLES, 1) if joined or launched_rank() else 1


def launched_rank() -> int:
    """This process's rank, found without initialising MPI."""
    return _first(_RANK_VARIABLES, 0)


def started_mpi() -> Any:
    """mpi4py's `MPI`, initialised. Ranks that do not see each other would each write the result."""
    if "PMIX_RANK" in os.environ and "mpi4py.MPI" not in sys.modules:
        _import_uninitialised()
    from mpi4py import MPI

    if not MPI.Is_initialized():
        if _aborts_under_pmix(MPI):
            raise _foreign_launcher(MPI, "speaks PMIx")
        MPI.Init_thread()
    if MPI.COMM_WORLD.size < launched_ranks():
        raise _foreign_launcher(MPI, f"started {launched_ranks()} ranks that cannot see each other")
    return MPI


def _first(names: tuple[str, ...], default: int) -> int:
    values = (os.environ.get(name, "") for name in names)
    return next((int(value) for value in values if value.isdecimal()), default)


def _import_uninitialised() -> None:
    """A failure of MPI_Init cannot be caught, so the library is looked at before that."""
    import mpi4py

    mpi4py.rc.initialize, mpi4py.rc.finalize = False, True
    from mpi4py import MPI  # noqa: F401


def _aborts_under_pmix(MPI: Any) -> bool:
    """MPICH does, from 4.2 on, unless it was built with PMIx or is told to use another PMI."""
    told = any(name.endswith("_PMI_VERSION") for name in os.environ)
    if "PMIX_RANK" not in os.environ or "PMI_RANK" in os.environ or told:
        return False
    vendor, version = MPI.get_vendor()
    build = MPI.Get_library_version().lower()
    return vendor == "MPICH" and version >= (4, 2) and "configure:" in build and "pmix" not in build


def _foreign_launcher(MPI: Any, finding: str) -> LauncherError:
    own = shutil.which("mpiexec", path=Path(sys.executable).parent) or "that MPI's own mpiexec"
    remedy = f"Start epivsi with {own}"
    if "SLURM_STEP_NUM_TASKS" in os.environ:
        remedy += ", or choose its interface with srun --mpi (pmi2 for MPICH, pmix for Open MPI)"
    return LauncherError(
        f"The launcher {finding}: it does not belong to the {MPI.get_vendor()[0]} that epivsi "
        f"uses. {remedy}. To use a cluster's own MPI, see docs/install.md."
    )
