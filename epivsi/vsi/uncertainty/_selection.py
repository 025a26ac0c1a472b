"""Which terms the refined fit needs, and how firmly the data say so."""

from collections.abc import Collection
from itertools import combinations
from typing import Any

import numpy as np
from scipy.linalg import eigh, svdvals

from epivsi._types import Array
from epivsi.models import Expansion
from epivsi.vsi.regression import Candidates, EffectiveFTest, Path, Quadratic, Structure, stepwise
from epivsi.vsi.uncertainty._resamples import Resamples

_TEST = EffectiveFTest(samples=np.inf, variance=1.0)
# The discretisation errs by about this fraction of the outbreak, in no known direction.
MODEL_ERROR = 0.001


def prune(resamples: Resamples, keep: Collection[str] = ()) -> Path:
    """Stepwise elimination on the Wald statistic of the shared coefficients.

    The expansions of the rates in `keep` are left as they are.
    """
    unknowns = resamples.unknowns
    free = {name: e for name, e in unknowns.structure.items() if name not in keep}
    where = np.concatenate([np.zeros(0, dtype=int), *map(unknowns.indices, free)])
    covariance = _Reduced(resamples, np.eye(unknowns.shared)).covariance[np.ix_(where, where)]
    precision, c = _inverse(covariance), resamples.optimum.x[where]
    wald = Quadratic(precision, precision @ c, float(c @ precision @ c))
    parameters = {name: unknowns.model.parameter(name) for name in free}
    return stepwise(Candidates(wald, free, parameters), _TEST)


def evidence(resamples: Resamples, selected: Structure) -> dict[str, dict[str, Any]]:
    """For each rate, the share of resamples in which the F-test keeps it.

    A rate is tested with the others in their `selected` forms. An eliminated one is put back as a
    constant, and `upper_limit` is the 95th percentile of that constant.
    """
    unknowns, optimum = resamples.unknowns, resamples.optimum
    regression = Candidates(Quadratic(np.zeros(0), np.zeros(0), 0.0), unknowns.structure)
    found = {}
    for name in unknowns.model.rates:
        if name not in selected or not unknowns.structure[name].size:
            continue
        tested = selected[name] if selected[name].size else Expansion(selected[name].span, (0,))
        lift = regression.lift({**selected, name: tested})
        reduced = _Reduced(resamples, lift)
        mine = np.flatnonzero(lift[unknowns.indices(name)].any(axis=0))
        draws = (np.linalg.lstsq(lift, optimum.x[: unknowns.shared])[0][:, None] + reduced.draws)[
            mine
        ]
        if tested.size == 1:
            draws = draws.clip(unknowns.model.parameter(name).lower)
        wald = np.sum(draws * (_inverse(reduced.covariance[np.ix_(mine, mine)]) @ draws), axis=0)
        kept = np.mean(wald >= _TEST.threshold * tested.complexity)
        found[name] = {"inclusion_frequency": float(kept)}
        if not selected[name].size:
            found[name]["upper_limit"] = float(np.quantile(draws, 0.95))
    return found


def distinguishability(resamples: Resamples, rates: Collection[str]) -> list[dict[str, Any]]:
    """For each pair of rates, how closely a change of one can mimic a change of the other.

    `overlap` is the largest cosine between their effects on the fitted counts, once the local
    unknowns have adjusted. Near 1, the data hardly tell the two apart.
    """
    gram, where = resamples.equations.reduced, resamples.unknowns.indices
    bases = {}
    for name in rates:
        values, vectors = eigh(gram[np.ix_(where(name), where(name))])
        seen = values > 1e-9 * values.max()
        bases[name] = vectors[:, seen] / np.sqrt(values[seen])
    pairs = []
    for a, b in combinations([name for name in rates if bases[name].size], 2):
        cosine = svdvals(bases[a].T @ gram[np.ix_(where(a), where(b))] @ bases[b])[0]
        pairs.append({"rates": [a, b], "overlap": min(float(cosine), 1.0)})
    return pairs


class _Reduced:
    """The estimator of the coefficients c' in c = lift c', without bounds."""

    def __init__(self, resamples: Resamples, lift: Array) -> None:
        optimum, equations = resamples.optimum, resamples.equations
        inverse = _inverse(lift.T @ equations.reduced @ lift)
        spread = inverse @ lift.T @ equations.reduce(resamples.forces)
        centre = inverse @ lift.T @ equations.reduce(-optimum.gradient / 2)
        floor = MODEL_ERROR**2 * optimum.problem.misfit.signal(optimum.linearisation.totals)
        self.draws = centre[:, None] + spread
        self.covariance = spread @ spread.T / spread.shape[1] + floor * inverse


def _inverse(matrix: Array) -> Array:
    """The inverse of a positive semi-definite matrix, large where the matrix is singular."""
    scale = np.sqrt(np.diag(matrix).clip(1e-100))
    values, vectors = eigh(matrix / np.outer(scale, scale))
    vectors = vectors / scale[:, None]
    return vectors / values.clip(1e-11) @ vectors.T
