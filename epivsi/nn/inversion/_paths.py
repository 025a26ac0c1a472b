"""A trained network's states and daily flows, the latter by automatic differentiation."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from epivsi._types import Array
from epivsi.nn._tensorflow import quietly, tf
from epivsi.nn.inversion._designs import Design
from epivsi.nn.inversion._layers import ACTIVATIONS
from epivsi.nn.inversion._series import Series

_DRAWS = 200
# The midpoint rule with this many steps a day is stable for rates up to the fastest.
_STEPS, _FASTEST = 8, 3.0


def paths(
    design: Design, series: Series, weights: Mapping[str, Array], seed: int, ahead: int = 0
) -> tuple[Array, Array]:
    """States and flows, each shaped (draws, days, flows), to `ahead` days past the window.

    A deterministic network has one draw.
    """
    rng, days = np.random.default_rng(seed), len(series.states)
    layers = []
    for i in range(len(ACTIVATIONS)):
        kernels = weights[f"kernel{i}"][None]
        if f"spread{i}" in weights:
            kernels = kernels + weights[f"spread{i}"] * _mirrored(rng, kernels.shape[1:])
        layers.append((np.float32(kernels), np.tile(weights[f"bias{i}"], (len(kernels), 1))))
    t = np.arange(days + ahead * design.extrapolates)
    anchors = design.anchors(t, days)
    m, k = anchors.ravel(), (t[:, None] - anchors).reshape(-1, 1)
    data = design.features(series)[m], series.states[m], k, design.scales(series)
    with quietly():
        outputs = _differentiate(design, layers, *(np.float32(a) for a in data))
    shape = (-1, *anchors.shape, design.size)
    changes, flows = (np.float64(a).reshape(shape).mean(axis=2) for a in outputs)
    states = (series.states[anchors].mean(axis=1) + changes @ design.to_states).clip(0.0)
    if design.extrapolates or not ahead:
        return states, flows
    later = _carried_on(series, states[:, -1], series.rates(states, flows).clip(1e-9), ahead, rng)
    return np.hstack([states, later[0]]), np.hstack([flows, later[1]])


@tf.function(jit_compile=True)
def _differentiate(
    design: Design, layers: Any, features: Any, state: Any, k: Any, scales: Any
) -> Any:
    def one_draw(drawn: Any) -> tuple[Any, Any]:
        def network(x: Any) -> Any:
            for (kernel, bias), activation in zip(drawn, ACTIVATIONS, strict=True):
                x = activation(x @ kernel + bias)
            return x

        with tf.autodiff.ForwardAccumulator(k, tf.ones_like(k)) as along_k:
            flows = design.flows(network, features, state, k, scales)
        return flows, along_k.jvp(flows)

    return tf.map_fn(one_draw, layers, fn_output_signature=(tf.float32, tf.float32))


def _carried_on(
    series: Series, state: Array, rates: Array, ahead: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """The model's equations from `state` on, with the last of `rates`.

    Where there are draws, each one's log rates wander as far in a week as the window's did.
    """
    logs = np.log(np.median(rates, axis=0))
    wander = 1.25 * np.abs(logs[7:] - logs[:-7]).mean(axis=0) / np.sqrt(7)
    now, states, flows = rates[:, -1], [], []

    to_states = series.inverse.to_states

    def new_events(x: Array, day: int) -> Array:
        return now * series.laws(x, day, least=0.0)

    for day in range(len(logs), len(logs) + ahead):
        if len(now) > 1:
            now = now * np.exp(wander * _mirrored(rng, wander.shape))
        now = now.clip(max=_FASTEST)
        for _ in range(_STEPS):
            middle = state + new_events(state, day) @ to_states / (2 * _STEPS)
            state = state + new_events(middle, day) @ to_states / _STEPS
        states.append(state)
        flows.append(new_events(state, day))
    return np.stack(states, axis=1), np.stack(flows, axis=1)


def _mirrored(rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
    """Standard normal draws in opposite pairs, which steadies their median."""
    half = rng.normal(size=(_DRAWS // 2, *shape))
    return np.concatenate([half, -half])
