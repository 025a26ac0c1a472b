"""One implicit diffusion step by Jacobi-preconditioned conjugate gradients.

Arrays are (nodes, width), and each column is a right-hand side of its own. With C = factor * edges,

    (M + theta C) delta = -C u,    d = diag(M + theta C),    z = residual / d.

An iteration is two passes over memory: the next z . d z, which sets beta, follows from the first.
"""

import math
from collections.abc import Iterator

from epivsi.solver._jit import Callback, kernel, leave
from epivsi.solver._lanes import REGISTER, Value, Variable, loop, when, where
from epivsi.solver._memory import Doubles, Indices, Rows
from epivsi.solver._stencil import entries_of

FAILED = -1
_MOST_ITERATIONS = 10_000  # multigrid takes over long before so many are needed
# Mild diffusion meets the tolerance in two iterations, which leaves the state too rough in D for a
# Taylor test. Each gains two digits there, so four bring it close to the exact step.
_FEWEST_ITERATIONS = 4
_TINY = 1e-290  # a squared norm whose terms are about to underflow
_ROUNDING = 1e-30  # the share of its first squared norm at which a column has nothing left to gain


@kernel
def diffuse(
    starts: Indices,
    neighbours: Indices,
    edges: Doubles,
    diagonal: Doubles,
    factor: Value,
    mass: Doubles,
    theta: Value,
    tolerance: Value,
    state: Doubles,
    direction: Doubles,
    product: Doubles,
    residual: Doubles,
    sums: Doubles,
    exchange_state: Callback,
    exchange_direction: Callback,
    add_up: Callback,
    *,
    width: int,
    conserving: bool,
) -> None:
    """state += delta. Returns the number of iterations, or FAILED.

    The `width` is one, or whole registers. There is a node for each row of `product`. The callbacks
    fill ghost rows, and add `sums` up over the ranks.

    The last residual r is handed back to the state. If `conserving`, that is as r / M, and no
    person is lost at any tolerance. Otherwise it is as r / d, which takes fewer iterations where
    some cells are tiny. The `tolerance` is on the same norm of r.
    """
    nodes = REGISTER if width == 1 else 1
    u, p, q, z = (Rows(array, width, nodes) for array in (state, direction, product, residual))
    K, K_ii, M = (Rows(array, 1, nodes) for array in (edges, diagonal, mass))
    totals = Rows(sums, width)

    def each_node() -> Iterator[tuple[Value, Value]]:
        for i in loop(0, product.size(), nodes):
            yield i, M[i] + theta * factor * K_ii[i]

    def times_C(x: Rows, i: Value) -> Value:
        total = Variable(nodes * width)
        total.set(K_ii[i] * x[i])
        for entry in entries_of(starts, i):
            total += K[entry] * x.gather(neighbours, entry)
        return factor * total

    def summed(parts: list[Variable]) -> list[Value]:
        for row, part in enumerate(parts):
            totals[row] = part.folded(width)
        add_up()
        for part in parts:
            part.set(0.0)
        return [totals[0], totals[1]]

    def keep(i: Value, d: Value, z_i: Value) -> None:
        z[i], r = z_i, d * z_i
        norms[0] += r * z_i
        norms[1] += r * r * (1.0 / M[i]) if conserving else r * z_i

    norms, curvatures = ([Variable(nodes * width) for _ in range(2)] for _ in range(2))
    first = Variable(width)
    exchange_state()
    for i, d in each_node():
        p[i] = z_i = -1.0 * times_C(u, i) / d
        keep(i, d, z_i)
    for iteration in loop(0, _MOST_ITERATIONS):
        norm, error = summed(norms)
        first.set(where(iteration.equals(0), error, first))
        with when(~(error < math.inf).all()):
            leave(FAILED)
        solved = (error <= tolerance * tolerance * first + _TINY).all()
        with when(solved & ~(iteration < _FEWEST_ITERATIONS) if conserving else solved):
            for i, d in each_node():
                u[i] += d * z[i] * (1.0 / M[i]) if conserving else z[i]
            leave(iteration)
        exchange_direction()
        for i, d in each_node():
            A_p = M[i] * p[i] + theta * times_C(p, i)
            q[i] = q_i = A_p / d
            curvatures[0] += A_p * p[i]
            curvatures[1] += A_p * q_i
        along, across = summed(curvatures)
        active = error > _ROUNDING * first + _TINY
        with when(~(~active | (along > 0.0) & (along < math.inf)).all()):
            leave(FAILED)
        alpha = where(active, norm / along, 0.0)
        beta = where(active, norm / along * across / along - 1.0, 0.0)
        for i, d in each_node():
            p_i, z_i = p[i], z[i] - alpha * q[i]
            u[i] += alpha * p_i
            p[i] = z_i + beta * p_i
            keep(i, d, z_i)
    leave(FAILED)
