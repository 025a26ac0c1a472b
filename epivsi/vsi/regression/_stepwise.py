"""Stepwise ridge regression with F-tests: Algorithms 1 and 2 of Wang et al."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from epivsi._types import Array
from epivsi.models import Expansion, Parameter
from epivsi.vsi.regression._criteria import Criterion
from epivsi.vsi.regression._quadratic import Quadratic, minimise

type Structure = Mapping[str, Expansion]


@dataclass(frozen=True)
class Step:
    """A model on the elimination path; `statistic` is the F of the step that led to it."""

    structure: Structure
    coefficients: dict[str, Array]
    loss: float
    statistic: float = 0.0

    @property
    def size(self) -> int:
        return sum(expansion.size for expansion in self.structure.values())

    @property
    def complexity(self) -> float:
        return sum(expansion.complexity for expansion in self.structure.values())


@dataclass(frozen=True)
class Path:
    """The models from the fullest down; the F-test stopped at `steps[chosen]`."""

    steps: list[Step]
    chosen: int

    @property
    def selected(self) -> Step:
        return self.steps[self.chosen]

    def record(self) -> dict[str, Any]:
        """The path in JSON's types."""
        steps = [
            {
                "terms": {name: list(e.terms) for name, e in step.structure.items()},
                "loss": step.loss,
                "F": step.statistic,
            }
            for step in self.steps
        ]
        return {"chosen": self.chosen, "steps": steps}


@dataclass(frozen=True)
class Candidates:
    """A regression whose columns are, in order, the functions of each expansion in `full`.

    A name in `parameters` keeps to its bounds at all times; any other is free.
    """

    quadratic: Quadratic
    full: Structure
    parameters: Mapping[str, Parameter] = field(default_factory=dict)
    ridge: float = 1e-12
    scale_ridge: bool = True

    def fit(self, structure: Structure) -> Step:
        """Ridge regression on a `structure` whose expansions lie within the full ones."""
        lift = self.lift(structure)
        gram = lift.T @ self.quadratic.gram @ lift
        ridge = self.ridge if self.scale_ridge else self.ridge / np.diag(gram).clip(1e-300)
        rows, limits = bound_constraints(structure, self.parameters)
        c = minimise(gram, lift.T @ self.quadratic.moment, rows, limits, ridge)
        return Step(structure, split(structure, c), self.quadratic.loss(lift @ c))

    def lift(self, structure: Structure) -> Array:
        """The matrix taking `structure`'s coefficients to the full expansions'."""
        return block_diag(*(self.full[name].projection(e) for name, e in structure.items()))

    def removable(self, name: str) -> bool:
        return name not in self.parameters or self.parameters[name].removable


def stepwise(
    candidates: Candidates, test: Criterion, *, literal: bool = False, to_the_end: bool = True
) -> Path:
    """Eliminate terms one step at a time, and mark where `test` first refuses.

    While some step passes, the one that gains most simplicity for its loss is taken, so splines
    are thinned before any rate is judged. Only when none passes is a whole rate tried at once.
    With `literal`, each step is the single term that costs least, as in the paper.
    With `to_the_end` the path goes on past the chosen model, to show what more would cost.
    """
    steps = [candidates.fit(candidates.full)]
    chosen = None

    def best(structures: Iterator[Structure]) -> Step | None:
        old, ranked = steps[-1], []
        for structure in structures:
            new = candidates.fit(structure)
            lost = old.size - new.size if literal else old.complexity - new.complexity
            statistic = test.statistic(old.loss, new.loss, old.size, lost)
            gain = 0.0 if literal else max(test.threshold - statistic, 0.0) * lost
            ranked.append(
                (-gain, statistic, Step(structure, new.coefficients, new.loss, statistic))
            )
        return min(ranked, key=lambda entry: entry[:2])[2] if ranked else None

    while step := best(_one_step_simpler(steps[-1].structure, candidates)):
        if step.statistic >= test.threshold and not literal:
            whole = best(_one_rate_fewer(steps[-1].structure, candidates))
            step = whole if whole and whole.statistic < test.threshold else step
        if chosen is None and step.statistic >= test.threshold:
            chosen = len(steps) - 1
            if not to_the_end:
                break
        steps.append(step)
    return Path(steps, len(steps) - 1 if chosen is None else chosen)


def bound_constraints(
    structure: Structure, parameters: Mapping[str, Parameter]
) -> tuple[Array, Array]:
    """`rows` and `limits` such that rows c >= limits keeps every curve within its bounds."""
    blocks, limits = [], []
    for name, expansion in structure.items():
        bounds = parameters.get(name, Parameter(lower=-math.inf))
        sides = [(1.0, bounds.lower), (-1.0, bounds.upper)]
        finite = [(sign, bound) for sign, bound in sides if math.isfinite(bound)]
        hull = expansion.hull
        blocks.append(np.vstack([hull[:0], *(sign * hull for sign, _ in finite)]))
        limits += [sign * bound for sign, bound in finite for _ in hull]
    return block_diag(np.zeros((0, 0)), *blocks), np.array(limits)


def split(structure: Structure, c: Array) -> dict[str, Array]:
    """The stacked coefficients `c`, by name."""
    ends = np.cumsum([expansion.size for expansion in structure.values()], dtype=int)
    return dict(zip(structure, np.split(c, ends), strict=False))


def _one_step_simpler(structure: Structure, candidates: Candidates) -> Iterator[Structure]:
    for name, expansion in structure.items():
        for simpler in expansion.simpler():
            if candidates.removable(name) or simpler.knots or 0 in simpler.powers:
                yield {**structure, name: simpler}


def _one_rate_fewer(structure: Structure, candidates: Candidates) -> Iterator[Structure]:
    for name, expansion in structure.items():
        if expansion.size > 1 and candidates.removable(name):
            yield {**structure, name: Expansion(expansion.span)}
