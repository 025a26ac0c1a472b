"""A search's state on disk. It does not depend on the number of ranks."""

import hashlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from epivsi._parallel import on_root
from epivsi._stored import read_arrays
from epivsi._types import Array
from epivsi.errors import InputError
from epivsi.inverse._layout import Layout
from epivsi.inverse._stepping import MOST_STEPS
from epivsi.inverse.data import Data

_FORMAT_VERSION = 1
_AFRESH = "Delete it, or give another checkpoint=, to start afresh."


class State(NamedTuple):
    x: Array
    hyperparameters: Array
    time_steps: int
    steps: int


class Checkpoint:
    """Collective. It only says where to start, so a changed form may still take it up."""

    def __init__(self, path: Any, layout: Layout, data: Sequence[Data]) -> None:
        self._path, self._layout = Path(path), layout
        shape = [(type(c.symbol).__name__, c.positive, c.dofs.total) for c in layout.controls]
        digest = hashlib.sha256(repr(shape).encode())
        for each in data:
            digest.update(each.y.astype("<f4").tobytes())
        self._problem = digest.hexdigest()

    def load(self) -> State | None:
        return on_root(self._read, self._layout.comm)

    def save(self, state: State) -> None:
        on_root(lambda: self._write(state), self._layout.comm)

    def mismatch(self) -> InputError:
        return InputError(f"{self._path} is the checkpoint of other data or unknowns. {_AFRESH}")

    def _read(self) -> State | None:
        if not self._path.exists():
            return None
        stored = read_arrays(self._path, newest=_FORMAT_VERSION, remedy=_AFRESH)
        if stored.scalar("problem", "text") != self._problem:
            raise self.mismatch()
        counts = [stored.scalar(name, "integer") for name in ("time_steps", "steps")]
        if min(counts) < 0 or counts[0] > 2 * MOST_STEPS:
            raise stored.damaged("time_steps", "or 'steps' is out of range")
        return State(
            stored.take("x", [self._layout.size]), stored.take("hyperparameters", [None]), *counts
        )

    def _write(self, state: State) -> None:
        draft = self._path.with_name(f"{self._path.name}.draft.npz")
        try:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            np.savez(
                draft, format_version=_FORMAT_VERSION, problem=self._problem, **state._asdict()
            )
            draft.replace(self._path)
        except OSError as error:
            raise InputError(
                f"Cannot write {self._path}: {error.strerror}. Choose another file."
            ) from None
