"""Laplace's intervals held against those of Markov chains on the same posterior."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import islice
from typing import Literal

import numpy as np
import pandas as pd

from epivsi._progress import progress
from epivsi._types import Array
from epivsi.errors import InputError
from epivsi.inference._diagnostics import r_hat, tail_ess
from epivsi.inference._sampler import Chain, Target

ENDS = 0.05, 0.95
GAUSSIAN_DRAWS = 2000  # for Laplace's ends, which then err by under 0.05 SD
ESS, MOST_DRAWS = 1000, 20_000
_CHAINS, _MIXED = 4, 1.01  # as Vehtari et al. (2021) advise
# An end that is 0.3 SD out leaves 3% or 9% beyond it, in place of 5%. It is also over four times
# the error of the chains' own ends, at an effective size of 1,000.
_CLOSE = 0.3
_WARM_UP = 100  # draws of a chain: only the step is tuned, as Laplace gives the scales
_ROUND = 100  # draws of each chain between two looks at the diagnostics


@dataclass(frozen=True, eq=False, repr=False)
class Check:
    """Laplace's 90% intervals beside a sampler's. Printing it gives the table and the verdict.

    Attributes:
        table: For each quantity, `lower` and `upper` by Laplace; `chain_lower` and `chain_upper`;
            `gap`, the greater distance between two ends in the chains' SDs; `r_hat`; `tail_ess`.
        draws: Of all chains together.
        ess: The tail ESS that was asked for.
    """

    table: pd.DataFrame
    draws: int
    ess: int

    @property
    def verdict(self) -> Literal["agrees", "differs", "undecided"]:
        """Undecided unless the chains have mixed; then whether every gap is within 0.3 SD."""
        if not ((self.table["r_hat"] < _MIXED) & (self.table["tail_ess"] >= self.ess)).all():
            return "undecided"
        return "agrees" if (self.table["gap"] <= _CLOSE).all() else "differs"

    def __repr__(self) -> str:
        table, far = self.table, int((self.table["gap"] > _CLOSE).sum())
        formats = {"gap": "{:.2f}".format, "r_hat": "{:.3f}".format, "tail_ess": "{:.0f}".format}
        finding = {
            "agrees": f"Laplace agrees with the sampler: every end is within {_CLOSE} SD.",
            "differs": f"Laplace differs from the sampler by over {_CLOSE} SD in {far} of "
            f"{len(table)} intervals. Trust the sampler's ends there.",
            "undecided": f"Undecided: the chains need an R-hat under {_MIXED} and a tail ESS of "
            f"{self.ess:,}. Allow more draws.",
        }[self.verdict]
        worst = table[["gap", "r_hat"]].max(skipna=False)
        return (
            f"{table.to_string(index=False, formatters=formats, float_format='{:.4g}'.format)}\n\n"
            f"{finding}\nIn {self.draws:,} draws the greatest gap is {worst['gap']:.2f} SD, the "
            f"greatest R-hat {worst['r_hat']:.3f} and the least tail ESS "
            f"{table['tail_ess'].min(skipna=False):,.0f}."
        )


def check(
    target: Target,
    quantities: Callable[[Array], Array],
    intervals: pd.DataFrame,
    *,
    ess: int = ESS,
    most_draws: int = MOST_DRAWS,
    seed: int = 0,
) -> Check:
    """Samples until the chains have mixed, with a tail ESS of `ess`, or have made `most_draws`.

    `intervals` names the `quantities` of x, a row for each, with Laplace's `lower` and `upper`.
    """
    for name, value, least in (("ess", ess, 1), ("most_draws", most_draws, 1), ("seed", seed, 0)):
        if not isinstance(value, int | np.integer) or value < least:
            raise InputError(f"{name} is a whole number, {least} or more, not {value!r}.")
    with progress("Sampling") as advance:
        generators = np.random.default_rng(seed).spawn(_CHAINS)
        chains = [Chain(target, generator, _WARM_UP) for generator in generators]
        draws = np.empty((_CHAINS, 0, len(intervals)))
        while True:
            more = [[quantities(x) for x in islice(chain, _ROUND)] for chain in chains]
            draws = np.concatenate([draws, more], axis=1)
            found = Check(_compared(intervals, draws), _CHAINS * draws.shape[1], ess)
            if found.verdict != "undecided" or found.draws >= most_draws:
                return found
            advance(f"tail ESS {found.table['tail_ess'].min():.0f} of {ess}")


def _compared(intervals: pd.DataFrame, draws: Array) -> pd.DataFrame:
    with np.errstate(all="ignore"):
        ends = np.quantile(draws, ENDS, axis=(0, 1))
        apart = np.abs(intervals[["lower", "upper"]].to_numpy().T - ends).max(axis=0)
        return intervals.assign(
            chain_lower=ends[0],
            chain_upper=ends[1],
            gap=apart / draws.std(axis=(0, 1)),
            r_hat=r_hat(draws),
            tail_ess=tail_ess(draws),
        )
