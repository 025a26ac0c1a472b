"""Adam on mini-batches, in one compiled loop that serves every region of a window."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np

from epivsi._types import Array
from epivsi.nn._tensorflow import quietly, tf
from epivsi.nn.inversion._designs import Design
from epivsi.nn.inversion._layers import Layers, tf_keras
from epivsi.nn.inversion._series import Series

STAGES = 20


class Trainer:
    """Trains networks of one `design` on series of so many `days`."""

    def __init__(self, design: Design, days: int, bayesian: bool) -> None:
        self._design, self._days = design, days
        self._pairs = design.pairs(self._days)
        self._decay_steps = tf.Variable(1.0)  # a variable, so that any schedule shares the code
        with quietly():
            self._layers = Layers(design.widths, bayesian)
        self._log_noise = tf.Variable(0.0)
        self._variables = [*self._layers.variables, self._log_noise]
        self._adam = tf_keras.optimizers.Adam(
            tf_keras.optimizers.schedules.ExponentialDecay(
                design.learning_rate, self._decay_steps, design.decay
            )
        )
        self._adam.build(self._variables)
        self._run = tf.function(self._descend, jit_compile=True)

    def train(
        self, series: Series, epochs: int, seed: int, advance: Callable[[], None]
    ) -> dict[str, Array]:
        """The weights. They depend on the arguments alone, not on what was trained before."""
        rng = np.random.default_rng(seed)
        kernels = [rng.uniform(-1, 1, s) * np.sqrt(6 / sum(s)) for s in self._layers.shapes]
        kernels[0], bias = self._design.first_layer(self._days, rng, kernels[0])
        self._layers.start(kernels, bias)
        for variable in (self._log_noise, *self._adam.variables):
            variable.assign(tf.zeros_like(variable))
        first, second = self._pairs
        steps = epochs * -(-len(first) // self._design.batch)
        self._decay_steps.assign(steps / 100)
        seen = series.cumulative[second] - series.cumulative[first]
        features = self._design.features(series)
        table = np.column_stack([features[first], series.states[first], second - first, seen])
        data = [tf.constant(a, tf.float32) for a in (table, self._design.scales(series))]
        key = tf.constant(rng.integers(2**30), tf.int32)
        ends = tf.constant(np.linspace(0, steps, STAGES + 1).round(), tf.int32)
        for stage in range(STAGES):
            with quietly():
                self._run(*data, key, ends[stage], ends[stage + 1])
            advance()
        return self._layers.weights()

    def _descend(self, table: Any, scales: Any, key: Any, first: Any, last: Any) -> None:
        parts = [-1, self._design.size, 1, self._design.size]

        def step(count: Any) -> list[Any]:
            seed = tf.stack([key, count])
            rows = tf.random.stateless_uniform([self._design.batch], seed, 0, len(table), tf.int32)
            features, state, k, seen = tf.split(tf.gather(table, rows), parts, axis=1)
            with tf.GradientTape() as tape:
                flows = self._design.flows(
                    lambda x: self._layers(x, seed), features, state, k, scales
                )
                kl = self._layers.divergence() / len(table) if self._layers.bayesian else None
                loss = self._design.loss(flows, seen, k, scales, self._log_noise, kl)
            gradients = tape.gradient(loss, self._variables, unconnected_gradients="zero")
            self._adam.apply_gradients(zip(gradients, self._variables, strict=True))
            return [count + 1]

        tf.while_loop(lambda count: count < last, step, [first])


# Compiling costs more than training, and a backtest trains on many windows of one length.
trainer_for = lru_cache(maxsize=4)(Trainer)
