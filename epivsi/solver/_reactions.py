"""A step h of the reactions at every node, with its tangent and its adjoint.

From v = u, each of the scheme's sweeps sets v = u + theta h f(v), and the step ends at u + h f(v).
States are (compartments, nodes). A node's inputs are `weights` times the rows of k that `points`
names; it has `corners` of each, and with no corners k's one row serves all nodes.
"""

from collections.abc import Iterator, Sequence
from typing import Any

from epivsi.solver._codegen import Reaction
from epivsi.solver._coefficients import Coefficients, Slopes
from epivsi.solver._jit import kernel
from epivsi.solver._lanes import REGISTER, Value, loop, variables
from epivsi.solver._memory import Doubles, Indices, Rows, Scratch, Span, spans
from epivsi.solver._scheme import Scheme


class _Sweeps:
    """The v at which each sweep evaluates f, the last of which ends the step, and their weights."""

    def __init__(
        self, f: Reaction, scheme: Scheme, h: Value, u: Sequence[Value], k: dict[int, Value]
    ) -> None:
        self._count, self._last, width = f.count, scheme.sweeps, u[0].width
        self._stages = Rows(Scratch((self._last + 1) * f.count * width), width)
        self.weights = Scratch(self._last + 1)
        self._keep(0, u)
        for s in self._range(self._last):
            self.weights[s] = w = scheme.theta * h
            self._keep(s + 1, [x + w * y for x, y in zip(u, f.rates(self[s], k), strict=True)])
        self.weights[self._last] = h

    def __getitem__(self, s: Any) -> list[Value]:
        return [self._stages[s * self._count + c] for c in range(self._count)]

    def forwards(self) -> Iterator[Any]:
        return self._range(self._last + 1)

    def backwards(self) -> Iterator[Any]:
        return (self._last - s for s in self.forwards())

    def _range(self, stop: int) -> Iterator[Any]:
        """One sweep is unrolled, so that its stages stay in registers."""
        return iter(range(stop)) if self._last == 1 else loop(0, stop)

    def _keep(self, s: Any, v: Sequence[Value]) -> None:
        for c, value in enumerate(v):
            self._stages[s * self._count + c] = value


class Tangent:
    """The step's slopes at the nodes in u's lanes, and the state `after` it."""

    def __init__(
        self, f: Reaction, scheme: Scheme, h: Value, u: list[Value], k: dict[int, Value]
    ) -> None:
        self._f, self._sweeps = f, _Sweeps(f, scheme, h, u, k)
        self._slopes = Scratch(scheme.sweeps + 1, len(f.nonzeros), u[0].width)
        for s in self._sweeps.forwards():
            for entry, slope in enumerate(f.jacobian(self._sweeps[s], k).values()):
                self._slopes[s, entry, Span(0, u[0].width)] = self._sweeps.weights[s] * slope
        rates = f.rates(self._sweeps[scheme.sweeps], k)
        self.after = [x + h * rate for x, rate in zip(u, rates, strict=True)]

    def carried(self, node: Any, du: list[Value], dk: list[Value]) -> list[Value]:
        """One node's du after the step. Its lanes are columns, and dk has the varied inputs."""
        dv = variables(du, du[0].width)
        changes = [*dv, *dk]
        for s in self._sweeps.forwards():
            new = list(du)
            for entry, (c, j) in enumerate(self._f.nonzeros):
                new[c] += self._slopes[s, entry, node] * changes[j]
            for variable, value in zip(dv, new, strict=True):
                variable.set(value)
        return [Value(variable.code) for variable in dv]


def reacted(
    f: Reaction, scheme: Scheme, h: Value, u: Sequence[Value], k: dict[int, Value]
) -> list[Value]:
    """The state after the step."""
    rates = f.rates(_Sweeps(f, scheme, h, u, k)[scheme.sweeps], k)
    return [x + h * rate for x, rate in zip(u, rates, strict=True)]


def taken_back(
    f: Reaction,
    scheme: Scheme,
    h: Value,
    u: Sequence[Value],
    k: dict[int, Value],
    by_after: Sequence[Value],
) -> tuple[Sequence[Value], Sequence[Value]]:
    """The slopes by u and by the varied inputs, given those by the state after the step."""
    sweeps, width = _Sweeps(f, scheme, h, u, k), u[0].width
    by_v = variables(by_after, width)
    totals = variables([*by_after, *[0.0] * len(f.varied)], width)
    for s in sweeps.backwards():
        by_f = [sweeps.weights[s] * variable for variable in by_v]
        back: list[Any] = [0.0] * len(totals)
        for (c, j), slope in f.jacobian(sweeps[s], k).items():
            back[j] += slope * by_f[c]
        for total, value in zip(totals, back, strict=True):
            total += value
        for variable, value in zip(by_v, back, strict=False):
            variable.set(value)
    return totals[: f.count], totals[f.count :]


@kernel
def react(
    u: Doubles,
    k: Doubles,
    points: Indices,
    weights: Doubles,
    h: Value,
    out: Doubles,
    *,
    f: Reaction,
    scheme: Scheme,
    corners: int,
) -> None:
    """out = the state after the step."""
    coefficients = Coefficients(k, points, weights, corners, f.used)
    for nodes in spans(u.size(1)):
        first, inputs = [u[c, nodes] for c in range(f.count)], coefficients.at(nodes)
        for c, value in enumerate(reacted(f, scheme, h, first, inputs)):
            out[c, nodes] = value


@kernel
def react_tangent(
    u: Doubles,
    k: Doubles,
    points: Indices,
    weights: Doubles,
    h: Value,
    du: Doubles,
    dk: Doubles,
    *,
    f: Reaction,
    scheme: Scheme,
    corners: int,
) -> None:
    """Take the block du over the step. Its columns, the last axis, fill whole registers."""
    coefficients = Coefficients(k, points, weights, corners, f.used)
    for nodes in spans(u.size(1)):
        state = [u[c, nodes] for c in range(f.count)]
        tangent = Tangent(f, scheme, h, state, coefficients.at(nodes))
        for node in loop(0, nodes.width):
            around = coefficients.corners_of(i := nodes.start + node)
            for b in loop(0, du.size(2), REGISTER):
                columns = Span(b, REGISTER)
                first = [du[c, i, columns] for c in range(f.count)]
                inputs: Any = [sum(w * dk[a, j, columns] for a, w in around) for j in f.varied]
                for c, change in enumerate(tangent.carried(node, first, inputs)):
                    du[c, i, columns] = change


@kernel
def react_adjoint(
    u: Doubles,
    k: Doubles,
    points: Indices,
    weights: Doubles,
    h: Value,
    mass: Doubles,
    nu: Doubles,
    gradient: Doubles,
    *,
    f: Reaction,
    scheme: Scheme,
    corners: int,
) -> None:
    """Take nu = M^-1 dJ/du back over the step, and add dJ/dk to `gradient`."""
    coefficients = Coefficients(k, points, weights, corners, f.used)
    slopes = Slopes(coefficients, gradient, f.varied)
    for nodes in spans(u.size(1)):
        first, last = ([array[c, nodes] for c in range(f.count)] for array in (u, nu))
        by_u, by_k = taken_back(f, scheme, h, first, coefficients.at(nodes), last)
        for c, slope in enumerate(by_u):
            nu[c, nodes] = slope
        slopes.add(nodes, [mass[nodes] * slope for slope in by_k])
    slopes.finish()
