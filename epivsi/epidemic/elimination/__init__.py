"""The regions' prior, and the normal equations solved region by region."""

from epivsi.epidemic.elimination._modes import nearest_neighbours, smooth_modes
from epivsi.epidemic.elimination._posterior import RegionalFit, RegionalPosterior, sharpened
from epivsi.epidemic.elimination._prior import RegionalPrior, side_by_side

__all__ = [
    "RegionalFit",
    "RegionalPosterior",
    "RegionalPrior",
    "nearest_neighbours",
    "sharpened",
    "side_by_side",
    "smooth_modes",
]
