"""The prevalence that each region meets elsewhere, as an input of a step, and its derivatives.

    elsewhere = W(power) @ (observation @ X / N)

It is taken at the step's start, so this term alone is of first order in time.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse

from epivsi._types import Array
from epivsi.solver._contacts import Contacts
from epivsi.solver._dynamics import AWAY, Dynamics, elsewhere
from epivsi.solver._shapes import doubles, require_shape
from epivsi.solver._space import Points, Space, summed

_WEIGHTS, _SLOPES = range(2)


class Mixing:
    """The solver's control points must be the regions. Every method is collective.

    Attributes:
        pairs: Each infectious compartment, and the input that is its prevalence elsewhere.
    """

    def __init__(
        self, dynamics: Dynamics, space: Space, contacts: Contacts, persons: Array
    ) -> None:
        column, regions = dynamics.inputs.index, space.observation.shape[0]
        self.pairs = tuple(
            (dynamics.compartments.index(name), column(elsewhere(name)))
            for name in dynamics.infectious
        )
        self._power, self.away_column = column(dynamics.power), column(AWAY)
        self._contacts, self._comm = contacts, space.comm
        self._made_for = dynamics.compartments, dynamics.inputs, regions
        self._shapes = (len(dynamics.compartments), space.owned), (regions, len(dynamics.inputs))
        self.away = doubles("The contacts' away", contacts.away, regions=regions)
        self.persons = persons = doubles("persons", persons, regions=regions)
        prevalence = sparse.csr_array(space.observation / persons[:, None])
        self._prevalence, self._spread = prevalence, sparse.csr_array((prevalence / space.mass).T)
        if isinstance(space, Points):
            self._prevalence, self._spread = _Diagonal(prevalence), _Diagonal(self._spread)

    def require_fits(self, dynamics: Dynamics, regions: int) -> None:
        """Raise ValueError unless it was made for such a model, and so many regions."""
        if (dynamics.compartments, dynamics.inputs, regions) != self._made_for:
            raise ValueError("The mixing was made for another model, or for other regions.")

    def is_stored(self, k: Array) -> bool:
        """Whether W is a dense or a CSR array under one step's inputs."""
        W = self._contacts.weights(k[0, self._power])[_WEIGHTS]
        return isinstance(W, np.ndarray | sparse.csr_array)

    def constant_runs(self, k: Array, steps: range) -> Iterator[tuple[int, int, Any]]:
        """The start, the stop and the stored W of each run of steps that have the same power."""
        powers = k[steps.start : steps.stop, 0, self._power]
        changes = np.flatnonzero(powers[1:] != powers[:-1]) + steps.start + 1
        for start, stop in pairwise([steps.start, *changes.tolist(), steps.stop] if steps else []):
            W = self._contacts.weights(k[start, 0, self._power])[_WEIGHTS]
            require_shape("W", W, regions=len(self.away), others=len(self.away))
            yield start, stop, W

    def fill(self, u: Array, k: Array) -> None:
        self._require_shapes(u, k)
        W = self._contacts.weights(k[0, self._power])[0]
        k[:, self.away_column] = self.away
        for c, j in self.pairs:
            k[:, j] = W @ self._of(u[c])

    def fill_all(self, states: Array, k: Array) -> None:
        """`fill` for many steps, which reads W only once."""
        self._require_shapes(states, k, len(k))
        k[:, :, self.away_column] = self.away
        for c, j in self.pairs:
            k[:, :, j] = self._by_step(_WEIGHTS, self._of(states[:, c].T), k)

    def pull_all(self, states: Array, k: Array, by_states: Array, by_k: Array) -> None:
        """The transpose of `fill_all` in well-mixed regions, added to `by_states` and `by_k`."""
        for c, j in self.pairs:
            for step, slope in enumerate(by_k[:, :, j]):
                W = self._contacts.weights(k[step, 0, self._power])[_WEIGHTS]
                by_states[step, c] += self._prevalence @ (W.T @ slope)
        self.to_power(
            np.array([self._of(states[:, c].T).T for c, _ in self.pairs]).swapaxes(0, 1), k, by_k
        )

    def adjoint(self, u: Array, k: Array, nu: Array, gradient: Array) -> Array:
        """Hand this rank's dJ/delsewhere in `gradient` on to nu. Returns the prevalences."""
        self._require_shapes(u, k)
        self._require_shapes(nu, gradient)
        W = self._contacts.weights(k[0, self._power])[0]
        for c, j in self.pairs:
            nu[c] += self._spread @ (W.T @ summed(self._comm, gradient[:, j].copy()))
        return np.array([self._of(u[c]) for c, _ in self.pairs])

    def to_power(self, prevalences: Array, k: Array, by_k: Array) -> None:
        """Hand dJ/delsewhere on to the power, given all steps' `prevalences` from `adjoint`."""
        for (_, j), prevalence in zip(self.pairs, prevalences.transpose(1, 2, 0), strict=True):
            slopes = self._by_step(_SLOPES, prevalence, k)
            by_k[:, 0, self._power] += np.einsum("sr,sr->s", by_k[:, :, j], slopes)

    def tangent(self, u: Array, k: Array, du: Array, dk: Array) -> None:
        """Fill in dk."""
        self._require_shapes(u, k)
        W, dW = self._contacts.weights(k[0, self._power])
        for c, j in self.pairs:
            dk[:, j] = W @ self._of(du[c])
            if (by_power := dk[0, self._power]).any():
                dk[:, j] += np.outer(dW @ self._of(u[c]), by_power)

    def moved_by(self, column: int, states: Array, k: Array) -> list[tuple[int, Array]]:
        """The inputs that follow this one while the `states` are held, and their slopes by step."""
        self._require_shapes(states, k, len(k))
        pairs = self.pairs if column == self._power else ()
        return [(j, self._by_step(_SLOPES, self._of(states[:, c].T), k)) for c, j in pairs]

    def _require_shapes(self, u: Array, k: Array, *steps: int) -> None:
        found, wanted = (u.shape, k.shape), (steps + self._shapes[0], steps + self._shapes[1])
        if found != wanted:
            raise ValueError(f"The state and k have the shapes {found}, but must have {wanted}.")

    def _by_step(self, which: int, prevalence: Array, k: Array) -> Array:
        """(steps, regions): W or dW, at each step's power, times a column of `prevalence`."""
        products, powers = np.empty(k.shape[:2]), k[:, 0, self._power]
        if len(powers) and (powers == powers[0]).all():
            return (self._contacts.weights(powers[0])[which] @ prevalence).T
        for power in np.unique(powers):
            matrix, steps = self._contacts.weights(power)[which], powers == power
            products[steps] = (matrix @ prevalence.compress(steps, axis=1)).T
        return products

    def _of(self, densities: Array) -> Array:
        return summed(self._comm, self._prevalence @ densities)


class _Diagonal:
    """A diagonal matrix without SciPy's overhead, which would dominate a small step."""

    def __init__(self, matrix: sparse.csr_array) -> None:
        self._entries = matrix.diagonal()

    def __matmul__(self, block: Array) -> Array:
        return (block.T * self._entries).T
