"""The kernels around a diffusion solve: its matrix, and the derivatives by D.

K(D) weights each edge of the `Stencil` by the mean of D at its ends.
"""

from epivsi.solver._coefficients import corners_of
from epivsi.solver._jit import kernel
from epivsi.solver._lanes import REGISTER, Value, Variable, loop, when
from epivsi.solver._memory import Doubles, Indices, Rows, Scratch, Span, spans
from epivsi.solver._stencil import entries_of


@kernel
def blend(theta: Value, before: Doubles, after: Doubles, out: Doubles) -> None:
    """out = before + theta (after - before), as far as `after` goes."""
    for i in spans(after.size()):
        out[i] = before[i] + theta * (after[i] - before[i])


@kernel
def conduct(
    starts: Indices, neighbours: Indices, K: Doubles, D: Doubles, edges: Doubles, diagonal: Doubles
) -> None:
    """The edges and the diagonal of K(D)."""
    for i in loop(0, diagonal.size(), REGISTER):
        nodes, total = Span(i, REGISTER), Variable(REGISTER)
        for entry in entries_of(starts, i):
            mean = 0.5 * (D[nodes] + Rows(D, 1, REGISTER).gather(neighbours, entry))
            edges[Span(entry, REGISTER)] = edge = K[Span(entry, REGISTER)] * mean
            total += edge
        diagonal[nodes] = -1.0 * total


@kernel
def flux_by_diffusivity(
    starts: Indices,
    neighbours: Indices,
    K: Doubles,
    mass: Doubles,
    u: Doubles,
    dD: Doubles,
    weight: Value,
    out: Doubles,
) -> None:
    """out -= weight K(dD) u / mass, for changes dD whose columns fill whole registers."""
    for i in loop(0, out.size()):
        for b in loop(0, out.size(1), REGISTER):
            columns, total = Span(b, REGISTER), Variable(REGISTER)
            for entry in entries_of(starts, i):
                j = neighbours[entry]
                total += K[entry] * (u[j] - u[i]) * (dD[i, columns] + dD[j, columns])
            out[i, columns] -= 0.5 * weight / mass[i] * total


@kernel
def energy_by_diffusivity(
    starts: Indices,
    neighbours: Indices,
    K: Doubles,
    mass: Doubles,
    state: Doubles,
    adjoint: Doubles,
    points: Indices,
    weights: Doubles,
    out: Doubles,
    *,
    corners: int,
) -> None:
    """out += the derivative of adjoint' K(D) state with respect to D at each control point."""
    u, mu = Rows(state, 1, REGISTER), Rows(adjoint, 1, REGISTER)
    everywhere, by_node = Variable(REGISTER), Scratch(REGISTER)
    for i in loop(0, mass.size(), REGISTER):
        total = Variable(REGISTER)
        for entry in entries_of(starts, i):
            rise, fall = u.gather(neighbours, entry) - u[i], mu[i] - mu.gather(neighbours, entry)
            total += K[Span(entry, REGISTER)] * rise * fall
        if not corners:
            everywhere += 0.5 * total
            continue
        by_node[Span(0, REGISTER)] = 0.5 * total
        for node in loop(0, REGISTER):
            for a, weight in corners_of(points, weights, corners, i + node):
                with when(~weight.equals(0.0)):
                    out[a] += weight * by_node[node]
    out[0] += everywhere.folded(1)
