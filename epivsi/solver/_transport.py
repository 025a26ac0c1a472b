"""A model's diffusion terms over one step, and their derivatives by the state and by D.

With G the step of `DiffusionStep` and v = u + theta (G u - u), a change of D by dD adds
-(theta G + 1 - theta) M^-1 dt K(dD) v to the new state.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from epivsi._types import Array
from epivsi.solver import _fluxes
from epivsi.solver._coefficients import packed
from epivsi.solver._diffusion import DiffusionStep
from epivsi.solver._dynamics import Dynamics
from epivsi.solver._stencil import Stencil

if TYPE_CHECKING:
    from epivsi.meshes import Operators


class Transport:
    """Each compartment that diffuses has a lane. Every method is collective.

    States are (compartments, owned nodes); `before` and `after` are those around the diffusion.
    """

    def __init__(
        self,
        dynamics: Dynamics,
        space: "Operators",
        basis: sparse.csr_array,
        theta: float,
        dt: float,
        terms: Sequence[Any],
    ) -> None:
        model = dynamics.model
        moving = [model.compartments.index(term.compartment) for term in terms]
        self._compartments, lanes = np.unique(np.array(moving, np.uint32), return_inverse=True)
        width = 1 << (len(self._compartments) - 1).bit_length()
        # dt D = coefficients @ terms
        self._terms = np.zeros((len(dynamics.varied), width))
        for term, lane in zip(terms, lanes, strict=True):
            self._terms[dynamics.varied.index(term.rate), lane] += dt
        self._stencil = stencil = Stencil(space)
        self._basis, self._theta, self._width = stencil.padded(basis), theta, width
        self._weights = packed(self._basis[: len(stencil.mass)])
        self._matrix = *stencil.pattern, stencil.edges, stencil.mass
        self._to_lanes = _fluxes.to_lanes(width=width, count=len(self._compartments))
        self._from_lanes = _fluxes.from_lanes(width=width, count=len(self._compartments))
        self._rows, self._v = stencil.zeros(width), stencil.zeros(width)
        self.step = DiffusionStep(stencil, self._basis, theta, width)

    def advance(self, u: Array, k: Array) -> None:
        if self._assemble(k):
            self._advance(u, diffusing=True)

    def adjoint(self, before: Array, after: Array, k: Array, nu: Array, gradient: Array) -> None:
        """Take nu back over the diffusion, and add this rank's dJ/dD to `gradient`."""
        v, mu = self._midway(before, after), self._advance(nu, self._assemble(k))
        self._stencil.exchange(mu)
        energy, corners = np.zeros((len(k), self._width)), self._weights[0].shape[1]
        by_diffusivity = _fluxes.energy_by_diffusivity(width=self._width, corners=corners)
        by_diffusivity(*self._matrix, v, mu, *self._weights, energy)
        gradient[:, : len(self._terms)] -= energy @ self._terms.T

    def tangent(self, before: Array, after: Array, k: Array, du: Array, dk: Array) -> None:
        """Take a block of changes du over the diffusion, given the block dk."""
        self._assemble(k)
        dD = self._terms.T @ dk
        moved = dD.any(axis=(0, 2))
        v = self._midway(before, after) if moved.any() else None
        for lane, c in enumerate(self._compartments):
            if v is None or not moved[lane]:
                self.step.advance_block(lane, du[c])
                continue
            change = *self._matrix, v[:, lane].copy(), self._basis @ dD[:, lane]
            _fluxes.flux_by_diffusivity()(*change, self._theta, du[c])
            self.step.advance_block(lane, du[c])
            _fluxes.flux_by_diffusivity()(*change, 1 - self._theta, du[c])

    def _assemble(self, k: Array) -> bool:
        """Bring the matrices up to date; False if nothing diffuses just now."""
        return self.step.assemble(k[:, : len(self._terms)] @ self._terms)

    def _advance(self, u: Array, diffusing: bool) -> Array:
        """Step u in place, and return its v in lanes."""
        rows = self._rows
        self._to_lanes(u, u, 0.0, self._compartments, rows)
        if diffusing:
            self.step.advance(rows)
            self._from_lanes(u, self._theta, self._compartments, rows)
        return rows

    def _midway(self, before: Array, after: Array) -> Array:
        """v in lanes, with its ghost rows."""
        self._to_lanes(before, after, self._theta, self._compartments, self._v)
        self._stencil.exchange(self._v)
        return self._v
