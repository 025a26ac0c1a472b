"""A search's state on disk, so that a fit which was cut off can go on.

A fit is a fixed sequence of searches. Rerun, it skips those that ended and takes up the one that
did not. The state is by region, not by node, so it serves any number of ranks.
"""

from dataclasses import dataclass
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np

from epivsi._parallel import on_root
from epivsi._types import Array
from epivsi.errors import InputError

_FORMAT_VERSION = 1


@dataclass(frozen=True)
class SearchState:
    """The search between two Jacobians."""

    x: Array
    linearised_at: Array
    damping: float = 1e-5
    steps: int = 0
    jacobians: int = 0
    outcome: str = "moved"


@dataclass(frozen=True)
class Checkpoint:
    """One search's file. `study` is a digest of all that the fit depends on. Collective."""

    path: Path
    study: str
    comm: Any

    def load(self) -> SearchState | None:
        return on_root(self._read, self.comm)

    def save(self, state: SearchState) -> None:
        on_root(lambda: self._write(state), self.comm)

    def _read(self) -> SearchState | None:
        if not self.path.exists():
            return None
        try:
            with np.load(self.path) as file:
                stored = {name: a if a.ndim else a.item() for name, a in file.items()}
        except (OSError, ValueError, EOFError, BadZipFile):
            raise InputError(
                f"{self.path} is damaged. Leave out --resume to start afresh."
            ) from None
        if (stored.pop("format_version"), stored.pop("study")) != (_FORMAT_VERSION, self.study):
            raise InputError(
                f"The checkpoint in {self.path.parent} is of other data or settings. "
                "Restore them, or leave out --resume to start afresh."
            )
        return SearchState(**stored)

    def _write(self, state: SearchState) -> None:
        self.path.parent.mkdir(parents=True, exist_ok=True)
        draft = self.path.with_suffix(".draft.npz")
        np.savez(draft, format_version=_FORMAT_VERSION, study=self.study, **vars(state))
        draft.replace(self.path)
