"""One run at a time in an output folder."""

import os
import shutil
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

from epivsi.errors import InputError

_HELD: ContextVar[frozenset[Path]] = ContextVar("held", default=frozenset())


def working_path(target: Path, purpose: str) -> Path:
    """A run's own file: within the output folder if that exists, and else hidden beside it.

    A folder that exists may be a mount point, whose parent is not ours to write in.
    """
    return _within(target, purpose) if target.is_dir() else _beside(target, purpose)


def in_use(target: Path) -> InputError:
    return InputError(
        f"Another run is writing to {target}. Wait for it to end, or choose another --out."
    )


@contextmanager
def locked(target: Path) -> Iterator[None]:
    """Refuse other runs meanwhile. The system lifts the lock of a run that is killed."""
    if target in _HELD.get():
        yield
        return
    with ExitStack() as stack:
        new = [folder for folder in target.parents if not folder.exists()]
        stack.callback(_remove_if_empty, new)
        locks = []
        # The folder may have appeared since another run locked it from beside.
        if not target.is_dir() or _beside(target, "lock").exists():
            locks.append(stack.enter_context(_lock_file(_beside(target, "lock"), target)))
        if target.is_dir():
            locks.append(stack.enter_context(_lock_file(_within(target, "lock"), target)))
        _remove_unfinished(target)
        stack.enter_context(_tidy_on_termination(target, locks))
        stack.callback(_HELD.reset, _HELD.set(_HELD.get() | {target}))
        yield


def _within(target: Path, purpose: str) -> Path:
    return target / f".partial-{purpose}"


def _beside(target: Path, purpose: str) -> Path:
    return target.parent / f".{target.name}.{purpose}"


@contextmanager
def _lock_file(path: Path, target: Path) -> Iterator[Path]:
    while True:
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("a") as file:
            if not _take_lock(file.fileno()):
                raise in_use(target)
            # Its last holder may have removed this file after we opened it.
            if path.exists() and os.path.samestat(path.stat(), os.fstat(file.fileno())):
                try:
                    yield path
                finally:
                    with suppress(OSError):
                        path.unlink()
                return


def _take_lock(descriptor: int) -> bool:
    """Whether no other run holds it. Where the file system has no locks, the run goes ahead."""
    if sys.platform != "win32":
        import fcntl

        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            return not isinstance(error, BlockingIOError)
    return True


def _remove_unfinished(target: Path) -> None:
    """Half-written results. Earlier releases named theirs by 32 random digits."""
    named = [_within(target, "result"), _beside(target, "result")]
    for folder in (*named, *target.glob(".partial-" + "[0-9a-f]" * 32)):
        shutil.rmtree(folder, ignore_errors=True)


def _remove_if_empty(folders: list[Path]) -> None:
    with suppress(OSError):
        for folder in folders:
            folder.rmdir()


@contextmanager
def _tidy_on_termination(target: Path, locks: list[Path]) -> Iterator[None]:
    """`kill` and batch schedulers send SIGTERM, which skips Python's `finally`."""

    def terminate(number: int, _: object) -> None:
        _remove_unfinished(target)
        for lock in locks:
            lock.unlink(missing_ok=True)
        signal.signal(number, signal.SIG_DFL)
        signal.raise_signal(number)

    main = threading.current_thread() is threading.main_thread()
    if not main or signal.getsignal(signal.SIGTERM) != signal.SIG_DFL:
        yield
        return
    signal.signal(signal.SIGTERM, terminate)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
