"""The state of a training run between two stages, and the file that keeps it."""

import hashlib
import uuid
from collections.abc import Iterable
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, Self
from zipfile import BadZipFile

import numpy as np

from epivsi._types import Array
from epivsi.errors import InputError

_VERSION = 1


@dataclass
class State:
    """`done` counts the stages run, over all attempts. `z` is under way; `best` is kept."""

    done: int
    z: Array
    best: Array
    score: Array
    converged: Array
    steps: Array
    attempts: Array

    @classmethod
    def fresh(cls, members: int, size: int) -> Self:
        z, best = np.zeros((2, members, size))
        steps, attempts = np.zeros((2, members), int)
        return cls(0, z, best, np.full(members, np.inf), np.zeros(members, bool), steps, attempts)

    @classmethod
    def read(cls, path: Path) -> Self | None:
        if not path.exists():
            return None
        try:
            with path.open("rb") as file:
                arrays = dict(np.load(file))
            if arrays.pop("format_version") > _VERSION:
                raise ValueError("a newer epivsi wrote it")
            return cls(done=int(arrays.pop("done")), **arrays)
        except (OSError, ValueError, KeyError, TypeError, EOFError, BadZipFile) as error:
            raise InputError(f"Cannot resume from {path} ({error}). Delete it.") from None

    def write(self, path: Path) -> None:
        """The file appears whole, so an interrupted run leaves the previous stage's."""
        partial = path.with_suffix(f".{uuid.uuid4().hex}.partial")
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            with partial.open("wb") as file:
                np.savez(file, format_version=_VERSION, **asdict(self))
            partial.replace(path)
        except OSError as error:
            raise InputError(
                f"Cannot write a checkpoint in {path.parent} ({error}). Name a writable folder."
            ) from None


def checkpoint_file(folder: Path, settings: Iterable[Any]) -> Path:
    """Named after all that determines the run, so that no other run resumes from it."""
    digest = hashlib.sha256()
    for item in settings:
        digest.update(item.tobytes() if isinstance(item, np.ndarray) else repr(item).encode())
    return Path(folder) / f"ude-{digest.hexdigest()[:16]}.npz"
