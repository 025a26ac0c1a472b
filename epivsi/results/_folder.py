"""Output folders that appear whole or not at all."""

import os
import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from epivsi._parallel import on_root, world
from epivsi.errors import InputError
from epivsi.results._lock import in_use, locked, working_path

_MANIFEST = ".epivsi-files"


def check_output(path: Path | str, overwrite: bool = False) -> None:
    """Refuse an unusable output folder. Call it before a long run as well as after."""
    path = Path(path)
    if path.exists() and not path.is_dir():
        raise InputError(f"{path} is a file. Give --out a folder.")
    parent = next(folder for folder in path.resolve().parents if folder.exists())
    if not (parent.is_dir() and os.access(path if path.is_dir() else parent, os.W_OK)):
        raise InputError(f"Cannot write {path}. Give --out a folder that you may write in.")
    if not path.is_dir() or all(e.name.startswith(".partial-") for e in path.iterdir()):
        return
    if not (path / _MANIFEST).exists():
        raise InputError(f"{path} holds files that are no epivsi result. Choose another --out.")
    if not overwrite:
        raise InputError(f"{path} holds an earlier result. Choose another --out, or --overwrite.")


@contextmanager
def reserved_output(path: Path | str, overwrite: bool = False, comm: Any = None) -> Iterator[None]:
    """Collective: check an output folder, and refuse other runs into it until the block ends."""

    def reserve() -> None:
        check_output(path, overwrite)
        try:
            stack.enter_context(locked(Path(path).resolve()))
        except OSError as error:
            raise InputError(
                f"Cannot write {path}: {error.strerror}. Choose another --out."
            ) from None
        check_output(path, overwrite)  # Another run may have finished in between.

    with ExitStack() as stack:
        on_root(reserve, comm)
        yield


@contextmanager
def output_folder(path: Path | str, overwrite: bool = False, comm: Any = None) -> Iterator[Path]:
    """Collective: yield a scratch folder, whose files move to `path` if the block succeeds.

    Overwriting removes only what the earlier run wrote; files that a user added stay.
    """
    comm = world() if comm is None else comm
    target = Path(path).resolve()

    def begin() -> Path:
        scratch = working_path(target, "result")
        if scratch.exists():
            raise in_use(target)
        scratch.mkdir()
        return scratch

    with reserved_output(path, overwrite, comm):
        scratch = on_root(begin, comm)
        try:
            yield scratch
            comm.barrier()
            on_root(lambda: _publish(scratch, target), comm)
        finally:
            if comm.rank == 0:
                shutil.rmtree(scratch, ignore_errors=True)


def _publish(scratch: Path, target: Path) -> None:
    names = sorted(entry.name for entry in scratch.iterdir())
    (scratch / _MANIFEST).write_text("\n".join(names), encoding="utf-8")
    if not target.exists():
        scratch.rename(target)
        return
    manifest = target / _MANIFEST
    earlier = manifest.read_text("utf-8", "replace").splitlines() if manifest.is_file() else []
    retired = scratch / ".retired"
    retired.mkdir()
    for entry in list(target.iterdir()):
        if entry.name in {*earlier, *names}:
            entry.rename(retired / entry.name)
    # The summary comes last, so a folder that has one is whole.
    for name in sorted([_MANIFEST, *names], key="summary.json".__eq__):
        (scratch / name).rename(target / name)
