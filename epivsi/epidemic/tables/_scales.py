"""Draws that make a given change to first order, and keep to their bounds however large it is."""

import numpy as np

from epivsi._types import Array
from epivsi.epidemic.dynamics import Unknowns
from epivsi.models import LogSpline

_TINY = 1e-100
_ZERO = 1e-13  # what rounding leaves of a rate that rests on its bound
_WIDEST = 20.0  # in the logarithm, which keeps a draw of what vanishes finite


def drawn_amount(value: Array, change: Array) -> Array:
    """`value` changed in its logarithm for one e-fold up, and then along the tangent.

    So an amount that is nearly 0 moves by at most e times the change, and not without limit.
    """
    near = np.minimum(change, value)
    return value * np.exp(np.maximum(near / (value + _TINY), -_WIDEST)) + np.e * (change - near)


def drawn_shares(parts: Array, changes: Array) -> Array:
    """The amounts along the first axis, scaled to add up to the draw of their sum."""
    total, drawn = (
        drawn_amount(parts.sum(axis=0), changes.sum(axis=0)),
        drawn_amount(parts, changes),
    )
    return drawn * (total / (drawn.sum(axis=0) + _TINY))


def drawn_ratio(value: Array, change: Array) -> Array:
    """`value` changed in its logarithm, or as it is if it is negative anywhere."""
    if (value < 0).any():
        return value + change
    return value * np.exp((change / (value + _TINY)).clip(-_WIDEST, _WIDEST))


def drawn_coefficient(unknowns: Unknowns, name: str, value: Array, change: Array) -> Array:
    """A coefficient changed on the scale of its unknowns, within its bounds."""
    if name not in unknowns.active or name not in unknowns.structure:
        return value
    parameter = unknowns.model.parameter(name)
    if not isinstance(unknowns.structure[name], LogSpline):
        draw = value + change
        return np.where(np.abs(draw) < _ZERO, 0.0, draw).clip(parameter.lower, parameter.upper)
    # The bounds are those of the shared course: a region's effect, or a network, may pass them.
    lower = np.where(value < parameter.lower, -np.inf, parameter.lower)
    upper = np.where(
        value > parameter.upper * (1 + 1e-6), np.inf, np.maximum(parameter.upper, value)
    )
    return drawn_ratio(value, change).clip(lower, upper)
