"""Where the unknowns start, and how firmly the ridge holds each."""

from typing import NamedTuple

import numpy as np

from epivsi._types import Array
from epivsi.nn.ude._bounds import Bounds
from epivsi.nn.ude._problem import Problem

# The ridge is for the weights; it should barely hold levels, constants and first values.
_LOOSE = 5.0
_OUTPUT_GAIN = 0.1


class Prior(NamedTuple):
    """theta = anchor + reach * z, and the ridge penalises |z|^2. Both are members by unknowns."""

    anchor: Array
    reach: Array


def default_prior(problem: Problem) -> Prior:
    """Weights of 0, which leave every coefficient at its first guess."""
    ude = problem.ude
    anchor, reach = np.zeros((len(problem), ude.size)), np.full((len(problem), ude.size), _LOOSE)
    for block in ude.blocks:
        reach[:, block.unknowns.start : block.output_biases.start] = 1.0
        for index, name in enumerate(block.outputs, block.output_biases.start):
            anchor[:, index] = _guess(problem, name, block.bounds)
    for name, index in ude.constants.items():
        anchor[:, index] = _guess(problem, name, ude.bounds(name))
    return Prior(anchor, reach)


def random_prior(problem: Problem, seed: int = 0) -> Prior:
    """A random start for each member, as its anchor.

    A ridge towards weights of 0 can switch a deep network off for good, as 0 is a local minimum.
    """
    anchor, reach = default_prior(problem)
    generators = (np.random.default_rng([seed, member]) for member in range(len(problem)))
    return Prior(anchor + reach * [random_start(problem, g) for g in generators], reach)


def random_start(problem: Problem, generator: np.random.Generator) -> Array:
    """A z: Glorot's weights, but small in the output layer, so that the guesses nearly hold."""
    z = generator.normal(0.0, 0.1 / _LOOSE, problem.ude.size)
    for block in problem.ude.blocks:
        first = block.unknowns.start
        for layer, (after, before) in enumerate(block.shapes, 1):
            hidden = layer < len(block.shapes)
            size = after * (before + hidden)
            deviation = np.sqrt(2 / (after + before)) * (1.0 if hidden else _OUTPUT_GAIN)
            z[first : first + size] = generator.normal(0.0, deviation, size)
            first += size
    return z


def _guess(problem: Problem, name: str, bounds: Bounds) -> Array | float:
    value = problem.guesses.get(name, problem.ude.model.parameter(name).value)
    return 0.0 if value is None else bounds.release(value)
