"""A parametric bootstrap of the linearised fit.

Errors e in the counts move the estimate by dx = H^-1 J' e, with H = J'J + the prior's precision.
Drawing e from `CountNoise` gives the sandwich covariance, which holds whatever the misfit assumes.
A draw from the fields' prior is added, so that what the data leave open shows as uncertain.
"""

from functools import cached_property

import numpy as np

from epivsi._types import Array
from epivsi.models import Expansion
from epivsi.vsi._observations import Observations
from epivsi.vsi.refinement import NormalEquations, Optimum
from epivsi.vsi.regression import Candidates, Quadratic, Structure, embedding, minimise
from epivsi.vsi.uncertainty._noise import CountNoise

_FEWEST_DRAWS = 200
_BLOCK_ENTRIES = 10_000_000


class Resamples:
    """The fit at `optimum` under resampled counts. The same on every rank."""

    def __init__(self, optimum: Optimum, observations: Observations, seed: int) -> None:
        self.optimum, self.unknowns = optimum, optimum.problem.unknowns
        self._seed = seed
        linearisation, misfit = optimum.linearisation, optimum.problem.misfit
        totals, days = linearisation.totals, observations.days
        middays = np.arange(days) + 0.5
        shared, own = (
            max([Expansion(days, (0,)), *group.values()], key=lambda e: e.size).matrix(middays)
            for group in (self.unknowns.structure, self.unknowns.fields)
        )
        fitted = totals @ observations.reporting.T
        noise = CountNoise(observations.reports, observations.smoothed, fitted, shared, own)
        generator = np.random.default_rng(seed)
        count = max(_FEWEST_DRAWS, 5 * self.unknowns.shared)
        blocks = np.array_split(np.arange(count), -(-count * totals.size // _BLOCK_ENTRIES))
        draws = (noise.draw(len(block), generator) for block in blocks if len(block))
        self.noise_forces = np.hstack(
            [linearisation.transposed(misfit.data_rows(totals, errors)) for errors in draws]
        )

    @cached_property
    def equations(self) -> NormalEquations:
        hessian = self.optimum.problem.prior.add_to(self.optimum.linearisation.gram)
        return NormalEquations(hessian, self.unknowns.shared)

    @cached_property
    def forces(self) -> Array:
        """J' e plus the prior's part, (unknowns, draws)."""
        prior, forces = self.optimum.problem.prior, self.noise_forces.copy()
        generator = np.random.default_rng([self._seed, 1])
        variance = self._variance() if self.unknowns.fields else 0.0
        for part, root in prior.roots.items():
            if part != "first state":
                white = generator.standard_normal((root.shape[0], forces.shape[1]))
                forces += np.sqrt(variance * prior.strength(part)) * (root.T @ white)
        return forces

    def deviations(self, free: Array) -> Array:
        """Draws of x - `optimum.x`, in which only the shared coefficients `free` may move.

        They centre on the estimate that those coefficients would give, and keep to the bounds.
        """
        force = self.forces - self.optimum.gradient[:, None] / 2
        rows, limits = self.unknowns.constraints
        slack = (limits - rows @ self.optimum.x[: self.unknowns.shared]).clip(max=0.0)
        involved = rows[:, free].any(axis=1)
        gram, reduced = self.equations.reduced[np.ix_(free, free)], self.equations.reduce(force)
        dc = np.zeros_like(reduced)
        dc[free] = minimise(gram, reduced[free], rows[involved][:, free], slack[involved], 1e-10)
        return self.equations.complete(dc, force)

    def restricted(self, structure: Structure) -> tuple[Array, float]:
        """The linearised fit's best x within `structure`, and how much it adds to the misfit."""
        unknowns, gram = self.unknowns, self.equations.reduced
        c = self.optimum.x[: unknowns.shared]
        parameters = {name: unknowns.model.parameter(name) for name in structure}
        distance = Quadratic(gram, gram @ c, float(c @ gram @ c))
        step = Candidates(distance, unknowns.structure, parameters).fit(structure)
        nearest = embedding(unknowns.structure, structure) @ np.hstack(
            list(step.coefficients.values())
        )
        change = self.equations.complete(nearest - c, np.zeros(unknowns.size))
        change[unknowns.shared :] = np.arcsinh(change[unknowns.shared :])
        return self.optimum.x + change, step.loss

    def _variance(self) -> float:
        """The misfit that a local unknown absorbs by chance, which gives the prior its scale."""
        held = np.zeros((self.unknowns.shared, self.noise_forces.shape[1]))
        dx = self.equations.complete(held, self.noise_forces)
        absorbed = np.mean(np.sum(dx * self.noise_forces, axis=0))
        # Hutchinson's estimate of the effective number of local unknowns, trace(H^-1 J'J).
        signs = np.random.default_rng([self._seed, 2]).choice([-1.0, 1.0], size=dx[:, :32].shape)
        signs[: self.unknowns.shared] = 0.0
        echo = self.equations.complete(held[:, :32], self.optimum.linearisation.gram @ signs)
        return float(absorbed / max(np.mean(np.sum(signs * echo, axis=0)), 1.0))
