"""The regions' prior, and the normal equations solved region by region."""

from epivsi.epidemic.elimination._checkpoint import Checkpoint
from epivsi.epidemic.elimination._laplace import Laplace
from epivsi.epidemic.elimination._modes import nearest_neighbours, smooth_modes
from epivsi.epidemic.elimination._posterior import Posterior
from epivsi.epidemic.elimination._prior import Prior
from epivsi.epidemic.elimination._search import maximise

__all__ = [
    "Checkpoint",
    "Laplace",
    "Posterior",
    "Prior",
    "maximise",
    "nearest_neighbours",
    "smooth_modes",
]
