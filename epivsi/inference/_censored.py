"""Gaussian noise on data of which some are only known to lie above a bound."""

from dataclasses import dataclass, field

import numpy as np
from scipy.special import erfcx, log_ndtr

from epivsi._types import Array
from epivsi.inference._noise import Normal

_FAINTEST = 1e-12  # of a datum's information: the search takes its logarithm


@dataclass(frozen=True, eq=False)
class CensoredNormal(Normal):
    """Where `censored`, the datum is some value above y."""

    censored: Array = field(kw_only=True)

    def cost(self, m: Array) -> tuple[Array, Array]:
        (cost, slope), z = super().cost(m), (m - self.y) / self.sd
        return np.where(self.censored, -log_ndtr(z), cost), np.where(
            self.censored, -_mills(z) / self.sd, slope
        )

    def information(self, m: Array) -> Array:
        z = (m - self.y) / self.sd
        share = np.clip(_mills(z) * (z + _mills(z)), _FAINTEST, 1.0)
        return np.where(self.censored, share, 1.0) / self.sd**2


def _mills(z: Array) -> Array:
    """The normal density over its distribution function."""
    return np.sqrt(2 / np.pi) / erfcx(-z / np.sqrt(2))
