"""The layers of Table 1, plain or Bayesian."""

import warnings
from itertools import pairwise
from typing import Any

import numpy as np

from epivsi._types import Array
from epivsi.nn._tensorflow import quietly, tf

with quietly():
    import tensorflow_probability as tfp
    import tf_keras

ACTIVATIONS = (tf.sigmoid, tf.sigmoid, tf.nn.softplus)
_FIRST_SPREAD = 0.02


class SeededFlipout(tfp.layers.DenseFlipout):
    """`DenseFlipout` with stateless draws, since XLA ignores the seeds of its stateful ones."""

    def call(self, inputs: Any, seed: Any) -> Any:
        kernel, (rows, size) = self.kernel_posterior.distribution, inputs.shape
        noise = tf.random.stateless_normal(kernel.loc.shape, seed)
        signs = _signs(rows, size + self.units, tf.bitwise.invert(seed))
        perturbation = (inputs * signs[:, :size]) @ (noise * kernel.scale) * signs[:, size:]
        return self.activation(inputs @ kernel.loc + perturbation + self.bias_posterior.mean())


class Layers:
    """Three dense layers. Their weights are a kernel, its spread and a bias for each."""

    def __init__(self, widths: tuple[int, ...], bayesian: bool) -> None:
        self.bayesian = bayesian
        self.shapes = list(pairwise(widths))
        kind = SeededFlipout if bayesian else tf_keras.layers.Dense
        self._layers = [kind(*settings) for settings in zip(widths[1:], ACTIVATIONS, strict=True)]
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*(add_variable|is unseeded)")
            for layer, (size, _) in zip(self._layers, self.shapes, strict=True):
                layer.build((None, size))
        self.variables = [v for layer in self._layers for v in layer.trainable_variables]

    def __call__(self, x: Any, seed: Any) -> Any:
        for i, layer in enumerate(self._layers):
            x = layer(x, seed + tf.constant([i + 1, 0])) if self.bayesian else layer(x)
        return x

    def divergence(self) -> Any:
        """KL(posterior || prior) of the kernels, whose prior is the standard normal."""
        return sum(
            layer.kernel_posterior.kl_divergence(layer.kernel_prior) for layer in self._layers
        )

    def start(self, kernels: list[Array], first_bias: Array) -> None:
        # A sigmoid's output is about one half, which these biases cancel.
        biases = [first_bias, *(-kernel.sum(axis=0) / 2 for kernel in kernels[1:])]
        for layer, kernel, bias in zip(self._layers, kernels, biases, strict=True):
            spread = np.full_like(kernel, np.log(np.expm1(_FIRST_SPREAD)))
            layer.set_weights([kernel, spread, bias] if self.bayesian else [kernel, bias])

    def weights(self) -> dict[str, Array]:
        found = {}
        for i, layer in enumerate(self._layers):
            found[f"kernel{i}"], *_, found[f"bias{i}"] = layer.get_weights()
            if self.bayesian:
                found[f"spread{i}"] = layer.kernel_posterior.stddev().numpy()
        return found


def _signs(rows: int, columns: int, seed: Any) -> Any:
    """Independent signs, sixteen from each random word."""
    words = tf.random.stateless_uniform((rows, -(-columns // 16), 1), seed, 0, 2**16, tf.int32)
    bits = tf.bitwise.right_shift(words, tf.range(16)) & 1
    return tf.cast(2 * tf.reshape(bits, (rows, -1))[:, :columns] - 1, tf.float32)
