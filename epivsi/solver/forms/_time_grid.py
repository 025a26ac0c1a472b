"""Equal steps in time, and cubic interpolation between them."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from epivsi._types import Array

_STENCIL = 4


@dataclass(frozen=True)
class TimeGrid:
    """`steps` steps from 0 to `end`. A steady problem has none, and one value."""

    end: float = 0.0
    steps: int = 0

    @property
    def step(self) -> float:
        return self.end / self.steps if self.steps else 0.0

    @property
    def times(self) -> Array:
        return np.linspace(0.0, self.end, self.steps + 1)

    def stencils(self, times: Array, slope: bool = False) -> tuple[Array, Array]:
        """For each time, the nearest steps and the weights that give the value or the `slope`."""
        count = min(_STENCIL, self.steps + 1)
        where = np.clip(np.asarray(times, float) / (self.step or 1.0), 0, self.steps)
        where = np.where(np.abs(where - where.round()) < 1e-9, where.round(), where)
        first = np.clip(np.floor(where).astype(int) - 1, 0, self.steps + 1 - count)
        gaps, nodes = (where - first)[:, None] - np.arange(count), np.arange(count)
        weights = np.empty_like(gaps)
        for node in nodes:
            others = np.delete(gaps, node, axis=1)
            top = others.prod(axis=1)
            if slope:
                top = sum(np.delete(others, j, axis=1).prod(axis=1) for j in range(count - 1))
            weights[:, node] = top / np.prod(node - np.delete(nodes, node))
        return first[:, None] + nodes, weights / (self.step if slope else 1.0)

    def interpolation(self, times: Array) -> sparse.csr_array:
        """Times by steps."""
        steps, weights = self.stencils(times)
        rows = np.repeat(np.arange(len(steps)), steps.shape[1])
        matrix = sparse.csr_array(
            (weights.ravel(), (rows, steps.ravel())), (len(steps), self.steps + 1)
        )
        matrix.eliminate_zeros()
        return matrix

    def integration(self, starts: Array, ends: Array) -> sparse.csr_array:
        """Periods by steps: the interpolant's exact integrals, by two Gauss points a step."""
        periods, back = np.unique(np.column_stack([starts, ends]), axis=0, return_inverse=True)
        edges = np.clip(self.times, periods[:, :1], periods[:, 1:])
        period, step = np.nonzero(lengths := np.diff(edges))
        lengths, columns = lengths[period, step], np.arange(len(step))
        halves = sparse.csr_array((lengths / 2, (period, columns)), (len(periods), len(step)))
        first, second = (
            self.interpolation(edges[period, step] + lengths * (1 + side / np.sqrt(3)) / 2)
            for side in (-1, 1)
        )
        return (halves @ (first + second))[back.ravel()]
