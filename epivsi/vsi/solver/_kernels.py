"""Compiled loops that are the same for every model.

A matrix is the CSR triple (indptr, indices, data) of a rank's owned rows, with unsigned indices
so that Numba skips its test for negative ones. Blocks of vectors are (nodes, columns).
"""

import numpy as np
from numba import njit

from epivsi._types import Array

kernel = njit(cache=True, fastmath=True, error_model="numpy")


@kernel
def multiply(indptr: Array, indices: Array, data: Array, x: Array, y: Array) -> float:
    """y = A x; returns x . y over the owned rows."""
    rows, width = y.shape
    dot = 0.0
    if width == 1:
        xs, ys = x.reshape(x.size), y.reshape(y.size)
        for i in range(rows):
            total = 0.0
            for entry in range(indptr[i], indptr[i + 1]):
                total += data[entry] * xs[indices[entry]]
            ys[i] = total
            dot += total * xs[i]
        return dot
    for i in range(rows):
        y[i] = 0.0
        for entry in range(indptr[i], indptr[i + 1]):
            a, j = data[entry], indices[entry]
            for b in range(width):
                y[i, b] += a * x[j, b]
        for b in range(width):
            dot += x[i, b] * y[i, b]
    return dot


@kernel
def descend(alpha: float, p: Array, q: Array, x: Array, r: Array) -> float:
    """x += alpha p and r -= alpha q, on flat arrays; returns r . r."""
    dot = 0.0
    for i in range(r.size):
        x[i] += alpha * p[i]
        r[i] -= alpha * q[i]
        dot += r[i] * r[i]
    return dot


@kernel
def redirect(beta: float, r: Array, p: Array) -> None:
    """p = r + beta p, on flat arrays."""
    for i in range(r.size):
        p[i] = r[i] + beta * p[i]


@kernel
def conduct(indptr: Array, indices: Array, K: Array, diagonal: Array, D: Array, out: Array) -> None:
    """The stiffness matrix with each edge weighted by its ends' mean D; rows sum to zero."""
    for i in range(diagonal.size):
        total = 0.0
        for entry in range(indptr[i], indptr[i + 1]):
            out[entry] = 0.5 * (D[i] + D[indices[entry]]) * K[entry]
            total += out[entry]
        out[diagonal[i]] -= total


@kernel
def equilibrate(
    indptr: Array, indices: Array, data: Array, diagonal: Array, factor: float, s: Array, out: Array
) -> None:
    """out_ij = factor s_i data_ij s_j off the diagonal, and 1 on it."""
    for i in range(diagonal.size):
        for entry in range(indptr[i], indptr[i + 1]):
            out[entry] = factor * s[i] * data[entry] * s[indices[entry]]
        out[diagonal[i]] = 1.0


@kernel
def flux_by_diffusivity(
    indptr: Array, indices: Array, K: Array, u: Array, dD: Array, out: Array
) -> None:
    """out = K(dD) u, for a block of changes dD."""
    for i in range(out.shape[0]):
        out[i] = 0.0
        for entry in range(indptr[i], indptr[i + 1]):
            j = indices[entry]
            flux = 0.5 * K[entry] * (u[j] - u[i])
            for b in range(out.shape[1]):
                out[i, b] += flux * (dD[i, b] + dD[j, b])


@kernel
def energy_by_diffusivity(indptr: Array, indices: Array, K: Array, u: Array, mu: Array) -> Array:
    """The derivative of mu' K(D) u with respect to D at each owned node."""
    out = np.empty(indptr.size - 1)
    for i in range(out.size):
        total = 0.0
        for entry in range(indptr[i], indptr[i + 1]):
            j = indices[entry]
            total += K[entry] * (u[j] - u[i]) * (mu[i] - mu[j])
        out[i] = 0.5 * total
    return out


@kernel
def propagate(
    jacobian: Array, indptr: Array, anchors: Array, weights: Array, dk: Array, du: Array
) -> None:
    """du <- jacobian (du, dk) at each node; du is (compartments, nodes, columns)."""
    count, nodes, width = du.shape
    old = np.empty((jacobian.shape[2], width))
    for i in range(nodes):
        for j in range(count):
            for b in range(width):
                old[j, b] = du[j, i, b]
        for j in range(dk.shape[1]):
            old[count + j] = 0.0
            for entry in range(indptr[i], indptr[i + 1]):
                weight, anchor = weights[entry], anchors[entry]
                for b in range(width):
                    old[count + j, b] += weight * dk[anchor, j, b]
        for c in range(count):
            du[c, i] = 0.0
            for j in range(old.shape[0]):
                slope = jacobian[i, c, j]
                if slope != 0.0:
                    for b in range(width):
                        du[c, i, b] += slope * old[j, b]
