"""The kernels around a diffusion solve: states in and out of lanes, and the derivatives by D.

K(D) weights each edge of the `Stencil` by the mean of D at its ends.
"""

from epivsi.solver._coefficients import corners_of
from epivsi.solver._jit import kernel
from epivsi.solver._lanes import REGISTER, Value, Variable, joined, loop, when
from epivsi.solver._memory import Doubles, Indices, Rows, Scratch, Span, spans
from epivsi.solver._stencil import entries_of, nodes_at_once


def _interleaved(lanes: list[Value], width: int) -> Value:
    """Rows of `width` lanes, node after node. Spare lanes are zero."""
    nodes = lanes[0].width
    both = joined(lanes + [Variable(nodes)] * (width - len(lanes)))
    return both.take(lane * nodes + node for node in range(nodes) for lane in range(width))


@kernel
def to_lanes(
    before: Doubles,
    after: Doubles,
    theta: Value,
    compartments: Indices,
    rows: Doubles,
    *,
    width: int,
    count: int,
) -> None:
    """rows[node, lane] = (before + theta (after - before))[compartments[lane], node]."""
    chosen = [compartments[lane] for lane in range(count)]
    for nodes in spans(before.size(1)):
        lanes = [before[c, nodes] + theta * (after[c, nodes] - before[c, nodes]) for c in chosen]
        Rows(rows, width, nodes.width)[nodes.start] = _interleaved(lanes, width)


@kernel
def from_lanes(
    u: Doubles, theta: Value, compartments: Indices, rows: Doubles, *, width: int, count: int
) -> None:
    """Write `rows` to u, and leave in them the state that is `theta` of the way there."""
    chosen = [compartments[lane] for lane in range(count)]
    for nodes in spans(u.size(1)):
        lanes = Rows(rows, width, nodes.width)
        before, after = _interleaved([u[c, nodes] for c in chosen], width), lanes[nodes.start]
        lanes[nodes.start] = before + theta * (after - before)
        for lane, c in enumerate(chosen):
            u[c, nodes] = after.take(range(lane, after.width, width))


@kernel
def conduct(
    starts: Indices,
    neighbours: Indices,
    K: Doubles,
    nodal: Doubles,
    edges: Doubles,
    diagonal: Doubles,
    *,
    width: int,
) -> None:
    """The edges and the diagonal of K(D), for each lane of the `nodal` D."""
    nodes = nodes_at_once(width)
    D, out = Rows(nodal, width, nodes), Rows(edges, width, nodes)
    for i in loop(0, diagonal.size(), nodes):
        total = Variable(nodes * width)
        for entry in entries_of(starts, i):
            out[entry] = edge = 0.5 * K[Span(entry, nodes)] * (D[i] + D.gather(neighbours, entry))
            total += edge
        Rows(diagonal, width, nodes)[i] = -1.0 * total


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
    width: int,
    corners: int,
) -> None:
    """out += the derivative of adjoint' K(D) state with respect to D at each control point."""
    nodes = nodes_at_once(width)
    u, mu, by_D = Rows(state, width, nodes), Rows(adjoint, width, nodes), Rows(out, width)
    everywhere, by_node = Variable(nodes * width), Scratch(nodes * width)
    for i in loop(0, mass.size(), nodes):
        total = Variable(nodes * width)
        for entry in entries_of(starts, i):
            rise, fall = u.gather(neighbours, entry) - u[i], mu[i] - mu.gather(neighbours, entry)
            total += K[Span(entry, nodes)] * rise * fall
        if not corners:
            everywhere += 0.5 * total
            continue
        by_node[Span(0, nodes * width)] = 0.5 * total
        for node in loop(0, nodes):
            for a, weight in corners_of(points, weights, corners, i + node):
                with when(~weight.equals(0.0)):
                    by_D[a] += weight * Rows(by_node, width)[node]
    by_D[0] += everywhere.folded(width)
