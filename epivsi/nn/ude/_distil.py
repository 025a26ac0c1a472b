"""Networks replaced by sparse formulas, which go back into the model to be refitted and scored."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations_with_replacement

import numpy as np
import pandas as pd

from epivsi._parallel import map_ranks
from epivsi._progress import log
from epivsi._types import Array
from epivsi.errors import InputError
from epivsi.models import linear_text
from epivsi.nn.ude._ensemble import Ensemble
from epivsi.nn.ude._equations import Block
from epivsi.nn.ude._network import Network
from epivsi.nn.ude._problem import Problem
from epivsi.nn.ude._stages import GaussNewton
from epivsi.nn.ude._start import Prior, default_prior
from epivsi.nn.ude._training import train


@dataclass(frozen=True, eq=False)
class Formulas:
    """The model with formulas for the coefficients `names`; `ensemble.loss` is its score.

    `ambiguous` marks the members whose terms were collinear, so that other formulas do as well.
    """

    ensemble: Ensemble
    names: tuple[str, ...]
    ambiguous: Array

    def coefficients(self, name: str) -> pd.DataFrame:
        """Members by terms; the constant is the term "1"."""
        block = self.ensemble.problem.ude.block(name)
        places = _places(block)[block.outputs.index(name)]
        return pd.DataFrame(self.ensemble.theta[:, places], columns=[*block.network.inputs, "1"])

    def equations(self, member: int = 0) -> list[str]:
        """A line for each of `names`, with the constant first."""
        lines = []
        for name in self.names:
            row = self.coefficients(name).iloc[member]
            labels = ["1", *map(bracketed, row.index[:-1])]
            lines.append(f"{name} = {linear_text(np.roll(row, 1), labels)}")
        return lines


def distil(
    ensemble: Ensemble,
    terms: Mapping[str, Sequence[str]] | None = None,
    *,
    degree: int = 2,
    tolerance: float = 0.02,
    max_terms: int | None = None,
    iterations: int = 50,
) -> Formulas:
    """Collective: for each member, SINDy finds the few terms that explain a network's output.

    The output is that along the fitted solution. A formula does not keep the network's bounds.

    Args:
        ensemble: Trained members.
        terms: The networks to distil, each with its candidate terms, written as inputs are. By
            default all networks, with the products of their inputs up to `degree`.
        degree: See `terms`.
        tolerance: A term must explain more than this share of the output's length.
        max_terms: The most terms in a formula.
        iterations: Of Gauss-Newton, which refits the kept terms and all other unknowns.
    """
    old = ensemble.problem.ude
    if terms is None:
        terms = {key: products(network.inputs, degree) for key, network in old.networks.items()}
    if not terms:
        raise InputError("There is no network to distil.")
    if unknown := set(terms) - set(old.networks):
        raise InputError(f"{min(unknown)!r} is no network. There are {', '.join(old.networks)}.")
    formulas = {key: Network(texts, layers=(), lower=-np.inf) for key, texts in terms.items()}
    problem, prior = _transplant(ensemble, formulas)
    fitted = ensemble.fitted()
    features = problem.inputs_along(fitted.states)
    seen = np.isfinite(problem.targets).any(2) & np.isfinite(features).all(2)
    usable, ambiguous = np.flatnonzero(~ensemble.diverged), np.zeros(len(problem), bool)
    blocks = [b for key, b in zip(old.networks, problem.ude.blocks, strict=True) if key in terms]
    for block in blocks:
        outputs = fitted.coefficients[..., [old.coefficients.index(n) for n in block.outputs]]
        pairs = [(features[m, seen[m], block.inputs], outputs[m, seen[m]]) for m in usable]
        found = map_ranks(lambda pair: select(*pair, tolerance, max_terms), pairs)
        for member, (coefficients, sizes, collinear) in zip(usable, found, strict=True):
            ambiguous[member] |= collinear
            prior.anchor[member, _places(block)] = coefficients
            prior.reach[member, _places(block)] = sizes * (coefficients != 0)
    prior.anchor[ensemble.diverged] = np.nan
    stages, step = [GaussNewton(iterations)], ensemble.step
    refitted = train(problem, stages, step=step, prior=prior, restarts=0, description="Distilling")
    return Formulas(refitted, tuple(name for block in blocks for name in block.outputs), ambiguous)


def _transplant(ensemble: Ensemble, formulas: Mapping[str, Network]) -> tuple[Problem, Prior]:
    """The problem with `formulas` in it, and every other unknown at its trained value."""
    old = ensemble.problem
    ude = replace(old.ude, networks={**old.ude.networks, **formulas})
    centre, spread = np.zeros((len(old), len(ude.inputs))), np.ones((len(old), len(ude.inputs)))
    prior = default_prior(replace(old, ude=ude, centre=centre, spread=spread))
    for key, before, after in zip(ude.networks, old.ude.blocks, ude.blocks, strict=True):
        if key not in formulas:
            centre[:, after.inputs] = old.centre[:, before.inputs]
            spread[:, after.inputs] = old.spread[:, before.inputs]
            prior.anchor[:, after.unknowns] = ensemble.theta[:, before.unknowns]
    rest = ude.blocks[-1].unknowns.stop
    prior.anchor[:, rest:] = ensemble.theta[:, old.ude.blocks[-1].unknowns.stop :]
    return replace(old, ude=ude, centre=centre, spread=spread), prior


def select(
    features: Array, outputs: Array, tolerance: float, max_terms: int | None
) -> tuple[Array, Array, bool]:
    """Coefficients (outputs by terms, constant last), their natural sizes, and any collinearity."""
    from epivsi.nn.sindy import Monomials, SINDy

    names = [f"x{index}" for index in range(features.shape[1])]
    columns, sizes = (np.sqrt((a**2).mean(0)).clip(1e-150) for a in (features, outputs))
    # Its warning of collinear terms would come for every member, and in these made-up names.
    disabled, log.disabled = log.disabled, True
    try:
        model = SINDy(Monomials(1), tolerance=tolerance, max_terms=max_terms).fit(
            pd.DataFrame(features / columns, columns=names),
            x_dot=pd.DataFrame(outputs / sizes).add_prefix("y"),
        )
    finally:
        log.disabled = disabled
    scales = sizes[:, None] / np.append(columns, 1.0)
    return model.coefficients_[[*names, "1"]].to_numpy() * scales, scales, bool(model.collinear_)


def _places(block: Block) -> Array:
    """Where in theta a formula's coefficients are, as outputs by terms, with the constant last."""
    places = np.arange(block.unknowns.start, block.unknowns.stop)
    count = len(block.outputs)
    return np.column_stack([places[:-count].reshape(count, -1), places[-count:]])


def products(inputs: Sequence[str], degree: int) -> list[str]:
    choices = (c for d in range(2, degree + 1) for c in combinations_with_replacement(inputs, d))
    powers = (Counter(f"({x})" if not x.isidentifier() else x for x in c) for c in choices)
    return [*inputs, *("*".join(x + f"^{p}" * (p > 1) for x, p in c.items()) for c in powers)]


def bracketed(term: str) -> str:
    """`term`, in brackets if it is a sum or has a sign."""
    outside, count = term, 1
    while count:
        outside, count = re.subn(r"\([^()]*\)", "", outside)
    return f"({term})" if set(outside) & set("+-") else term
