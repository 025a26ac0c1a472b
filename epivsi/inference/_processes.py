"""Processes on a few coefficients c, whose strengths the evidence settles.

    -2 log p(c) = constant + c' fixed c + sum of strength * |sqrt(weights) * rows c|^2

A strength is 1 / sd^2. Each sd has an exponential prior with mean `scale` (Simpson et al. 2017).
A scale is set so wide that the penalty then hardly binds: the data can only tighten it. A
`robust` penalty has a weight for each row, which makes its rows Student's t and not Gaussian: one
lockdown, or one backlog, then leaves the rest of the curve as smooth as it is.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from epivsi._types import Array

_LEVEL_SD = 3.0  # of a rate's mean logarithm about its first guess: all but flat


@dataclass(frozen=True, eq=False)
class Penalty:
    name: str
    rows: sparse.csr_array | Array
    scale: float
    robust: bool = False

    def matrix(self, weights: Array | float = 1.0) -> Array:
        product = self.rows.T @ (self.rows * np.reshape(weights, (-1, 1)))
        return product.toarray() if sparse.issparse(product) else product

    def variances(self, covariance: Array) -> Array:
        """Of its rows, if c has this covariance."""
        return (self.rows * (self.rows @ covariance)).sum(axis=1)


@dataclass(frozen=True, eq=False)
class Process:
    fixed: Array
    penalties: tuple[Penalty, ...] = ()

    def precision(self, strengths: Mapping[str, float], weights: Mapping[str, Array]) -> Array:
        parts = [strengths[p.name] * p.matrix(weights.get(p.name, 1.0)) for p in self.penalties]
        return sum(parts, self.fixed)

    def scaled(self, size: float) -> "Process":
        """The process of `size` * c."""
        parts = (replace(penalty, rows=penalty.rows / size) for penalty in self.penalties)
        return Process(self.fixed / size**2, tuple(parts))


def spread_process(count: int, sd: float = 1.0) -> Process:
    """Independent, with a known `sd`."""
    return Process(np.eye(count) / sd**2)


def level_process(name: str, scale: float = 0.5, count: int = 1) -> Process:
    """Independent, with an sd that is learnt."""
    return Process(np.zeros((count, count)), (Penalty(name, np.eye(count), scale),))


def course_process(name: str, count: int) -> Process:
    """A log rate's course: penalties on its range, its slope and its curvature.

    Together they span a random walk, a damped trend and a return to the mean.
    """
    if count == 1:
        return spread_process(1, _LEVEL_SD)
    identity, mean = np.eye(count), np.full((count, count), 1 / count)
    slopes, curvatures = (compact(np.diff(identity, n, axis=0)) for n in (1, 2))
    penalties = (
        Penalty(f"{name} range", identity - mean, 3.0),
        Penalty(f"{name} slope", slopes, 1.0, robust=True),
        Penalty(f"{name} curvature", curvatures, 1.0, robust=True),
    )
    return Process(mean / (count * _LEVEL_SD**2), penalties)


def drift_process(name: str, count: int) -> Process:
    """A passing departure from a course: a walk that is drawn back to zero."""
    identity = np.eye(count)
    penalties = (
        Penalty(f"{name} range", identity, 1.0),
        Penalty(f"{name} slope", np.diff(identity, axis=0), 1.0),
    )
    return Process(np.zeros_like(identity), penalties)


def compact(rows: Array) -> sparse.csr_array | Array:
    """Banded rows as a sparse matrix, unless they are so few that its overhead would cost more."""
    return sparse.csr_array(rows) if len(rows) > 150 else rows
