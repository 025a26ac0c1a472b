"""Smooth maps from the real line onto an interval, so that no optimiser needs constraints."""

import math
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import numpy as np
from scipy.special import expit, logit, softplus

from epivsi._types import Array

_NUMPY = SimpleNamespace(sigmoid=expit, softplus=softplus)


@dataclass(frozen=True)
class Bounds:
    """A sigmoid between two finite bounds, a softplus from one, and otherwise a scaling."""

    lower: float
    upper: float
    scale: float

    def squash(self, z: Any, functions: Any = _NUMPY) -> Any:
        """The bounded value; `functions` supplies sigmoid and softplus."""
        match math.isfinite(self.lower), math.isfinite(self.upper):
            case True, True:
                return self.lower + (self.upper - self.lower) * functions.sigmoid(z)
            case True, False:
                return self.lower + self.scale * functions.softplus(z)
            case False, True:
                return self.upper - self.scale * functions.softplus(z)
        return self.scale * z

    def release(self, value: Array | float) -> Array:
        """The inverse of `squash`, from just inside the bounds."""
        match math.isfinite(self.lower), math.isfinite(self.upper):
            case True, True:
                share = (value - self.lower) / (self.upper - self.lower)
                return logit(np.clip(share, 1e-4, 1 - 1e-4))
            case False, False:
                return np.asarray(value / self.scale)
        gap = value - self.lower if math.isfinite(self.lower) else self.upper - value
        gap = np.where(gap > 0, gap / self.scale, 1e-4)
        return gap + np.log(-np.expm1(-gap))
