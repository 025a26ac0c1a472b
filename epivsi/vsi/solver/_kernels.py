"""Compiled loops that are the same for every model.

A matrix is the CSR triple (indptr, indices, data) of a rank's owned rows, with unsigned indices
so that Numba skips its test for negative ones. Blocks of vectors are (nodes, columns).
"""

from typing import Any

import numpy as np
from numba import njit

from epivsi._types import Array

# Most nodes have six neighbours. Rows are padded to this length, so that their loop unrolls.
SHORTEST_ROW = 7
_MOST_ITERATIONS = 10_000

kernel = njit(cache=True, fastmath=True, error_model="numpy")


@kernel
def multiply(
    indptr: Array,
    indices: Array,
    data: Array,
    factor: float,
    mass: Array | None,
    x: Array,
    y: Array,
) -> float:
    """y = (mass + factor A) x for a single vector; returns x . y over the owned rows."""
    dot = 0.0
    for i in range(y.size):
        total, start = 0.0, np.uint64(indptr[i])
        for offset in range(SHORTEST_ROW):
            total += data[start + np.uint64(offset)] * x[indices[start + np.uint64(offset)]]
        entry = start + np.uint64(SHORTEST_ROW)
        while entry < indptr[i + 1]:
            total += data[entry] * x[indices[entry]]
            entry += np.uint64(1)
        y[i] = factor * total if mass is None else factor * total + mass[i] * x[i]
        dot += y[i] * x[i]
    return dot


@kernel
def multiply_block(
    indptr: Array,
    indices: Array,
    data: Array,
    factor: float,
    mass: Array | None,
    x: Array,
    y: Array,
) -> float:
    """`multiply` for a block, with the loop over its columns innermost."""
    dot, width = 0.0, y.shape[1]
    for i in range(len(y)):
        own = 0.0 if mass is None else mass[i]
        for b in range(width):
            y[i, b] = own * x[i, b]
        for entry in range(indptr[i], indptr[i + 1]):
            a, j = factor * data[entry], indices[entry]
            for b in range(width):
                y[i, b] += a * x[j, b]
        for b in range(width):
            dot += x[i, b] * y[i, b]
    return dot


@kernel
def descend(
    alpha: float, p: Array, q: Array, x: Array, r: Array, weight: Array, columns: int | None
) -> float:
    """x += alpha p and r -= alpha q, on flat blocks; returns r . weight r.

    With `columns` None, Numba compiles a version for single vectors.
    """
    dot, width = 0.0, 1 if columns is None else columns
    for i in range(weight.size):
        for b in range(width):
            n = np.uint64(i * width + b)
            x[n] += alpha * p[n]
            r[n] -= alpha * q[n]
            dot += weight[i] * r[n] * r[n]
    return dot


@kernel
def redirect(beta: float, r: Array, p: Array, weight: Array, columns: int | None) -> None:
    """p = weight r + beta p, on flat blocks."""
    width = 1 if columns is None else columns
    for i in range(weight.size):
        for b in range(width):
            n = np.uint64(i * width + b)
            p[n] = weight[i] * r[n] + beta * p[n]


@njit(cache=True, error_model="numpy")  # no fast maths: it must see NaN
def conjugate_gradients(
    matrix: tuple[Array, Array, Array, float, Array],
    jacobi: Array,
    r: Array,
    p: Array,
    tolerance: float,
    columns: int | None,
    ranks: Any,
) -> Array:
    """Solve for r, leaving the residual in it; NaN on failure. p is work space with ghost rows.

    A block is treated as one long vector. On one rank, `ranks` is None and this runs compiled.
    On several it runs as plain Python (`py_func`), to call `ranks.exchange` and `ranks.total`.
    """
    x, q = np.zeros_like(r), np.zeros_like(r)
    flat_p, flat_q, flat_x, flat_r = p.ravel(), q.ravel(), x.ravel(), r.ravel()
    flat_p[:] = 0.0
    alpha, old, target = 0.0, np.inf, 0.0
    for iteration in range(_MOST_ITERATIONS):
        norm = descend(alpha, flat_p, flat_q, flat_x, flat_r, jacobi, columns)
        if ranks is not None:
            norm = ranks.total(norm)
        if iteration == 0:
            target = max(tolerance**2 * norm, 1e-290)
        if norm <= target:
            return x
        redirect(norm / old, flat_r, flat_p, jacobi, columns)
        if ranks is not None:
            ranks.exchange(p)
        curvature = multiply(*matrix, p, q) if r.ndim == 1 else multiply_block(*matrix, p, q)
        if ranks is not None:
            curvature = ranks.total(curvature)
        if not curvature > 0:
            break
        alpha, old = norm / curvature, norm
    return x + np.nan


@kernel
def invert(mass: Array, factor: float, diagonal: Array, out: Array) -> float:
    """out = 1 / (mass + factor diagonal); returns the sum of factor diagonal."""
    total = 0.0
    for i in range(out.size):
        out[i] = 1 / (mass[i] + factor * diagonal[i])
        total += diagonal[i]
    return factor * total


@kernel
def hand_back(r: Array, mass: Array, x: Array) -> None:
    """x += r / mass."""
    for i in range(x.size):
        x[i] += r[i] / mass[i]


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
def integrate(indptr: Array, indices: Array, data: Array, du: Array, out: Array) -> None:
    """out[region, c] = observation[region] . du[c], for du (compartments, nodes, columns)."""
    out[:] = 0.0
    for c in range(du.shape[0]):
        for region in range(out.shape[0]):
            for entry in range(indptr[region], indptr[region + 1]):
                a, i = data[entry], indices[entry]
                for b in range(du.shape[2]):
                    out[region, c, b] += a * du[c, i, b]
