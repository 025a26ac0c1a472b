"""Values that are assigned to the state, not solved for: on the boundary, and at the start."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import ufl
from dolfinx import fem

from epivsi._types import Array
from epivsi.errors import InputError
from epivsi.solver.forms._controls import Controls
from epivsi.solver.forms._points import Points
from epivsi.solver.forms._pointwise import Pointwise
from epivsi.solver.forms._symbols import is_claimed, symbols_in


@dataclass(frozen=True, eq=False)
class Dirichlet:
    """The state equals `expression` on some facets. It may hold the time and any unknown.

    Attributes:
        V: The state's space, or a subspace such as `V.sub(0)`.
        facets: This rank's, as from `locate_entities_boundary` or `tags.find(1)`.
    """

    V: Any
    facets: Any
    expression: Any


class Assigned:
    """Expressions and DOLFINx's conditions on parts of `u`. A later one overrides an earlier."""

    def __init__(self, u: Any, controls: Controls, conditions: Sequence[Any]) -> None:
        """Collective. A condition that is only an expression holds for all of u."""
        self._u, self._controls = u, controls
        parts = [part for condition in conditions for part in self._parts(condition)]
        last = np.full(len(u.x.array), -1)
        for i, (dofs, _) in enumerate(parts):
            last[dofs] = i
        self.dofs = np.flatnonzero(last >= 0)
        self.uncertain = any(
            isinstance(source, Pointwise) and any(each in controls for each in source.symbols)
            for _, source in parts
        )
        self._sources = [(dofs, source, last[dofs] == i) for i, (dofs, source) in enumerate(parts)]

    def assign(self, state: Array) -> None:
        for dofs, source, _ in self._sources:
            if isinstance(source, Pointwise):
                state[dofs] = source.values()
            else:
                source.set(state)

    def push(self, directions: Array, changes: Array) -> None:
        """Set the assigned rows of the state's `changes` for a block of changes to theta."""
        for dofs, source, _ in self._sources:
            changes[dofs] = self._slope(dofs, source) @ directions

    def pull(self, weights: Array, gradient: Array) -> None:
        """The transpose of `push`: add what the assigned rows of `weights` give to `gradient`."""
        for dofs, source, holds in self._sources:
            self._slope(dofs, source).pull(weights[dofs] * holds[:, None], gradient)

    def _slope(self, dofs: Array, source: Any) -> Any:
        found = source.derivatives(self._controls) if isinstance(source, Pointwise) else {}
        return self._controls.slope(len(dofs), found)

    def _parts(self, condition: Any) -> list[tuple[Array, Any]]:
        whole = self._u.function_space
        if isinstance(condition, fem.DirichletBC):
            self._check_plain(condition)
            return [(condition.dof_indices()[0], condition)]
        if not isinstance(condition, Dirichlet):
            return self._at_nodes(whole, condition, None)
        if not whole.contains(condition.V):
            raise InputError(
                f"The Dirichlet condition {condition.expression} is not on the state's space. "
                "Give it that space, or a part such as V.sub(0) that is not collapsed."
            )
        topology, space = whole.mesh.topology, condition.V
        topology.create_connectivity(topology.dim - 1, topology.dim)
        facets = np.asarray(condition.facets, np.int32)
        dofs = fem.locate_dofs_topological(space, topology.dim - 1, facets)
        if not whole.mesh.comm.allreduce(len(dofs)):
            raise InputError(
                f"The Dirichlet condition {condition.expression} holds at no node. Check its "
                "facets. With discontinuous elements, impose it weakly in the form."
            )
        dofs = (dofs[:, None] * space.dofmap.bs + np.arange(space.dofmap.bs)).ravel()
        return self._at_nodes(space, condition.expression, dofs)

    def _at_nodes(self, space: Any, expression: Any, only: Array | None) -> list[tuple[Array, Any]]:
        expression, nodes = as_expression(expression), list(Points.nodes(space))
        if self._u in symbols_in(expression):
            raise InputError(
                f"The value {expression} for the state depends on the state. For a boundary "
                "condition like that, add a term with ds to the form."
            )
        components = [expression[i] if i else expression for i in np.ndindex(expression.ufl_shape)]
        if len(components) != len(nodes):
            raise InputError(
                f"The value {expression} has {len(components)} components, and its space has "
                f"{len(nodes)}. Give one for each, with ufl.as_vector."
            )
        parts = []
        for component, (points, dofs) in zip(components, nodes, strict=True):
            kept = slice(None) if only is None else np.isin(dofs, only)
            parts.append((dofs[kept], Pointwise(component, points[kept])))
        return parts

    def _check_plain(self, condition: Any) -> None:
        if not self._u.function_space._cpp_object.contains(condition.function_space):
            raise InputError("A `dirichletbc` is not on the state's space. Give it that space.")
        if is_claimed(condition.g):
            raise InputError(
                "The value of a `dirichletbc` is an unknown or the time, which it cannot follow. "
                "Use inverse.Dirichlet(V, facets, expression)."
            )


def as_expression(value: Any) -> Any:
    """A number, an expression, or a sequence of those."""
    return (
        ufl.as_tensor(list(value))
        if isinstance(value, list | tuple | np.ndarray)
        else ufl.as_ufl(value)
    )
