"""The choices that shape a fit."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from epivsi.inference import TOLERANCE
from epivsi.models import Basis


@dataclass(frozen=True, kw_only=True)
class Settings:
    """See `epivsi.fit` for each field. None stands for the preset's choice."""

    preset: Literal["default", "paper"] = "default"
    rates: Literal["uniform", "field"] = "uniform"
    basis: Basis | None = None
    likelihood: Literal["least-squares", "negative-binomial"] | None = None
    movement: Literal["auto", "none", "diffusion", "gravity", "commuting"] = "auto"
    transfer: Literal["smooth", "gaussian"] | None = None
    sigma: float = 10.0
    steps_per_day: int | None = None
    memory_gb: float = 0.5
    smoothing: int = 7
    seed: int = 0
    tolerance: float = TOLERANCE
    no_regional_effects: bool = False
    size: float | None = None
    checkpoint: Path | None = None
