"""The assemble-once path: reactions node by node, diffusion by one sparse solve.

Strang splitting takes half a step of the reactions, a step of diffusion, and the other half.
Backward Euler takes one whole step of each.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import sparse

from epivsi._types import Array
from epivsi.models import Model
from epivsi.vsi.solver import _kernels
from epivsi.vsi.solver._codegen import reaction_kernels
from epivsi.vsi.solver._diffusion import DiffusionStep, Stencil
from epivsi.vsi.solver._scheme import Scheme
from epivsi.vsi.solver._space import Points, Space

_TOLERANCE = 1e-4  # of a step's increment, which is itself a small part of the state
# Sensitivities only steer the search; the adjoint's gradient decides where it ends.
_TANGENT_TOLERANCE = 1e-3
_NEGLIGIBLE = 1e-14  # km2/day


@dataclass
class _Stages:
    """What a step's derivatives need: the states before each reaction, and diffusion's stages."""

    first: Array
    second: Array | None = None
    diffused: dict[int, Array] = field(default_factory=dict)


class SplitStep:
    """One step of dt days. `k` is (anchors, inputs) and a state is (compartments, nodes)."""

    def __init__(
        self, model: Model, space: Space, basis: sparse.csr_array, scheme: Scheme, dt: float
    ) -> None:
        self._code = reaction_kernels(model, scheme)
        self._basis, self._mass, self._dt, self._theta = basis, space.mass, dt, scheme.theta
        self._owned_basis_t = sparse.csr_array(basis[: space.owned].T)
        self._weights = _corners(basis[: space.owned])
        self._symmetric = scheme.theta == 0.5
        self._h = dt / 2 if self._symmetric else dt
        self._columns: dict[int, list[int]] = {}
        if not isinstance(space, Points):
            self._stencil = Stencil(space)
            for term in model.transport:
                columns = self._columns.setdefault(model.compartments.index(term.compartment), [])
                columns.append(model.coefficients.index(term.rate))
        self._steps = {c: DiffusionStep(self._stencil, scheme.theta) for c in self._columns}
        self._assembled: dict[int, bytes] = {}

    def advance(self, u: Array, k: Array) -> tuple[Array, _Stages]:
        stages = _Stages(u)
        u = self._react(u, k)
        for c in self._columns:
            delta = self._diffuse(c, k, u[c])
            stages.diffused[c] = u[c] + self._theta * delta
            u[c] += delta
        if self._symmetric:
            stages.second = u
            u = self._react(u, k)
        return u, stages

    def adjoint(self, stages: _Stages, k: Array, nu: Array, gradient: Array) -> None:
        """Take nu = M^-1 dJ/du back over the step, and add this rank's dJ/dk to `gradient`."""
        reaction = k, *self._weights, self._h, self._mass, nu, gradient
        if stages.second is not None:
            self._code.react_adjoint(stages.second, *reaction)
        for c, columns in self._columns.items():
            delta = self._diffuse(c, k, nu[c])
            u = self._stencil.with_ghosts(stages.diffused[c]).copy()
            mu = self._stencil.with_ghosts(nu[c] + self._theta * delta)
            stencil = self._stencil
            nodal = _kernels.energy_by_diffusivity(*stencil.pattern, stencil.stiffness, u, mu)
            gradient[:, columns] -= self._dt * (self._owned_basis_t @ nodal)[:, None]
            nu[c] += delta
        self._code.react_adjoint(stages.first, *reaction)

    def tangent(self, stages: _Stages, k: Array, du: Array, dk: Array) -> None:
        """Take a block of changes du over the step; both blocks have columns last."""
        reaction = k, *self._weights, self._h, du, dk
        self._code.react_tangent(stages.first, *reaction)
        for c, columns in self._columns.items():
            dD = dk[:, columns].sum(axis=1)
            moved = np.flatnonzero(dD.any(axis=0))
            outflow = self._outflow(stages.diffused[c], dD[:, moved]) if moved.size else 0.0
            if self._prepare(c, k):
                extra = np.zeros_like(du[c]) if moved.size else None
                if extra is not None:
                    extra[:, moved] = outflow
                du[c] += self._steps[c].increment(du[c], _TANGENT_TOLERANCE, extra)
            elif moved.size:
                du[c][:, moved] -= outflow / self._mass[:, None]
        if stages.second is not None:
            self._code.react_tangent(stages.second, *reaction)

    def _react(self, u: Array, k: Array) -> Array:
        out = np.empty_like(u)
        self._code.react(u, k, *self._weights, self._h, out)
        return out

    def _prepare(self, c: int, k: Array) -> bool:
        """Bring compartment c's matrix up to date; False if it does not diffuse just now."""
        D: Any = sum(k[:, column] for column in self._columns[c])
        least, most = D.min(), D.max()
        if max(-least, most) < _NEGLIGIBLE:
            return False
        if D.tobytes() != self._assembled.get(c):
            D_dt = self._basis @ (self._dt * D) if least < most else float(self._dt * most)
            self._steps[c].assemble(D_dt, self._dt * most)
            self._assembled[c] = D.tobytes()
        return True

    def _diffuse(self, c: int, k: Array, u: Array) -> Array | float:
        if not self._prepare(c, k):
            return 0.0
        return self._steps[c].increment(u, _TOLERANCE)

    def _outflow(self, u: Array, dD: Array) -> Array:
        stencil, out = self._stencil, np.empty((len(u), dD.shape[1]))
        nodal = np.ascontiguousarray(self._basis @ (self._dt * dD))
        _kernels.flux_by_diffusivity(
            *stencil.pattern, stencil.stiffness, self._stencil.with_ghosts(u), nodal, out
        )
        return out


def _corners(basis: sparse.csr_array) -> tuple[Array, Array]:
    """Each node's three anchors and their weights, padded with zeros: a fixed loop is faster."""
    anchors, weights = np.zeros((basis.shape[0], 3), np.uint32), np.zeros((basis.shape[0], 3))
    filled = np.arange(3) < np.diff(basis.indptr)[:, None]
    anchors[filled], weights[filled] = basis.indices, basis.data
    return anchors, weights
