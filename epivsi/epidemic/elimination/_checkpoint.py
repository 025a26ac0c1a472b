"""A search's state on disk, so that a fit which was cut off can go on.

A fit is a fixed sequence of searches. Rerun, it skips those that ended and takes up the one that
did not. The state is by region, not by node, so it serves any number of ranks.
"""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from epivsi._parallel import on_root
from epivsi._progress import log
from epivsi._stored import read_arrays, reading
from epivsi._types import Array
from epivsi.epidemic.elimination._posterior import Learnt
from epivsi.errors import InputError

_FORMAT_VERSION = 2
_LEARNT = "learnt", "best_learnt"
_AFRESH = "Leave out --resume to start afresh."


@dataclass(frozen=True)
class SearchState:
    """The search between two Jacobians. `outcome` is "moved", "converged" or "stuck".

    `best` is the greatest evidence so far, which `best_x` had under `best_learnt`.
    `setbacks` counts the rounds that fell short of it.
    """

    x: Array
    damping: float = 0.0
    steps: int = 0
    jacobians: int = 0
    outcome: str = "moved"
    near: bool = False
    learnt: Learnt | None = None
    best: float = -np.inf
    setbacks: int = 0
    best_x: Array | None = None
    best_learnt: Learnt | None = None


@dataclass(frozen=True)
class Checkpoint:
    """One search's file. `study` is a digest of all that the fit depends on. Collective."""

    path: Path
    study: str
    comm: Any

    def load(self, size: int | None = None) -> SearchState | None:
        return on_root(lambda: self._read(size), self.comm)

    def save(self, state: SearchState) -> None:
        on_root(lambda: self._write(state), self.comm)

    def _read(self, size: int | None) -> SearchState | None:
        if not self.path.exists():
            return None
        stored = read_arrays(self.path, newest=_FORMAT_VERSION, remedy=_AFRESH)
        first_version = stored.scalar("format_version", "integer") == 1
        if stored.scalar("study", "text") != self.study:
            if first_version:
                log.warning(
                    f"{self.path} is of a search on another misfit; that search starts anew."
                )
                return None
            raise InputError(
                f"The checkpoint in {self.path.parent} is of other data or settings. "
                "Restore them, or leave out --resume to start afresh."
            )
        if (outcome := stored.scalar("outcome", "text")) not in ("moved", "converged", "stuck"):
            raise stored.damaged("outcome", "is not known")
        counts = [stored.scalar(name, "integer") for name in ("steps", "jacobians")]
        state = (
            stored.take("x", [size]),
            abs(stored.scalar("damping")),
            counts[0],
            counts[1],
            outcome,
        )
        if first_version:
            return SearchState(*state)
        with reading(self.path, _AFRESH):
            learnt, best_learnt = (
                Learnt.model_validate_json(stored.scalar(name, "text")) for name in _LEARNT
            )
        return SearchState(
            *state,
            stored.scalar("near", "boolean"),
            learnt,
            stored.scalar("best", finite=False),
            abs(stored.scalar("setbacks", "integer")),
            stored.take("best_x", [size]),
            best_learnt,
        )

    def _write(self, state: SearchState) -> None:
        self.path.parent.mkdir(parents=True, exist_ok=True)
        draft = self.path.with_suffix(".draft.npz")
        if state.best_x is None:
            state = replace(state, best_x=state.x, best_learnt=state.learnt)
        texts = {name: getattr(state, name).model_dump_json() for name in _LEARNT}
        np.savez(draft, format_version=_FORMAT_VERSION, study=self.study, **vars(state) | texts)
        draft.replace(self.path)
