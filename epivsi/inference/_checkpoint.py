"""A search's state on disk, so that a fit which was cut off can go on.

A fit is a fixed sequence of searches. Rerun, it skips those that ended and takes up the one that
did not. The state is the same on every rank, so it serves any number of them.
"""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import PositiveFloat

from epivsi._parallel import on_root
from epivsi._progress import log
from epivsi._stored import Arrays, Stored, read_arrays, reading
from epivsi._types import Array
from epivsi.errors import InputError
from epivsi.inference._ascent import Secant
from epivsi.inference._laplace import Status
from epivsi.inference._posterior import Posterior

_FORMAT_VERSION = 3
_OLDER_OUTCOMES = ("moved", "converged", "stuck")
_AFRESH = "Leave out --resume to start afresh."


class Learnt(Stored):
    """The hyperparameters by name, as format version 2 has them."""

    strengths: dict[str, PositiveFloat]
    weights: dict[str, list[PositiveFloat]]
    noise: dict[str, dict[str, float]]
    unseen_mean: float = 0.0


@dataclass(frozen=True)
class SearchState:
    """The search between two rounds. `gain` is the last one's, and `outcome` a `Status`.

    `last` is the last round's step, with the gradient from before it in place of its change.
    Versions 1 and 2 have no `hyperparameters`, their own outcomes, and the last three fields.
    """

    x: Array
    hyperparameters: Array | None = None
    steps: int = 0
    outcome: str = Status.SEARCHING
    gain: float = np.inf
    radius: float = np.inf
    secants: tuple[Secant, ...] = ()
    last: Secant | None = None
    damping: float = 0.0
    best: float = -np.inf
    learnt: Learnt | None = None


@dataclass(frozen=True)
class Checkpoint:
    """One search's file. `study` is a digest of all that the fit depends on. Collective."""

    path: Path
    study: str
    comm: Any

    def load(
        self, size: int | None = None, hyperparameters: int | None = None
    ) -> SearchState | None:
        return on_root(lambda: self._read(size, hyperparameters), self.comm)

    def resume(self, posterior: Posterior, start: Array) -> SearchState | None:
        """The state to go on from. An older version's search had another objective."""
        state = self.load(len(start), len(posterior.hyperparameters))
        return state if state is None or state.hyperparameters is not None else SearchState(state.x)

    def save(self, state: SearchState) -> None:
        on_root(lambda: self._write(state), self.comm)

    def _read(self, size: int | None, count: int | None) -> SearchState | None:
        if not self.path.exists():
            return None
        stored = read_arrays(self.path, newest=_FORMAT_VERSION, remedy=_AFRESH)
        version = stored.scalar("format_version", "integer")
        if stored.scalar("study", "text") != self.study:
            if version < _FORMAT_VERSION:
                log.warning(
                    f"{self.path} is of a search on another misfit; that search starts anew."
                )
                return None
            raise InputError(
                f"The checkpoint in {self.path.parent} is of other data or settings. "
                "Restore them, or leave out --resume to start afresh."
            )
        outcome = stored.scalar("outcome", "text")
        if outcome not in (Status if version == _FORMAT_VERSION else _OLDER_OUTCOMES):
            raise stored.damaged("outcome", "is not known")
        x = stored.take("x", [size])
        state = SearchState(x, None, stored.scalar("steps", "integer"), outcome)
        if version < _FORMAT_VERSION:
            return self._older(stored, state, version)
        hyperparameters = stored.take("hyperparameters", [count])
        pairs = stored.take("secants", (None, 3, len(x) + len(hyperparameters)))
        secants = [Secant(*pair) for pair in pairs]
        last = secants.pop(0) if secants else None
        gain, radius = (abs(stored.scalar(name, finite=False)) for name in ("gain", "radius"))
        return SearchState(
            x, hyperparameters, state.steps, outcome, gain, radius, tuple(secants), last
        )

    def _older(self, stored: Arrays, state: SearchState, version: int) -> SearchState:
        state = replace(state, damping=abs(stored.scalar("damping")))
        if version == 1:
            return state
        with reading(self.path, _AFRESH):
            learnt = Learnt.model_validate_json(stored.scalar("learnt", "text"))
        return replace(state, learnt=learnt, best=stored.scalar("best", finite=False))

    def _write(self, state: SearchState) -> None:
        assert state.hyperparameters is not None
        self.path.parent.mkdir(parents=True, exist_ok=True)
        draft, width = (
            self.path.with_suffix(".draft.npz"),
            len(state.x) + len(state.hyperparameters),
        )
        pairs = (
            [state.last, *state.secants] if state.last and state.outcome == Status.SEARCHING else []
        )
        np.savez(
            draft,
            format_version=_FORMAT_VERSION,
            study=self.study,
            x=state.x,
            hyperparameters=state.hyperparameters,
            steps=state.steps,
            outcome=str(state.outcome),
            gain=state.gain,
            radius=state.radius,
            secants=np.reshape(pairs, (-1, 3, width)),
        )
        draft.replace(self.path)
