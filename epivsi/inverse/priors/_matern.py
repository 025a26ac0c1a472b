"""A Matérn field as the solution of an elliptic equation (Lindgren, Rue and Lindström 2011).

    x = weights A^-1 sqrt(M) z,   A = kappa^2 M + K + robin kappa B

M is the lumped mass, K the stiffness and B the boundary's mass, and z is white noise. In d
dimensions the smoothness is nu = 2 - d/2, and range = sqrt(8 nu) / kappa. The weights give every
node exactly the same SD (Daon and Stadler 2018), in corners and on a coarse mesh too.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import ufl
from dolfinx import fem
from scipy import sparse

from epivsi._types import Array
from epivsi.inverse.priors._variances import inverse_diagonal
from epivsi.meshes import compile_form
from epivsi.solver.forms import Dofs, Factor, Pattern

# By dimension: with these, the variance on a flat boundary is the same as far from it.
_ROBIN = {1: np.sqrt(2) - 1, 2: 0.56, 3: 1.0}
_RANGE_SHARE = 1 / 3  # of the domain's diameter: the centre of the range's own prior
# The SDs of log sd and log range under their own priors. A field's units are not known, so the
# first lets the data move it a thousandfold for a few units of evidence.
_SPREADS = np.array([2.0, 1.0])
_FIRST_SD = 0.3  # of the typical one: the search starts with a field that is nearly flat
_COMPLEX_STEP = 1e-8


class Elliptic:
    """The matrices of A over a rank's own cells, and its factors at the last kappa used."""

    def __init__(
        self, dofs: Dofs, dimension: int, mass: Array, stiffness: Any, boundary: Any
    ) -> None:
        """Collective. The two matrices have one pattern, and `mass` is dual."""
        self.dofs, self.dimension, self._stiffness = dofs, dimension, stiffness
        self.boundary = _ROBIN[dimension] * boundary
        self.roots = np.sqrt(dofs.summed(mass))[:, None]
        rows = np.repeat(np.arange(dofs.size), np.diff(stiffness.indptr))
        self._mass = np.where(rows == stiffness.indices, mass[rows], 0.0)
        self._factor, self._factored = Factor(stiffness, dofs, dimension), np.nan
        self._sds = np.nan, np.zeros(0)
        ends = [f(dofs.coordinates, axis=0) for f in (np.min, np.max)] if dofs.size else []
        corners = [corner for each in dofs.comm.allgather(ends) for corner in each]
        self.diameter = float(np.linalg.norm(np.ptp(corners, axis=0)))

    @classmethod
    def on_mesh(cls, Q: Any, dofs: Dofs) -> Self:
        p, q, mesh = ufl.TrialFunction(Q), ufl.TestFunction(Q), Q.mesh
        pick = fem.Constant(mesh, np.zeros(3))
        inside = pick[0] * p * q + pick[1] * ufl.dot(ufl.grad(p), ufl.grad(q))
        form = compile_form(inside * ufl.dx + pick[2] * p * q * ufl.ds, mesh.comm)
        pattern, matrices = Pattern(form), []
        for row in np.eye(3):
            pick.value = row
            matrices.append(pattern.assembled(form))
        # The diagonal, scaled to the right total: for linear elements, the sums of the rows.
        total, trace = mesh.comm.allreduce(np.array([matrices[0].sum(), matrices[0].trace()]))
        return cls(dofs, mesh.topology.dim, matrices[0].diagonal() * total / trace, *matrices[1:])

    @classmethod
    def on_knots(cls, dofs: Dofs) -> Self:
        """Equally spaced, on a line. Only the rank that owns them holds the entries."""
        count, step, mine = dofs.size, np.diff(dofs.coordinates[:2, 0])[0], float(dofs.owned > 0)
        ends, differences = (
            np.isin(np.arange(count), [0, count - 1]),
            np.diff(np.eye(count), axis=0),
        )
        stiffness = sparse.csr_array(differences.T @ differences / step)
        boundary = stiffness.copy()
        boundary.data = np.diag(1.0 * ends)[stiffness.nonzero()]
        return cls(dofs, 1, mine * step * (1 - ends / 2), mine * stiffness, mine * boundary)

    def matrix(self, kappa: float, imaginary: float = 0.0) -> sparse.csr_array:
        like, shift = self._stiffness, kappa**2 + 1j * imaginary if imaginary else kappa**2
        entries = shift * self._mass + like.data + kappa * self.boundary.data
        return sparse.csr_array((entries, like.indices, like.indptr), like.shape)

    def sds(self, kappa: float) -> Array:
        """Primal. A^-1 M A^-1 is minus the derivative of A^-1 by kappa^2: take a complex step."""
        if kappa != self._sds[0]:
            step = _COMPLEX_STEP * kappa**2
            diagonal = inverse_diagonal(self.matrix(kappa, step), self.dofs)
            self._sds = kappa, np.sqrt(-diagonal.imag / step)
        return self._sds[1]

    def solve(self, kappa: float, dual: Array) -> Array:
        if kappa != self._factored:
            self._factor.factorise(self.matrix(kappa).data)
            self._factored = kappa
        return self._factor.solve(dual)


@dataclass(frozen=True, eq=False)
class Matern:
    """Its hyperparameters are -2 log sd and -2 log range, of those that are `learnt`.

    `typical` is the centre of the SD's own prior. All is collective, and acts on blocks.
    """

    operator: Elliptic
    sd: float
    range: float
    learnt: tuple[bool, bool]
    typical: float

    @classmethod
    def of(cls, operator: Elliptic, sd: float | None, reach: float | None, typical: float) -> Self:
        sizes = sd or _FIRST_SD * typical, reach or _RANGE_SHARE * operator.diameter
        return cls(operator, *sizes, (sd is None, reach is None), typical)

    @property
    def hyperparameters(self) -> Array:
        return -2 * np.log([self.sd, self.range])[list(self.learnt)]

    def at(self, hyperparameters: Array) -> Self:
        sizes = np.array([self.sd, self.range])
        sizes[list(self.learnt)] = np.exp(-hyperparameters / 2)
        return self.sized(*sizes)

    def sized(self, sd: float, reach: float) -> Self:
        return replace(self, sd=float(sd), range=float(reach))

    @property
    def penalty(self) -> float:
        """-log p(hyperparameters), which is 0 at their centres."""
        ratios = self.sd / self.typical, self.range / (_RANGE_SHARE * self.operator.diameter)
        return float(np.sum((np.log(ratios) / _SPREADS)[list(self.learnt)] ** 2) / 2)

    @property
    def stiffness(self) -> Array:
        """The penalty's second derivatives."""
        return (2 * _SPREADS[list(self.learnt)]) ** -2.0

    def colour(self, white: Array) -> Array:
        """T: from owned rows to a primal block."""
        return self._weights * self._unweighted(white)

    def colour_transposed(self, dual: Array) -> Array:
        roots = self.operator.roots
        return roots * self.operator.solve(self._kappa, self._weights * dual)[: len(roots)]

    def whiten(self, primal: Array) -> Array:
        """The inverse of T."""
        product = self.operator.matrix(self._kappa) @ (primal / self._weights)
        return self.operator.dofs.summed(product) / self.operator.roots

    def whiten_transposed(self, white: Array) -> Array:
        primal = self.operator.dofs.spread(white / self.operator.roots)
        return self.operator.matrix(self._kappa) @ primal / self._weights

    def restricted(self, basis: Array) -> Callable[[Self], Array]:
        """For any sd and range, the precision of c in x = T basis c. `basis` is orthonormal.

        The weights are taken to change as they would far from the boundary, on a fine mesh.
        """
        count, operator, kappa = basis.shape[1], self.operator, self._kappa
        if not self.learnt[1]:
            return lambda other: np.eye(count) * (self.sd / other.sd) ** 2
        modes, roots = self._unweighted(basis), operator.roots
        on_boundary = operator.dofs.summed(operator.boundary @ modes) / roots
        terms = np.hstack([basis, roots * modes[: len(roots)], on_boundary])
        gram = operator.dofs.comm.allreduce(terms.T @ terms).reshape(3, count, 3, count)
        gram = gram.transpose(0, 2, 1, 3).reshape(9, -1)

        def precision(other: Self) -> Array:
            shares = np.array([1.0, other._kappa**2 - kappa**2, other._kappa - kappa])
            shares *= self.sd / other.sd * (kappa / other._kappa) ** self._smoothness
            return (np.outer(shares, shares).ravel() @ gram).reshape(count, count)

        return precision

    def _unweighted(self, white: Array) -> Array:
        dual = np.zeros((self.operator.dofs.size, white.shape[1]))
        dual[: len(white)] = self.operator.roots * white
        return self.operator.solve(self._kappa, dual)

    @cached_property
    def _weights(self) -> Array:
        return self.sd / self.operator.sds(self._kappa)[:, None]

    @property
    def _kappa(self) -> float:
        return float(np.sqrt(8 * self._smoothness) / self.range)

    @property
    def _smoothness(self) -> float:
        return 2 - self.operator.dimension / 2
