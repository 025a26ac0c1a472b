"""Ways to turn dx/dt = f(x) into rows: `slope` x = `average` f(`smooth` x)."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import sparse
from scipy.interpolate import BSpline
from sklearn.base import BaseEstimator

from epivsi._types import Array
from epivsi.errors import InputError

_WEAK_ROWS = 400


@dataclass(frozen=True)
class Operators:
    """Sparse matrices acting on samples; `error` x estimates the truncation error of `slope` x."""

    slope: sparse.csr_array
    average: sparse.csr_array
    smooth: sparse.csr_array
    error: sparse.csr_array


@dataclass
class FiniteDifference(BaseEstimator):
    """Central differences of this `order`, one-sided at the ends. Times need not be even."""

    order: int = 4
    whitened: ClassVar[bool] = False

    def operators(self, t: Array) -> Operators:
        if self.order not in (2, 4, 6):
            raise InputError(f"The order of a finite difference is 2, 4 or 6, not {self.order}.")
        _, slope = local_polynomials(t, t, self.order + 1, self.order)
        _, finer = local_polynomials(t, t, self.order + 3, self.order + 2)
        identity = sparse.eye_array(len(t), format="csr")
        return Operators(slope, identity, identity, slope - finer)


@dataclass
class SmoothedDifference(BaseEstimator):
    """Savitzky-Golay: value and slope of the polynomial of `degree` fitted to `window` samples."""

    window: int = 15
    degree: int = 4
    whitened: ClassVar[bool] = False

    def operators(self, t: Array) -> Operators:
        if not 0 < self.degree < self.window:
            raise InputError(f"A window of {self.window} cannot fit degree {self.degree}.")
        smooth, slope = local_polynomials(t, t, self.window, self.degree)
        _, finer = local_polynomials(t, t, self.window + 2, self.degree + 2)
        return Operators(slope, sparse.eye_array(len(t), format="csr"), smooth, slope - finer)


@dataclass
class WeakForm(BaseEstimator):
    """int w dx/dt = int w f(x), for each quadratic B-spline w with a knot every `spacing` samples.

    By parts, the left side is [w x] - int x dw/dt: noise is averaged, never differentiated. Both
    sides integrate the samples' piecewise quintic interpolant exactly. The rows are then weighted
    by the covariance that noise in x gives them, which makes the fit insensitive to `spacing`.
    """

    spacing: int | None = None
    whitened: ClassVar[bool] = True

    def operators(self, t: Array) -> Operators:
        spacing = max(2, len(t) // _WEAK_ROWS) if self.spacing is None else self.spacing
        if spacing < 2:
            raise InputError(f"The weak form's spacing is at least 2 samples, not {spacing}.")
        nodes, weights = np.polynomial.legendre.leggauss(4)
        half = np.diff(t)[:, None] / 2
        points = (t[:-1, None] + half * (1 + nodes)).ravel()
        breaks = np.linspace(0, len(t) - 1, max((len(t) - 1) // spacing, 1) + 1).round().astype(int)
        w = BSpline.design_matrix(points, np.pad(t[breaks], 2, mode="edge"), 2)
        integral = w.T.tocsr() @ sparse.diags_array((half * weights).ravel())
        value, slope = local_polynomials(t, points, 6, 5)
        _, finer = local_polynomials(t, points, 8, 7)
        identity = sparse.eye_array(len(t), format="csr")
        return Operators(integral @ slope, integral @ value, identity, integral @ (slope - finer))


type Derivative = FiniteDifference | SmoothedDifference | WeakForm


def local_polynomials(
    t: Array, points: Array, window: int, degree: int
) -> tuple[sparse.csr_array, sparse.csr_array]:
    """Matrices taking samples to the value and the slope at `points`.

    Each point uses the polynomial of `degree` fitted to the `window` samples around it.
    """
    window = min(window, len(t))
    degree = min(degree, window - 1)
    starts = (np.searchsorted(t, points) - window // 2).clip(0, len(t) - window)
    stencils = np.lib.stride_tricks.sliding_window_view(t, window)
    centre, half = (stencils[:, -1] + stencils[:, 0]) / 2, (stencils[:, -1] - stencils[:, 0]) / 2
    powers = np.arange(degree + 1)
    q, r = np.linalg.qr(((stencils - centre[:, None]) / half[:, None])[..., None] ** powers)
    fits = np.linalg.solve(r, q.swapaxes(1, 2))[starts]
    s = ((points - centre[starts]) / half[starts])[:, None]
    columns = (starts[:, None] + np.arange(window)).ravel()

    def matrix(basis: Array) -> sparse.csr_array:
        entries = np.einsum("pk,pkw->pw", basis, fits).ravel()
        rows = window * np.arange(len(points) + 1)
        return sparse.csr_array((entries, columns, rows), shape=(len(points), len(t)))

    return matrix(s**powers), matrix(powers * s ** (powers - 1).clip(0) / half[starts, None])


def noise_level(t: Array, x: Array) -> Array:
    """The standard deviation of each column's noise, from what local quintics leave of it."""
    rough = sparse.eye_array(len(t)) - local_polynomials(t, t, 7, min(5, len(t) - 2))[0]
    return np.sqrt(((rough @ x) ** 2).sum(axis=0) / (rough**2).sum())
