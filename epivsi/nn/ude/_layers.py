"""Networks in TensorFlow, with different weights for each member, and their derivatives."""

from collections.abc import Callable
from typing import Any

from epivsi.nn._tensorflow import tf
from epivsi.nn.ude._equations import Block

type Tensor = Any
type Layers = list[tuple[Tensor, Tensor]]


def _gelu(z: Tensor) -> Tensor:
    return z * tf.sigmoid(1.5957691216057308 * (z + 0.044715 * z * z * z))


def _mish(z: Tensor) -> Tensor:
    """z tanh(softplus(z)), with one exponential."""
    e = tf.exp(tf.minimum(z, 20.0))
    return z * (1.0 - 2.0 / (e * (e + 2.0) + 2.0))


def _tanh(z: Tensor) -> Tensor:
    return 2.0 * tf.sigmoid(2.0 * z) - 1.0


_ACTIVATIONS: dict[str, Callable[[Tensor], Tensor]] = {"tanh": _tanh, "gelu": _gelu, "mish": _mish}


def unpack(block: Block, theta: Tensor) -> Layers:
    """Each layer's weights and biases; `theta` has the unknowns along its last axis."""
    layers, first = [], block.first_unknown
    for after, before in block.shapes:
        middle = first + after * before
        weights = tf.reshape(theta[..., first:middle], [*theta.shape[:-1], after, before])
        layers.append((weights, theta[..., middle : middle + after]))
        first = middle + after
    return layers


def forward(block: Block, layers: Layers, x: Tensor) -> list[Tensor]:
    """Each output, with a last axis of length 1."""
    return _trace(block, layers, x)[0]


def linearise(block: Block, layers: Layers, x: Tensor, size: int) -> list[tuple[Tensor, ...]]:
    """For each output y: y, dy/dx, and dy/dtheta among all `size` unknowns."""
    with tf.GradientTape(persistent=True) as tape:
        tape.watch(x)
        outputs, signals, sums = _trace(block, layers, x)
    results = []
    for y in outputs:
        # Members are independent, so the gradient of their sum is each one's own.
        by_input, *by_sum = tape.gradient(y, [x, *sums])
        parts = [tf.zeros([*x.shape[:-1], block.first_unknown], x.dtype)]
        for slope, signal in zip(by_sum, signals, strict=True):
            outer = slope[..., :, None] * signal[..., None, :]
            parts += [tf.reshape(outer, [*x.shape[:-1], -1]), slope]
        parts.append(tf.zeros([*x.shape[:-1], size - block.unknowns.stop], x.dtype))
        results.append((y, by_input, tf.concat(parts, -1)))
    return results


def _trace(block: Block, layers: Layers, x: Tensor) -> tuple[list[Tensor], ...]:
    """The outputs, and what goes into and comes out of each affine map."""
    signals: list[Tensor] = []
    sums: list[Tensor] = []
    x = tf.asinh(x) if block.network.compress else x
    for weights, biases in layers:
        signals.append(_ACTIVATIONS[block.network.activation](sums[-1]) if sums else x)
        sums.append(tf.reduce_sum(weights * signals[-1][..., None, :], -1) + biases)
    outputs = tf.split(block.bounds.squash(sums[-1], tf.math), len(block.outputs), -1)
    return outputs, signals, sums
