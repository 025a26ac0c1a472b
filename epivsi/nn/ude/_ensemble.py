"""Trained members, and what can be asked of them."""

from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any

import numpy as np

from epivsi._types import Array
from epivsi.errors import InputError
from epivsi.nn.ude._problem import Problem

if TYPE_CHECKING:
    from epivsi.nn.ude._solver import Solution


@dataclass(frozen=True, eq=False)
class Ensemble:
    """Every array has a row for each member of `problem`.

    Attributes:
        theta: The unknowns.
        step: The solver's step in training, in days.
        loss: The data loss; infinite for a member that diverged in every attempt.
        penalty: The learning biases' penalty, on fresh points.
        converged: Whether the last stage stopped before its limit of iterations.
        iterations: The optimisers' iterations, over all stages and attempts.
        attempts: The random starts that were trained.
    """

    problem: Problem
    theta: Array
    step: float
    loss: Array
    penalty: Array
    converged: Array
    iterations: Array
    attempts: Array

    @property
    def diverged(self) -> Array:
        return ~np.isfinite(self.loss)

    def take(self, members: Array) -> "Ensemble":
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        arrays = {name: a[members] for name, a in values.items() if isinstance(a, np.ndarray)}
        return Ensemble(problem=self.problem.take(members), step=self.step, **arrays)

    def solve(self, days: int) -> "Solution":
        """States, coefficients and network inputs on days 0 to `days`; NaN if diverged."""
        from epivsi.nn.ude._solver import Solver

        solver = Solver(self.problem, days + 1, 1.0, self.step)
        theta = np.where(self.diverged[:, None], np.nan, self.theta)
        return solver.solve(theta, np.arange(len(theta)))

    def fitted(self, step: float | None = None) -> "Solution":
        """The solution at the targets' times."""
        from epivsi.nn.ude._solver import Solver

        problem = self.problem
        solver = Solver(problem, problem.targets.shape[1], problem.interval, step or self.step)
        return solver.solve(self.theta, np.arange(len(problem)))

    def step_error(self) -> Array:
        """How far halving the step moves an observed series at most, as a share of its size."""
        problem, observation = self.problem, self.problem.ude.observation
        coarse, fine = (self.fitted(h).states @ observation.T for h in (self.step, self.step / 2))
        seen = np.isfinite(problem.targets)
        with np.errstate(all="ignore"):
            sizes = np.where(seen, np.abs(fine), 0.0).max(1, keepdims=True)
            return np.where(seen & (sizes != 0), np.abs(coarse - fine) / sizes, 0.0).max((1, 2))

    def constant(self, name: str) -> Array:
        """Each member's value of an inferred constant."""
        ude = self.problem.ude
        if name not in ude.constants:
            raise InputError(f"The inferred constants are {list(ude.constants)}, not {name!r}.")
        return ude.bounds(name).squash(self.theta[:, ude.constants[name]])

    def network(self, name: str, inputs: Array) -> Array:
        """The network for `name` at unscaled `inputs`: [members by] points by inputs."""
        from epivsi.nn._tensorflow import quietly, tf
        from epivsi.nn.ude._layers import forward, unpack

        problem = self.problem
        block = problem.ude.block(name)
        x = (inputs - problem.centre[:, None, block.inputs]) / problem.spread[:, None, block.inputs]
        with quietly():
            outputs = forward(
                block, unpack(block, tf.constant(self.theta[:, None])), tf.constant(x)
            )
        return outputs[block.outputs.index(name)].numpy()[..., 0]

    def summary(self, step_errors: Array | None = None) -> dict[str, Any]:
        """How the training went, in JSON's types. `step_errors` are those of another solver."""
        errors = (self.step_error() if step_errors is None else step_errors)[~self.diverged]
        return {
            "members": len(self.theta),
            "diverged": int(self.diverged.sum()),
            "converged": int(self.converged.sum()),
            "restarted": int((self.attempts > 1).sum()),
            "median_loss": float(np.median(self.loss)),
            "median_iterations": float(np.median(self.iterations)),
            "step_days": self.step,
            "median_step_error": float(np.median(errors)) if errors.size else None,
            "largest_step_error": float(errors.max()) if errors.size else None,
        }
