"""Start-up and the way out: threads, logging and exit codes."""

import atexit
import gc
import logging
import os
import sys
import traceback
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext, redirect_stderr, redirect_stdout
from io import StringIO, TextIOWrapper
from typing import NoReturn

from epivsi._launcher import LauncherError, launched_rank, launched_ranks
from epivsi.cli._parser import parser
from epivsi.errors import InputError


def main(arguments: Sequence[str] | None = None) -> NoReturn:
    """Exit with 0 on success, 2 on bad input, and 1 otherwise."""
    if isinstance(sys.stdout, TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")
    speaks = launched_rank() == 0
    _limit_threads()
    with (
        redirect_stdout(sys.stdout if speaks else StringIO()),
        redirect_stderr(sys.stderr if speaks else StringIO()),
    ):
        flags = vars(parser().parse_args(arguments))
    log = logging.getLogger("epivsi")
    log.handlers, log.propagate = [logging.StreamHandler()], False
    log.setLevel(logging.INFO if speaks else logging.ERROR)
    try:
        with _lasting() if arguments is None else nullcontext():
            from epivsi.cli._commands import COMMANDS
            from epivsi.cli._output import RESERVED

        with RESERVED, redirect_stdout(sys.stdout if speaks else StringIO()):
            COMMANDS[flags.pop("command")](flags)
            sys.stdout.flush()
    except InputError as error:
        if speaks or isinstance(error, LauncherError):
            print(f"epivsi: {error}", file=sys.stderr)
        sys.exit(2)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(0)
    except KeyboardInterrupt:
        _abort("Interrupted.")
    except MemoryError:
        _abort("Memory ran out. Choose fewer regions or days, or a coarser mesh.")
    except OSError as error:
        _abort(str(error))
    except Exception:
        _abort(f"{traceback.format_exc()}This is a fault in epivsi, not in your input.")
    sys.exit(0)


def _limit_threads() -> None:
    """This must come before NumPy loads its BLAS. What the user has set stays.

    A fit's matrices are small, so further BLAS threads spend their time spinning. Several ranks
    already fill the cores.
    """
    if "OMP_NUM_THREADS" not in os.environ:
        for name in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
            os.environ.setdefault(name, "1")
    if launched_ranks() > 1:
        os.environ.setdefault("OMP_NUM_THREADS", "1")


@contextmanager
def _lasting() -> Iterator[None]:
    """For imports, in a process that ends with the command.

    Modules hold no garbage. Searching them for it, now and at the exit, takes about a second.
    """
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()
        atexit.register(gc.freeze)


def _abort(message: str) -> NoReturn:
    """End the whole job: the other ranks would wait for this one for ever."""
    print(f"epivsi: {message}", file=sys.stderr, flush=True)
    if launched_ranks() > 1 and "mpi4py.MPI" in sys.modules:
        sys.modules["mpi4py.MPI"].COMM_WORLD.Abort(1)
    sys.exit(1)
