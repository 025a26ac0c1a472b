"""The objective of one stage of training, as least squares.

    |weights * (H u - targets)|^2 + bias_weight * penalty + ridge * |z|^2,
    theta = anchor + reach * z.

The optimisers move z. An unknown of large reach is hardly pulled towards its anchor, and one
whose reach is 0 is frozen.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from epivsi._types import Array
from epivsi.nn._tensorflow import quietly
from epivsi.nn.ude._biases import Biases, compile_rules
from epivsi.nn.ude._problem import Problem
from epivsi.nn.ude._solver import Solver, padded_batches


@dataclass(frozen=True, eq=False)
class Objective:
    """Each method takes `members`, indices into the problem, and a row of z for each."""

    problem: Problem
    solver: Solver
    anchor: Array
    reach: Array
    ridge: Array
    counts: Array
    biases: Biases | None = None
    bias_weight: float = 0.0
    points: dict[str, Array] | None = None

    def residuals(self, z: Array, members: Array) -> Array:
        """The data's, then the biases'."""
        theta = self.theta(z, members)
        states = self.solver.solve(theta, members, self._count).states
        data = self._misfit(states @ self.problem.ude.observation.T, members)
        return np.concatenate([data, *self._rules(theta, members, sensitive=False)], 1)

    def linearise(self, z: Array, members: Array) -> tuple[Array, Array]:
        """The residuals r, and dr/dz."""
        theta = self.theta(z, members)
        values, tangents = self.solver.linearise(theta, members, self._count)
        residuals = self._misfit(values, members)
        jacobian = np.multiply(tangents, self._weights[members, ..., None], order="C")
        jacobian[self._weights[members] == 0] = 0.0
        jacobian = jacobian.reshape(*residuals.shape, -1)
        if rules := self._rules(theta, members, sensitive=True):
            residuals = np.concatenate([residuals, rules[0]], 1)
            jacobian = np.concatenate([jacobian, rules[1]], 1)
        jacobian *= self.reach[members, None]
        return residuals, jacobian

    def theta(self, z: Array, members: Array) -> Array:
        return self.anchor[members] + self.reach[members] * z

    def parts(self, residuals: Array) -> tuple[Array, Array]:
        """The data loss, and the penalty without its weight."""
        data, rules = np.split(residuals, [self.data_rows], 1)
        return (data**2).sum(1), (np.maximum(rules, 0.0) ** 2).sum(1) / (self.bias_weight or 1.0)

    def total(self, residuals: Array, z: Array, members: Array) -> Array:
        """The objective; infinite where the solution blew up."""
        loss, penalty = self.parts(residuals)
        total = loss + self.bias_weight * penalty + self.ridge[members] * (z**2).sum(1)
        return np.where(np.isfinite(total), total, np.inf)

    @property
    def data_rows(self) -> int:
        return self._weights[0].size

    def counted(self, residuals: Array) -> Array:
        """Which residuals are in the objective: a rule's is not where the rule is obeyed."""
        return (residuals > 0) | (np.arange(residuals.shape[-1]) < self.data_rows)

    @cached_property
    def _count(self) -> int:
        return int(self.counts.max())

    @cached_property
    def _weights(self) -> Array:
        inside = np.arange(self._count)[:, None] < self.counts[:, None, None]
        seen = inside & np.isfinite(self.problem.targets[:, : self._count])
        return np.where(seen, self.problem.weights[:, : self._count], 0.0)

    def _misfit(self, values: Array, members: Array) -> Array:
        weights = self._weights[members]
        errors = weights * (values - self.problem.targets[members, : self._count])
        return np.where(weights == 0, 0.0, errors).reshape(len(members), -1)

    def _rules(self, theta: Array, members: Array, sensitive: bool) -> list[Array]:
        if self.biases is None or self.points is None or not self.bias_weight:
            return []
        compiled = compile_rules(self.problem.ude, self.biases, sensitive)
        batches = []
        for rows in padded_batches(len(members), self.solver.batch):
            chosen = members[rows]
            points = {name: values[chosen] for name, values in self.points.items()}
            scaling = self.problem.centre[chosen], self.problem.spread[chosen]
            with quietly():
                batches.append(compiled(theta[rows], *scaling, points))
        joined = [np.concatenate(parts)[: len(members)] for parts in zip(*batches, strict=True)]
        return [self.bias_weight**0.5 * a.reshape(len(members), -1, *a.shape[3:]) for a in joined]
