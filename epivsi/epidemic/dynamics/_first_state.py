"""The first day's state, part of which is estimated with the rates."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from epivsi._types import Array
from epivsi.models import Model
from epivsi.solver import Dynamics, Points, Space, summed


class FirstState:
    """u_c = reference_c * sum over regions of share * exp(z_c), for each `seeded` compartment c.

    A node's share in a region is the part of its area that lies there. The first compartment
    makes up the difference, so the population stays that of the reference. Counters start at 0.
    """

    def __init__(
        self, dynamics: Dynamics, space: Space, reference: Array, seeded: Sequence[int]
    ) -> None:
        self.dynamics, self.space, self.reference = dynamics, space, reference
        self.seeded, self._state = list(seeded), dynamics.padded(reference)
        self._shares = sparse.csr_array(space.observation.T / space.mass[:, None])
        persons = census_weights(dynamics.model)
        self._effects = np.eye(len(self._state))[:, self.seeded]
        if persons[0]:
            self._effects[0] = -persons[self.seeded] / persons[0]
        self.totals = summed(space.comm, space.observation @ reference.T)
        self.population = self.totals @ dynamics.model.population_weights

    def regional(self) -> "FirstState":
        """Collective: the same totals in well-mixed regions."""
        areas = summed(self.space.comm, self.space.observation.sum(axis=1))
        space = Points(len(areas), areas)
        return FirstState(self.dynamics, space, self.totals.T / areas, self.seeded)

    def __call__(self, z: Array) -> Array:
        """The state for z, which is (regions, seeded)."""
        growth = (self._shares @ np.expm1(z)).T
        return self._state + self._effects @ (self._state[self.seeded] * growth)

    def push(self, z: Array, dz: Array) -> Array:
        """The change of the state for a block dz."""
        du = np.zeros((*self._state.shape, dz.shape[-1]))
        for j, c in enumerate(self.seeded):
            change = self._state[c, :, None] * (self._shares @ (np.exp(z[:, j, None]) * dz[:, j]))
            for target in np.flatnonzero(self._effects[:, j]):
                du[target] += self._effects[target, j] * change
        return du

    def pull(self, z: Array, by_state: Array) -> Array:
        """Collective: dJ/dz, given dJ/dstate."""
        by_growth = self._state[self.seeded] * (self._effects.T @ by_state)
        return np.exp(z) * summed(self.space.comm, self._shares.T @ by_growth.T)


def census_weights(model: Model) -> Array:
    """The compartments that a census counts: all, unless some flow has an end outside."""
    everyone = np.ones(len(model.compartments))
    return model.population_weights if (everyone @ model.stoichiometry).any() else everyone
