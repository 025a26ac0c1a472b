"""First and second derivatives of one whole step of the reactions, at many points at once.

A column of `at` is a point: its compartments, and then its inputs. A derivative is by the
compartments and by the inputs that have derivatives, in the same order.
"""

from collections.abc import Sequence

import numpy as np

from epivsi._types import Array
from epivsi.solver._codegen import Reaction, reaction_of
from epivsi.solver._integrator import Integrator
from epivsi.solver._jit import kernel
from epivsi.solver._lanes import REGISTER, Value, loop, variables
from epivsi.solver._memory import Doubles, Span
from epivsi.solver._reactions import reacted, taken_back
from epivsi.solver._scheme import Scheme

_NUDGE, _LEAST = 1e-6, 1e-6  # of a value, or of the least that counts, for a difference


class StepSlopes:
    def __init__(self, integrator: Integrator) -> None:
        dynamics = integrator.dynamics
        self._code = {"f": reaction_of(dynamics), "scheme": integrator.scheme}
        self._count, self._h = len(dynamics.compartments), 1 / integrator.steps_per_day
        self._width = self._count + len(dynamics.varied)

    def matrices(self, at: Array) -> Array:
        """(compartments after the step, derivative, points)."""
        units = np.eye(self._count)[:, :, None].repeat(at.shape[1], axis=2)
        return self.pulled(at, units)

    def pulled(self, at: Array, weights: Array) -> Array:
        """For each of `weights`, (compartments, points): the derivative of weights . step."""
        at, weights, count = _filled(at), _filled(weights), at.shape[1]
        slopes = np.zeros((len(weights), self._width, at.shape[1]))
        _pulled(**self._code)(at, self._h, weights, slopes)
        return slopes[..., :count]

    def of_matrices(self, at: Array, weights: Array, columns: Array) -> Array:
        """The derivative of the sum of weights[j] . `matrices`[:, columns[j]].

        Second derivatives are symmetric, so it is the change of `pulled` along each column.
        """
        at, weights, count = _filled(at), _filled(weights), at.shape[1]
        slopes, nudges = np.zeros((self._width, at.shape[1])), _NUDGE * (abs(at[columns]) + _LEAST)
        _of_matrices(**self._code)(at, self._h, weights, np.eye(len(at))[columns], nudges, slopes)
        return slopes[:, :count]


def _filled(array: Array) -> Array:
    """With the last point repeated up to a whole register."""
    spare = -array.shape[-1] % REGISTER
    return np.concatenate([array, array[..., -1:].repeat(spare, -1)], -1) if spare else array


def _back(
    f: Reaction, scheme: Scheme, h: Value, at: Sequence[Value], weights: Sequence[Value]
) -> dict[int, Value]:
    states, k, h = [at[: f.count]], {j: at[f.count + j] for j in f.used}, h / scheme.parts
    for _ in range(scheme.parts - 1):
        states.append(reacted(f, scheme, h, states[-1], k))
    by_inputs: Sequence = [0.0] * len(f.varied)
    for state in reversed(states):
        weights, by_k = taken_back(f, scheme, h, state, k, weights)
        by_inputs = [a + b for a, b in zip(by_k, by_inputs, strict=True)]
    return dict(enumerate(weights)) | {
        f.count + j: b for j, b in zip(f.varied, by_inputs, strict=True)
    }


@kernel
def _pulled(
    at: Doubles, h: Value, weights: Doubles, slopes: Doubles, *, f: Reaction, scheme: Scheme
) -> None:
    for j in loop(0, weights.size()):
        for first in loop(0, at.size(1), REGISTER):
            points = Span(first, REGISTER)
            here = [at[i, points] for i in range(f.count + f.inputs)]
            found = _back(f, scheme, h, here, [weights[j, c, points] for c in range(f.count)])
            for i, slope in found.items():
                slopes[j, i, points] = slope


@kernel
def _of_matrices(
    at: Doubles,
    h: Value,
    weights: Doubles,
    directions: Doubles,
    nudges: Doubles,
    slopes: Doubles,
    *,
    f: Reaction,
    scheme: Scheme,
) -> None:
    for first in loop(0, at.size(1), REGISTER):
        points = Span(first, REGISTER)
        for j in loop(0, weights.size()):
            share, sign = variables([0.0, -1.0], REGISTER)
            for _ in loop(0, 2):
                nudge, inputs = share * nudges[j, points], range(f.count + f.inputs)
                here = [at[i, points] + nudge * directions[j, i] for i in inputs]
                scale = sign / nudges[j, points]
                scaled = [scale * weights[j, c, points] for c in range(f.count)]
                for i, slope in _back(f, scheme, h, here, scaled).items():
                    slopes[i, points] += slope
                share.set(1.0)
                sign.set(1.0)
