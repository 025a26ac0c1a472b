"""Learning biases: rules that the networks should obey at sampled points, far from any data."""

from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass
from functools import lru_cache, partial
from types import SimpleNamespace
from typing import Any

import numpy as np

from epivsi._types import Array
from epivsi.nn.ude._equations import UDE, Block


@dataclass(frozen=True, eq=False)
class Biases:
    """The penalty is the sum over rules and points of v^2 / (v + softness), v = max(rule, 0).

    That is v itself, rounded off at 0 so that Gauss-Newton applies.

    Args:
        sample: `sample(generator, count)` gives named arrays of `count` points. Each member
            draws its own, anew in every stage.
        rules: By name, `rule(net, at)`, a TensorFlow expression that should not be positive.
            `net.beta(x, y)` is the network for beta at unscaled inputs, and `at.x` is a sampled
            array. "beta rises with x" is `lambda net, at: net.beta(at.x) - net.beta(at.x + 0.01)`.
        points: How many points to draw.
        softness: See above, in the rules' units.
    """

    sample: Callable[[np.random.Generator, int], Mapping[str, Array]]
    rules: Mapping[str, Callable[[Any, Any], Any]]
    _: KW_ONLY
    points: int = 100
    softness: float = 1e-3

    def draw(self, generators: list[np.random.Generator]) -> dict[str, Array]:
        """Named arrays of members by points."""
        samples = [self.sample(generator, self.points) for generator in generators]
        return {name: np.array([s[name] for s in samples], float) for name in samples[0]}


@lru_cache(maxsize=16)
def compile_rules(ude: UDE, biases: Biases, sensitive: bool) -> Any:
    """(theta, centre, spread, points) -> residuals; the positive ones' squares are the penalty.

    They are members by rules by points; if `sensitive`, their derivatives follow.
    """
    from epivsi.nn._tensorflow import tf
    from epivsi.nn.ude._layers import forward, linearise, unpack

    def residuals(theta: Any, centre: Any, spread: Any, points: dict[str, Any]) -> list[Any]:
        calls: list[tuple[Any, Any]] = []

        def call(block: Block, output: int, *inputs: Any) -> Any:
            zero = tf.zeros([theta.shape[0], biases.points], tf.float64)
            x = tf.stack([zero + value for value in inputs], -1)
            x = (x - centre[:, None, block.inputs]) / spread[:, None, block.inputs]
            layers = unpack(block, theta[:, None])
            if not sensitive:
                return forward(block, layers, x)[output][..., 0]
            y, _, tangent = linearise(block, layers, x, ude.size)[output]
            calls.append((y[..., 0], tangent))
            return calls[-1][0]

        net = {n: partial(call, b, i) for b in ude.blocks for i, n in enumerate(b.outputs)}
        values, tangents = [], []
        for rule in biases.rules.values():
            calls.clear()
            v = rule(SimpleNamespace(**net), SimpleNamespace(**points))
            values.append(v * tf.math.rsqrt(tf.nn.relu(v) + biases.softness))
            if sensitive:
                slopes = tf.gradients(values[-1], [y for y, _ in calls])
                tangents.append(
                    sum(s[..., None] * t for s, (_, t) in zip(slopes, calls, strict=True))
                )
        return [tf.stack(parts, 1) for parts in (values, tangents) if parts]

    return tf.function(residuals, jit_compile=True, autograph=False)
