"""MPI where a launcher started us, and a stand-in with the same calls where none did."""

import os
from collections.abc import Callable, Sequence
from importlib.util import find_spec
from typing import Any

from epivsi._launcher import LauncherError, launched_rank, launched_ranks, started_mpi

__all__ = ["Serial", "launched_rank", "launched_ranks", "map_ranks", "on_each", "on_root", "world"]


class Serial:
    """The part of an mpi4py communicator that the ODE code needs, for one process."""

    rank = 0
    size = 1

    def bcast[T](self, value: T, root: int = 0) -> T:
        return value

    def allgather[T](self, value: T) -> list[T]:
        return [value]

    def allreduce[T](self, value: T) -> T:
        return value

    def barrier(self) -> None:
        return


def world() -> Any:
    """`MPI.COMM_WORLD` under a launcher, otherwise `Serial`."""
    if launched_ranks() == 1 and "PMIX_RANK" not in os.environ:
        return Serial()
    if find_spec("mpi4py") is None:
        raise LauncherError("Running on several ranks needs mpi4py. Install it, or drop mpiexec.")
    return started_mpi().COMM_WORLD


def on_root[T](work: Callable[[], T], comm: Any = None) -> T:
    """Collective: run `work` on rank 0; every rank gets its result, or raises its error."""
    comm = world() if comm is None else comm
    if comm.size == 1:
        return work()
    return _unwrap(comm.bcast(_attempt(work) if comm.rank == 0 else None))


def on_each[T](work: Callable[[], T], comm: Any) -> T:
    """Collective: each rank gets its own result of `work`, unless it failed on any."""
    result, error = _attempt(work)
    for failure in comm.allgather(error):
        _unwrap((None, failure))
    return result


def map_ranks[A, T](work: Callable[[A], T], items: Sequence[A], comm: Any = None) -> list[T]:
    """Collective: deal `items` out to the ranks; every rank gets all results, in order."""
    comm = world() if comm is None else comm
    if comm.size == 1:
        return [work(item) for item in items]
    mine = _attempt(lambda: [work(item) for item in items[comm.rank :: comm.size]])
    shares = [_unwrap(outcome) for outcome in comm.allgather(mine)]
    return [shares[i % comm.size][i // comm.size] for i in range(len(items))]


def _attempt(work: Callable[[], Any]) -> tuple[Any, Exception | None]:
    try:
        return work(), None
    except Exception as error:
        return None, error


def _unwrap(outcome: tuple[Any, Exception | None]) -> Any:
    result, error = outcome
    if error is not None:
        raise error
    return result
