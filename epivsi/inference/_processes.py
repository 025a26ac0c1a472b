"""Processes on a few coefficients c, whose strengths the evidence settles.

    -2 log p(c) = constant + c' fixed c + sum of strength * |sqrt(weights) * rows c|^2

A strength is 1 / sd^2. Each sd has an exponential prior with mean `scale` (Simpson et al. 2017).
A scale is set so wide that the penalty then hardly binds: the counts can only tighten it. A
`robust` penalty has a weight for each row, which makes its rows Student's t and not Gaussian: one
lockdown, or one backlog, then leaves the rest of the curve as smooth as it is.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.fft import dct

from epivsi._types import Array

_LEVEL_SD = 3.0  # of a rate's mean logarithm about its first guess: all but flat
_SHOCK_MEMORY = 0.5  # the most that one day's shock is correlated with the next
# A swell is slow if it lasts longer than a backlog does: a week, and a few reports.
_SLOW_DAYS, _SLOW_REPORTS = 7, 3
_STEADYING = 0.1  # a precision well below what one region's counts say about a course's curvature


@dataclass(frozen=True, eq=False)
class Penalty:
    name: str
    rows: sparse.csr_array | Array
    scale: float
    robust: bool = False

    def matrix(self, weights: Array | float = 1.0) -> Array:
        product = self.rows.T @ (self.rows * np.reshape(weights, (-1, 1)))
        return product.toarray() if sparse.issparse(product) else product


@dataclass(frozen=True, eq=False)
class Process:
    """The search for the mode also holds `restraint` @ c near zero; the intervals do not.

    What the first penalty's weights mark as outliers counts for as little there.
    """

    fixed: Array
    penalties: tuple[Penalty, ...] = ()
    restraint: Array | None = None

    def precision(self, strengths: Mapping[str, float], weights: Mapping[str, Array]) -> Array:
        parts = [strengths[p.name] * p.matrix(weights.get(p.name, 1.0)) for p in self.penalties]
        if self.restraint is not None:
            rows = self.restraint * weights.get(self.penalties[0].name, 1.0)
            parts.append(rows.T @ rows)
        return sum(parts, self.fixed)

    def scaled(self, size: float) -> "Process":
        """The process of `size` * c."""
        parts = (replace(penalty, rows=penalty.rows / size) for penalty in self.penalties)
        restraint = None if self.restraint is None else self.restraint / size
        return Process(self.fixed / size**2, tuple(parts), restraint)


def spread_process(count: int, sd: float = 1.0) -> Process:
    """Independent, with a known `sd`."""
    return Process(np.eye(count) / sd**2)


def level_process(name: str, scale: float = 0.5) -> Process:
    return Process(np.zeros((1, 1)), (Penalty(name, np.eye(1), scale),))


def rhythm_process(series: str) -> Process:
    return Process(np.zeros((7, 7)), (Penalty(f"{series} weekday", np.eye(7), 0.5),))


def course_process(name: str, count: int, regions: int = 1) -> Process:
    """A log rate's course: penalties on its range, its slope and its curvature.

    Together they span a random walk, a damped trend and a return to the mean. A course that
    pulses magnifies the drift of its `regions`, and many would outvote the prior for that gain.
    So each further region restrains its curvature a little.
    """
    if count == 1:
        return spread_process(1, _LEVEL_SD)
    identity, mean = np.eye(count), np.full((count, count), 1 / count)
    slopes, curvatures = (sparse.csr_array(np.diff(identity, n, axis=0)) for n in (1, 2))
    penalties = (
        Penalty(f"{name} range", identity - mean, 3.0),
        Penalty(f"{name} slope", slopes, 1.0, robust=True),
        Penalty(f"{name} curvature", curvatures, 1.0, robust=True),
    )
    restraint = np.sqrt(_STEADYING * (regions - 1)) * curvatures.toarray() if regions > 1 else None
    return Process(mean / (count * _LEVEL_SD**2), penalties, restraint)


def drift_process(name: str, count: int) -> Process:
    """A region's passing departure from the shared course: a walk that is drawn back to zero."""
    identity = np.eye(count)
    penalties = (
        Penalty(f"{name} range", identity, 1.0),
        Penalty(f"{name} slope", np.diff(identity, axis=0), 1.0),
    )
    return Process(np.zeros_like(identity), penalties)


def shock_process(series: str, days: Array, regions: int) -> Process:
    """Shocks on these days, from independent to autoregressive. They cannot last like a trend.

    A trend in the shocks, which a rate's course makes up for, leaves the total as it is. But each
    region gains a little from it by whatever the model has wrong, and many would outvote the prior.
    So the slow part of the shocks is restrained with a precision of 1 for each further region.
    """
    memory, identity = _SHOCK_MEMORY ** np.diff(days), np.eye(len(days))
    innovations = identity - np.diag(memory, -1)
    innovations[1:] /= np.sqrt(1 - memory**2)[:, None]
    penalties = (
        Penalty(f"{series} shock", sparse.csr_array(identity), 1.0, robust=True),
        Penalty(f"{series} lasting shock", sparse.csr_array(innovations), 1.0, robust=True),
    )
    slow = int(min(np.ptp(days) / _SLOW_DAYS, len(days) / _SLOW_REPORTS)) + 1
    restraint = np.sqrt(regions - 1) * dct(identity, norm="ortho", axis=0)[:slow]
    return Process(np.zeros_like(identity), penalties, restraint if regions > 1 else None)
