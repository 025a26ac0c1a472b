"""The paper's own training: its random starts, three windows, and Adam on fresh points."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from math import inf
from typing import Any, NamedTuple

import numpy as np

from epivsi._parallel import map_ranks, world
from epivsi._progress import progress
from epivsi._types import Array
from epivsi.nn.ude import Ensemble, Problem
from epivsi.studies.second_waves._batch import Batch, gains_of
from epivsi.studies.second_waves._kernels import DELTA
from epivsi.studies.second_waves._model import BEHAVIOUR

PUBLISHED = replace(
    BEHAVIOUR,
    networks={k: replace(n, scale=1.0, compress=False) for k, n in BEHAVIOUR.networks.items()},
)
_ABSURD = 1e4  # a start whose loss is greater is drawn again
_LOSS_GOAL = 0.01


class Window(NamedTuple):
    """A stage, which fits this `share` of the weeks."""

    share: float
    iterations: int
    learning_rate: float
    bias_weight: float
    penalty_goal: float


WINDOWS = (
    Window(0.25, 50_000, 1e-3, 1.0, 1.0),
    Window(0.5, 10_000, 1e-3, 5.0, 0.1),
    Window(1.0, 20_000, 5e-4, 10.0, 0.01),
)


@dataclass(frozen=True)
class Recipe:
    """The paper's choices, each of which benchmarks/second_waves.py changes in turn.

    Attributes:
        delta: The first fatigue rate; by default each member draws one below 1.
        from_baseline: Whether M starts at 0, and not at the first week's value.
        effort: Scales the iterations.
    """

    windows: tuple[Window, ...] = WINDOWS
    delta: float | None = None
    from_baseline: bool = False
    effort: float = 1.0
    seed: int = 0


def train_as_published(
    problem: Problem, biased: bool, recipe: Recipe, days: int
) -> tuple[Ensemble, Array, dict[str, Any]]:
    """Collective: the members, their S, I, R, M on days 0 to `days`, and how the training went."""
    shares = np.array_split(np.arange(len(problem)), min(world().size, len(problem)))

    def work(members: Array) -> tuple[Array, ...]:
        batch = Batch.of(problem.take(members), recipe.from_baseline)
        with np.errstate(all="ignore"):
            theta, iterations = _start(batch, members, recipe), np.zeros(len(members), int)
            for number, window in enumerate(recipe.windows):
                limit, points = round(recipe.effort * window.iterations), [recipe.seed, number]
                window = window._replace(iterations=limit, bias_weight=biased * window.bias_weight)
                theta, taken, stopped = _adam(batch, theta, window, np.random.default_rng(points))
                iterations += taken
                advance()
            loss = np.nan_to_num(batch.data_loss(theta, 1.0)[0], nan=inf, posinf=inf)
            states, span = batch.states(theta, days), round(problem.span)
            coarse, fine = states[:, : span + 1], batch.states(theta, span, steps=2)
            errors = (np.abs(coarse - fine) / np.abs(fine).max(1, keepdims=True)).max((1, 2))
            penalty = batch.penalty(theta, np.random.default_rng(recipe.seed))[0]
        return (
            theta.T,
            states,
            np.nan_to_num(errors, nan=inf, posinf=inf),
            loss,
            penalty,
            stopped,
            iterations,
        )

    with progress(f"Training the {'' if biased else 'un'}biased model", len(WINDOWS)) as advance:
        parts = zip(*map_ranks(work, shares), strict=True)
    theta, states, errors, *history = map(np.concatenate, parts)
    theta[:, DELTA] = PUBLISHED.bounds("delta").release(np.abs(theta[:, DELTA]))
    scaled = replace(problem, ude=PUBLISHED, spread=1 / gains_of(problem))
    loss, penalty, converged, iterations = history
    ensemble = Ensemble(
        scaled, theta, 1.0, loss, penalty, converged, iterations, 0 * iterations + 1
    )
    return ensemble, states, ensemble.summary(errors)


def _start(batch: Batch, members: Array, recipe: Recipe) -> Array:
    generators = [np.random.default_rng([recipe.seed, member, 0]) for member in members]
    theta, waiting = np.zeros((PUBLISHED.size, len(members))), np.arange(len(members))
    while waiting.size:
        for column in waiting:
            theta[:, column] = np.concatenate(list(_drawn(generators[column], recipe.delta)))
        waiting = np.flatnonzero(~(batch.data_loss(theta, 1.0)[0] < _ABSURD))
    return theta


def _drawn(generator: np.random.Generator, delta: float | None) -> Iterator[Array]:
    """Glorot's uniform weights, biases of 0, and delta."""
    for after, before in (shape for block in PUBLISHED.blocks for shape in block.shapes):
        limit = np.sqrt(6 / (after + before))
        yield from (generator.uniform(-limit, limit, after * before), np.zeros(after))
    drawn = generator.random(1)
    yield drawn if delta is None else np.array([delta])


def _adam(
    batch: Batch, theta: Array, window: Window, generator: np.random.Generator
) -> tuple[Array, Array, Array]:
    """Each member's best point, its iterations, and whether it reached the goals.

    A member leaves the batch when it does, or when it diverges.
    """
    best, members = theta.copy(), np.arange(theta.shape[1])
    lowest, taken, stopped = np.full(len(members), inf), 0 * members, np.zeros(len(members), bool)
    mean, square = np.zeros((2, *theta.shape))
    for k in range(1, window.iterations + 1):
        (loss, gradient), penalty = batch.data_loss(theta, window.share), np.zeros(len(members))
        if window.bias_weight:
            penalty, slope = batch.penalty(theta, generator)
            gradient += window.bias_weight * slope
        total = loss + window.bias_weight * penalty
        better = total < lowest[members]
        best[:, members[better]], lowest[members[better]] = theta[:, better], total[better]
        taken[members], stopped[members] = k, (loss < _LOSS_GOAL) & (penalty < window.penalty_goal)
        mean += 0.1 * (gradient - mean)
        square += 0.001 * (gradient**2 - square)
        rate = window.learning_rate / (1 - 0.9**k)
        theta = theta - rate * mean / (np.sqrt(square / (1 - 0.999**k)) + 1e-8)
        if not (going := np.flatnonzero(~stopped[members] & np.isfinite(total))).size:
            break
        if len(going) < len(members):
            theta, mean, square = (a.take(going, axis=1) for a in (theta, mean, square))
            batch, members = batch.take(going), members[going]
    return best, taken, stopped
