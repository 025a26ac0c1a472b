"""Sparse regression, shared by variational system identification and SINDy."""

from epivsi.vsi.regression._criteria import EffectiveFTest, PaperFTest, autocorrelation_time
from epivsi.vsi.regression._quadratic import Quadratic, minimise
from epivsi.vsi.regression._stepwise import (
    Candidates,
    Path,
    Step,
    Structure,
    bound_constraints,
    split,
    stepwise,
)

__all__ = [
    "Candidates",
    "EffectiveFTest",
    "PaperFTest",
    "Path",
    "Quadratic",
    "Step",
    "Structure",
    "autocorrelation_time",
    "bound_constraints",
    "minimise",
    "split",
    "stepwise",
]
