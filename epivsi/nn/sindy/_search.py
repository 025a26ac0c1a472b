"""From rows to sparse coefficients: reweighting, conservation and bagging."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from epivsi._types import Array
from epivsi.nn.sindy._optimizers import Optimizer
from epivsi.nn.sindy._rows import Equation, Rows, stacked
from epivsi.regression import (
    InformationCriterion,
    Quadratic,
    autocorrelation_time,
    best_subset,
    least_squares,
)

_PASSES = 5
_RIVALS_BEAM = 30
_EXCLUDED = 1e12  # the cost of a term that a rival may not have


@dataclass(frozen=True)
class Solution:
    """The `coefficients` of some targets, (targets, terms), and how firmly the rows decide them.

    Attributes:
        bagged: The coefficients of each bag.
        rival: Those of the best model that lacks one of their terms.
        margin: By how much the rival's criterion is worse.
        discretisation: The estimated error of the rows, as a share of their targets' length.
    """

    coefficients: Array
    bagged: Array
    rival: Array
    margin: float
    discretisation: float


@dataclass(frozen=True)
class Regression:
    """Rows of which `run` in succession count as one; `floor` is the unseen error's variance."""

    columns: Array
    target: Array
    run: float
    floor: float
    variance: float

    def quadratic(self, rows: Array | slice = slice(None)) -> Quadratic:
        return Quadratic.of(self.columns[rows], self.target[rows])

    def resampled(self, rng: np.random.Generator) -> Quadratic:
        """A moving-block bootstrap sample."""
        count, block = len(self.target), round(self.run)
        starts = rng.integers(count, size=(-(-count // block), 1))
        return self.quadratic((starts + np.arange(block)).ravel()[:count] % count)


@dataclass(frozen=True)
class Search:
    """The choice among the `usable` terms. A term's cost grows with its entry in `ranks`."""

    rows: Sequence[Rows]
    optimizer: Optimizer
    usable: Array
    ranks: Array
    tolerance: float
    max_terms: int | None

    def solve(
        self, targets: Sequence[int], flows: Array, bags: int, rng: np.random.Generator
    ) -> Solution:
        """The coefficients of `targets`.

        They are sums of flow x term, where `flows` has a row for each target. The rows' weights
        depend on the coefficients, so the choice is repeated until it settles.
        """
        lifts = [np.kron(row, np.eye(len(self.usable))[:, self.usable]) for row in flows]
        c, seen = np.zeros(lifts[0].shape[1]), []
        for _ in range(_PASSES if self.rows[0].whitened else 1):
            parts = [
                self._regression(stacked(self.rows, k, lift @ c))
                for k, lift in zip(targets, lifts, strict=True)
            ]
            quadratic = self._joint(parts, [part.quadratic() for part in parts], flows)
            criterion = self._criterion(parts, flows.shape[1])
            support = self.optimizer.select(quadratic, criterion)
            c = least_squares(quadratic, support)
            if support.tobytes() in seen:
                break
            seen.append(support.tobytes())
        bagged = np.zeros((bags, len(c)))
        for bag in bagged:
            sample = self._joint(parts, [part.resampled(rng) for part in parts], flows)
            bag[:] = least_squares(sample, self.optimizer.select(sample, criterion))
        if bags:
            # The commonest model, since a vote on each term can drop both of two stand-ins.
            supports, votes = np.unique(bagged != 0, axis=0, return_counts=True)
            c = least_squares(quadratic, supports[votes.argmax()])
        lift = np.array(lifts)
        rival, margin = _rival(quadratic, criterion, c, lift)
        error = np.sqrt(criterion.samples * criterion.variance / (quadratic.total or np.inf))
        return Solution(lift @ c, np.einsum("kpc,bc->bkp", lift, bagged), rival, margin, error)

    def _regression(self, equation: Equation) -> Regression:
        columns, target = equation.columns[:, self.usable], equation.target
        # With few rows, the plainest terms stand for the library, to leave a residual to judge.
        plain = columns[:, np.argsort(self.ranks[self.usable], kind="stable")[: len(target) // 2]]
        span = np.linalg.qr(plain)[0]
        residual = target - span @ (span.T @ target)
        run = autocorrelation_time(residual)
        explicable = float(np.sum((span.T @ equation.error) ** 2))
        floor = explicable / 2 + self.tolerance**2 * float(target @ target) / 10
        variance = floor + run * float(residual @ residual) / (len(target) - span.shape[1])
        return Regression(columns, target, run, floor, variance or 1.0)

    def _joint(self, parts: list[Regression], sums: list[Quadratic], flows: Array) -> Quadratic:
        """One regression for all targets, each weighted by its own precision."""
        weighted = [(1 / p.variance, q, f) for p, q, f in zip(parts, sums, flows, strict=True)]
        return Quadratic(
            np.sum([w * np.kron(np.outer(f, f), q.gram) for w, q, f in weighted], axis=0),
            np.sum([w * np.kron(f, q.moment) for w, q, f in weighted], axis=0),
            sum(w * q.total for w, q, _ in weighted),
        )

    def _criterion(self, parts: list[Regression], flows: int) -> InformationCriterion:
        """The extended BIC, in which a term costs ln(samples) + 2 ln(candidates) + 2 ln(rank)."""
        rows = sum(len(part.target) for part in parts)
        samples = max(sum(len(part.target) / part.run for part in parts), min(rows, 20))
        ranks = np.tile(self.ranks[self.usable], flows)
        costs = np.log(samples) + 2 * np.log(len(ranks) * ranks)
        floor = max(part.floor / part.variance for part in parts)
        most = max(rows // 2, 1) if self.max_terms is None else self.max_terms * len(parts)
        return InformationCriterion(samples, floor, costs, most)


def _rival(
    quadratic: Quadratic, criterion: InformationCriterion, c: Array, lift: Array
) -> tuple[Array, float]:
    """The best model that lacks one of the terms of `c`, and its margin."""

    def score(own: Array) -> float:
        return float(criterion.score(quadratic.loss(own), criterion.costs @ (own != 0)))

    rivals = []
    for term in np.eye(len(c))[c != 0]:
        without = replace(criterion, costs=criterion.costs + _EXCLUDED * term)
        rivals.append(least_squares(quadratic, best_subset(quadratic, without, _RIVALS_BEAM)))
    # Other flows may add up to the same terms.
    rivals = [own for own in rivals if ((lift @ own != 0) != (lift @ c != 0)).any()]
    best = min(rivals, key=score, default=c)
    return lift @ best, score(best) - score(c) if rivals else np.inf
