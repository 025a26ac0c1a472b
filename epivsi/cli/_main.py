"""Start-up and the way out: threads, logging and exit codes."""

import logging
import os
import sys
import traceback
from collections.abc import Sequence
from contextlib import redirect_stderr, redirect_stdout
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
    if launched_ranks() > 1:
        # The ranks already fill the cores. This must come before NumPy loads its BLAS.
        for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
            os.environ.setdefault(name, "1")
    with (
        redirect_stdout(sys.stdout if speaks else StringIO()),
        redirect_stderr(sys.stderr if speaks else StringIO()),
    ):
        flags = vars(parser().parse_args(arguments))
    log = logging.getLogger("epivsi")
    log.handlers, log.propagate = [logging.StreamHandler()], False
    log.setLevel(logging.INFO if speaks else logging.ERROR)
    try:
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


def _abort(message: str) -> NoReturn:
    """End the whole job: the other ranks would wait for this one for ever."""
    print(f"epivsi: {message}", file=sys.stderr, flush=True)
    if launched_ranks() > 1 and "mpi4py.MPI" in sys.modules:
        sys.modules["mpi4py.MPI"].COMM_WORLD.Abort(1)
    sys.exit(1)
