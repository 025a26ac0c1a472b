"""A network as a term of the rate process, shared by all regions.

    k_i(t) = link(g(t) + a_i + b_i(t) + network(x_i(t)))

g, a and b are the default method's shared course, regional levels and drifts. They take up what
the network leaves unexplained. For a positive rate the link is exp, so the network is a factor.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import expit, logit

from epivsi._types import Array
from epivsi.nn.ude._equations import Block
from epivsi.nn.ude._network import Network

_INSIDE = 1e-9  # of the bounds' width, or of the scale: how near to a bound a start may lie
_NUDGE = 1e-20  # the imaginary step, which gives an activation's slope to rounding


def _gelu(z: Array) -> Array:
    return z / 2 * (1 + np.tanh(np.sqrt(2 / np.pi) * (z + 0.044715 * z**3)))


def _mish(z: Array) -> Array:
    e = np.exp(np.where(z.real > 20, 20, z))
    return z * (1 - 2 / (e * (e + 2) + 2))


_ACTIVATIONS: dict[str, Callable[[Array], Array]] = {"tanh": np.tanh, "gelu": _gelu, "mish": _mish}


@dataclass(frozen=True, eq=False)
class Term:
    """A network's course in the unknowns: its weights, less their `anchor`.

    The outputs have no biases, as g has the level. The last weights are the output layer's.

    Attributes:
        anchor: The random start, towards which the prior draws the weights.
        inputs: Unscaled, as (days from `first_day`, regions, inputs). The solution that gives
            them, where they name compartments, is the one that they lead to.
        centre, spread: The network sees (inputs - centre) / spread.
    """

    block: Block
    anchor: Array
    inputs: Array
    first_day: int
    centre: Array
    spread: Array
    knots = ()  # it is no spline, so the rate process leaves its prior to us

    @property
    def size(self) -> int:
        return len(self.anchor)

    @property
    def hidden(self) -> int:
        """The number of weights before the output layer's."""
        return self.size - math.prod(self.block.shapes[-1])

    @cached_property
    def link(self) -> "Link":
        return Link(self.block.network)

    def at(self, t: Array) -> Array:
        """The inputs on the days `t`; outside their days they keep their end values."""
        place = np.clip(t - self.first_day, 0, len(self.inputs) - 1)
        before = np.minimum(place.astype(int), len(self.inputs) - 2)
        late = (place - before)[:, None, None]
        return (1 - late) * self.inputs[before] + late * self.inputs[before + 1]

    def output(self, name: str, w: Array, inputs: Array) -> Array:
        """The network's addition for the rate `name`, at unscaled `inputs`, (..., inputs)."""
        layers = self._layers(w)
        x = self._scaled(inputs)
        for weights, biases in layers[:-1]:
            x = _ACTIVATIONS[self.block.network.activation](x @ weights.T + biases)
        return x @ layers[-1][0][self.block.outputs.index(name)]

    def slopes(self, name: str, w: Array, inputs: Array) -> Array:
        """The derivatives of `output` by w, along a last axis."""
        layers, signals, slopes = self._layers(w), [self._scaled(inputs)], []
        for weights, biases in layers[:-1]:
            z = signals[-1] @ weights.T + biases + 1j * _NUDGE
            activated = _ACTIVATIONS[self.block.network.activation](z)
            signals.append(activated.real)
            slopes.append(activated.imag / _NUDGE)
        shape, parts = inputs.shape[:-1], []
        by_sum = np.tile(np.array(self.block.outputs) == name, (*shape, 1)).astype(float)
        for weights, biases in reversed(layers):
            by_weights = by_sum[..., None] * signals.pop()[..., None, :]
            parts += [by_sum[..., : len(biases)], by_weights.reshape(*shape, -1)]
            by_sum = by_sum @ weights * (slopes.pop() if slopes else 0.0)
        return np.concatenate(parts[::-1], axis=-1)

    def _scaled(self, inputs: Array) -> Array:
        x = (inputs - self.centre) / self.spread
        return np.arcsinh(x) if self.block.network.compress else x

    def _layers(self, w: Array) -> list[tuple[Array, Array]]:
        layers, rest = [], self.anchor + w
        for after, before in self.block.shapes:
            weights, biases, rest = np.split(rest, [after * before, after * (before + 1)])
            layers.append((weights.reshape(after, before), biases))
        return layers


@dataclass(frozen=True)
class Link:
    """From the real line onto a network's bounds. Away from an upper bound it is lower + exp."""

    network: Network

    def __call__(self, z: Array) -> tuple[Array, Array]:
        """The rate, and its derivative by z."""
        lower, upper, scale = self.network.lower, self.network.upper, self.network.scale
        match math.isfinite(lower), math.isfinite(upper):
            case True, True:
                share = expit(z - np.log(upper - lower))
                return lower + (upper - lower) * share, (upper - lower) * share * (1 - share)
            case True, False:
                return lower + np.exp(z), np.exp(z)
            case False, True:
                return upper - np.exp(z), -np.exp(z)
        return scale * z, np.full_like(z, scale)

    def inverse(self, rate: Array) -> Array:
        lower, upper, scale = self.network.lower, self.network.upper, self.network.scale
        match math.isfinite(lower), math.isfinite(upper):
            case True, True:
                share = np.clip((rate - lower) / (upper - lower), _INSIDE, 1 - _INSIDE)
                return logit(share) + np.log(upper - lower)
            case False, False:
                return rate / scale
        gap = rate - lower if math.isfinite(lower) else upper - rate
        return np.log(np.maximum(gap, _INSIDE * scale))


def random_anchor(block: Block, generator: np.random.Generator) -> Array:
    """First-layer units that turn at places spread over the inputs' range; outputs of 0."""
    parts = []
    for layer, (after, before) in enumerate(block.shapes[:-1]):
        weights, biases = generator.normal(0.0, before**-0.5, (after, before)), np.zeros(after)
        if layer == 0:
            # So steep that a unit turns over about twice the gap to the next.
            steepness = max(after ** (1 / before) / 2, 1.0)
            weights *= steepness / np.linalg.norm(weights, axis=1, keepdims=True)
            biases = steepness * (2 * (np.arange(after) + generator.random(after)) / after - 1)
            biases *= np.sign(weights[:, 0])
        parts += [weights.ravel(), biases]
    return np.concatenate([*parts, np.zeros(math.prod(block.shapes[-1]))])
