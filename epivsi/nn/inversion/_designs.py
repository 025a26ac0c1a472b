"""What a network maps, what it minimises and how fast it learns: as published, and by default.

Either takes the state of day m and a step k, and gives the persons who take each flow between
days m and m + k. For SIRD those are the new cases, recoveries and deaths.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from epivsi._types import Array
from epivsi.nn._tensorflow import tf
from epivsi.nn.inversion._declared import Inverse
from epivsi.nn.inversion._series import Series
from epivsi.nn.inversion._widths import widths

type Network = Callable[[Any], Any]


@dataclass(frozen=True)
class _Design:
    """Equal designs share their compiled code. `changes` is `Inverse.to_states`, as tuples."""

    changes: tuple[tuple[float, ...], ...]
    preset: ClassVar[str]

    @property
    def size(self) -> int:
        return len(self.changes)

    @property
    def widths(self) -> tuple[int, ...]:
        return widths(self.preset, self.size)

    @property
    def to_states(self) -> Array:
        return np.array(self.changes, np.float32)


class Published(_Design):
    """Table 1: (I, R, D, k) -> (I, R, D), each over its greatest value, for every k > 0."""

    preset = "paper"
    epochs, batch = 10_000, 256
    # Eq. 32: the learning rate is multiplied by 0.91 in each hundredth of the training.
    learning_rate, decay = 1e-3, 0.91
    extrapolates = True

    def features(self, series: Series) -> Array:
        return series.states / self.scales(series)[:-1]

    def scales(self, series: Series) -> Array:
        return np.append(series.states.max(axis=0).clip(1.0), len(series.states) - 1)

    def pairs(self, days: int) -> tuple[Array, Array]:
        first, second = np.triu_indices(days, 1)
        return first, second

    def anchors(self, t: Array, days: int) -> Array:
        """For each day in `t`, the days whose predictions of it are averaged."""
        return np.linspace(0, np.minimum(t - 1, days - 2).clip(0), 8, axis=1).round().astype(int)

    def first_layer(
        self, days: int, rng: np.random.Generator, kernel: Array
    ) -> tuple[Array, Array]:
        return kernel, np.zeros(kernel.shape[1])

    def flows(self, network: Network, features: Any, state: Any, k: Any, scales: Any) -> Any:
        later = network(tf.concat([features, k / scales[-1]], axis=1)) * scales[:-1]
        return (later - state) @ np.linalg.inv(self.to_states)

    def loss(self, flows: Any, seen: Any, k: Any, scales: Any, log_noise: Any, kl: Any) -> Any:
        """Eq. 26, or eq. 31: 50 MSE - ELBO, where `kl` is the divergence for each pair."""
        mse = tf.reduce_mean(((flows - seen) @ self.to_states / scales[:-1]) ** 2)
        if kl is None:
            return mse
        return 50 * mse + self.size * (mse / 2 * tf.exp(-2 * log_noise) + log_noise) + kl


class Default(_Design):
    """(I, R, D, m, k) -> the flows for each infected person and day, for steps of up to a week.

    The state follows from them exactly as if they held throughout the step, so it stays positive
    and equals the data at k = 0, and the network need not relearn exponential growth.
    """

    preset = "default"
    epochs, batch = 200, 128
    learning_rate, decay = 0.03, 0.96
    extrapolates = False
    _reach = 7
    _time_scale = 14.0
    # Independent weights overstate the spread of a network with more weights than data. With the
    # divergence scaled by this, 90% bands held about 90% of simulated rates.
    _temperature = 0.2

    def features(self, series: Series) -> Array:
        logs, days = np.log1p(series.states), np.arange(len(series.states))
        standard = (logs - logs.mean(axis=0)) / logs.std(axis=0).clip(1.0)
        return np.column_stack([standard, (days - days.mean()) / self._time_scale])

    def scales(self, series: Series) -> Array:
        """The window's mean flows for each infected person, then the likelihood's weights."""
        flows = np.ptp(series.cumulative, axis=0).clip(0.5) / series.states[:, 0].clip(1.0).sum()
        days = len(series.states)
        return np.append(flows, days / len(self.pairs(days)[0]) / series.dispersion)

    def pairs(self, days: int) -> tuple[Array, Array]:
        gaps = np.abs(np.subtract.outer(np.arange(days), np.arange(days)))
        first, second = np.nonzero((gaps > 0) & (gaps <= self._reach))
        return first, second

    def anchors(self, t: Array, days: int) -> Array:
        return (t[:, None] + np.arange(-3, 4)).clip(0, days - 1)

    def first_layer(
        self, days: int, rng: np.random.Generator, kernel: Array
    ) -> tuple[Array, Array]:
        """Each unit starts as a step in time, and the steps are spread over the window."""
        slopes = rng.choice([-1.0, 1.0], kernel.shape[1]) * rng.uniform(1.0, 3.0, kernel.shape[1])
        centres = np.linspace(-0.5, 0.5, kernel.shape[1]) * days / self._time_scale
        return np.vstack([kernel[:-2], slopes, kernel[-1:]]), -slopes * centres

    def flows(self, network: Network, features: Any, state: Any, k: Any, scales: Any) -> Any:
        step = k / self._time_scale
        inputs = tf.concat([features[:, :-1], features[:, -1:] + step / 2, step], axis=1)
        rates = network(inputs) * scales[: self.size] / np.log(2.0) + 1e-12
        growth = tf.clip_by_value(k * (rates @ self.to_states[:, :1]), -10.0, 10.0)
        return rates * tf.maximum(state[:, :1], 1.0) * k * _exprel(growth)

    def loss(self, flows: Any, seen: Any, k: Any, scales: Any, log_noise: Any, kl: Any) -> Any:
        """Minus the ELBO for each pair, with a quasi-Poisson likelihood.

        The pairs overlap, so they are weighted such that each day's events count once.
        """
        mean, count = tf.abs(flows / k), tf.maximum(seen / k, 0.0)
        deviance = mean - count - count * tf.math.log(mean / (count + 1e-9))
        misfit = tf.reduce_mean(tf.reduce_sum(deviance * scales[self.size :], axis=1))
        return misfit if kl is None else misfit + self._temperature * kl


type Design = Published | Default


def design_of(preset: str, inverse: Inverse) -> Design:
    changes = tuple(map(tuple, inverse.to_states.tolist()))
    return Published(changes) if preset == "paper" else Default(changes)


def _exprel(z: Any) -> Any:
    """(exp(z) - 1) / z, with a derivative that is right at 0."""
    small = tf.abs(z) < 0.05
    safe = tf.where(small, 1.0, z)
    return tf.where(small, 1 + z / 2 * (1 + z / 3 * (1 + z / 4)), tf.math.expm1(safe) / safe)
