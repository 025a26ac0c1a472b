"""The regression's rows, weighted by the covariance that noise gives them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.linalg import cholesky_banded, solve_banded

from epivsi._types import Array
from epivsi.errors import InputError
from epivsi.nn.sindy._data import FEWEST_SAMPLES, Trajectory, check_increasing
from epivsi.nn.sindy._derivatives import Derivative, noise_level
from epivsi.nn.sindy._libraries import Library


@dataclass(frozen=True)
class Equation:
    """`target` = `columns` c, up to noise and a discretisation error of about `error`."""

    columns: Array
    target: Array
    error: Array


class Rows:
    """One trajectory's equations: slope x_k = average Theta c_k, or x_dot_k = Theta c_k."""

    def __init__(self, data: Trajectory, library: Library, derivative: Derivative) -> None:
        self.whitened = data.x_dot is None and derivative.whitened
        if data.x_dot is not None:
            self.theta = self.columns = _finite_terms(library, data, data.values)
            self.targets = data.x_dot.to_numpy()
            self.errors = np.zeros_like(self.targets)
            return
        if len(data.t) < FEWEST_SAMPLES:
            raise InputError(
                f"A trajectory has {len(data.t)} rows (n_samples = {len(data.t)}); derivatives "
                f"need {FEWEST_SAMPLES}. Give more, or give x_dot."
            )
        check_increasing(data.times)
        self._operators = operators = derivative.operators(data.t)
        # A slope ignores the level, which for S in the millions would otherwise cost digits.
        x = data.x.to_numpy() - data.x.to_numpy()[0]
        values = np.hstack([operators.smooth @ data.x.to_numpy(), data.u.to_numpy()])
        self.theta = _finite_terms(library, data, values)
        self.columns = operators.average @ self.theta
        self.targets, self.errors = operators.slope @ x, operators.error @ x
        if self.whitened:
            spread = np.maximum(x.std(axis=0), 1e-6 * np.abs(values[:, : x.shape[1]]).max(axis=0))
            self._noise = np.maximum(noise_level(data.t, x), 1e-5 * np.where(spread, spread, 1.0))
            self._responses = [
                np.nan_to_num(library(data.t, values + step) - self.theta, posinf=0, neginf=0)
                for step in self._noise[:, None] * np.eye(x.shape[1], values.shape[1])
            ]

    def equation(self, k: int, c: Array) -> Equation:
        """The equation of target `k`, whose coefficients are thought to be near `c`.

        Noise e_j of unit variance in state j moves the residual by L_j e_j, where
        L_j = noise_j (delta_jk slope - average diag(df_k/dx_j)). Dividing by the Cholesky factor
        of sum_j L_j L_j' makes the rows independent.
        """
        block = np.column_stack([self.columns, self.targets[:, k], self.errors[:, k]])
        if self.whitened:
            slope, average = self._operators.slope, self._operators.average
            moves = [average * (response @ c) for response in self._responses]
            moves[k] = moves[k] - self._noise[k] * slope
            stacked = sparse.hstack(moves, format="csr")
            block = _whiten(stacked @ stacked.T, block)
        return Equation(block[:, :-2], block[:, -2], block[:, -1])


def stacked(rows: Sequence[Rows], k: int, c: Array) -> Equation:
    """The equation of target `k` over all trajectories."""
    parts = [part.equation(k, c) for part in rows]
    return Equation(
        np.vstack([part.columns for part in parts]),
        np.concatenate([part.target for part in parts]),
        np.concatenate([part.error for part in parts]),
    )


def _whiten(covariance: sparse.csr_array, block: Array) -> Array:
    lower = sparse.tril(covariance, format="coo")
    bands = np.zeros(((lower.row - lower.col).max() + 1, len(block)))
    bands[lower.row - lower.col, lower.col] = lower.data
    bands[0] *= 1 + 1e-10
    return solve_banded((len(bands) - 1, 0), cholesky_banded(bands, lower=True), block)


def _finite_terms(library: Library, data: Trajectory, values: Array) -> Array:
    theta = library(data.t, values)
    for row, column in np.argwhere(~np.isfinite(theta))[:1]:
        raise InputError(
            f"The term {library.labels[column]} is not finite at time {data.times[row]}. "
            "Leave it out of the library, or drop that row."
        )
    return theta
