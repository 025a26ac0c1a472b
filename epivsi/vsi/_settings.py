"""The choices that shape a fit."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from epivsi.models import Basis, Constant, Expansion, Model, Polynomial, Spline
from epivsi.vsi.solver import BACKWARD_EULER, MIDPOINT, Scheme


@dataclass(frozen=True, kw_only=True)
class Settings:
    """See `epivsi.fit` for each field. None stands for the preset's choice."""

    preset: Literal["default", "paper"] = "default"
    rates: Literal["uniform", "field"] = "uniform"
    basis: Basis | None = None
    likelihood: Literal["least-squares", "negative-binomial"] = "least-squares"
    transfer: Literal["smooth", "gaussian"] | None = None
    sigma: float = 10.0
    steps_per_day: int | None = None
    memory_gb: float = 1.0
    seed: int = 0
    checkpoint: Path | None = None

    @property
    def as_published(self) -> bool:
        return self.preset == "paper"

    @property
    def scheme(self) -> Scheme:
        return BACKWARD_EULER if self.as_published else MIDPOINT

    def candidates(self, model: Model, span: float) -> dict[str, Expansion]:
        """The fullest expansion of each coefficient that is not fixed."""
        return {
            name: (model.parameter(name).basis or self._basis(model, name)).over(span)
            for name in model.coefficients
            if not model.parameter(name).fixed
        }

    def _basis(self, model: Model, name: str) -> Basis:
        if name not in model.rates:
            return Constant()
        if self.as_published:
            return self.basis or Polynomial(3)
        if name in model.reaction_rates:
            return self.basis or Spline()
        # Region totals say too little about transport to support more than a trend.
        return Constant() if self.basis == Constant() else Polynomial(1)
