"""What else the counts could have been, and what the fit would then have said."""

from epivsi.vsi.uncertainty._noise import CountNoise
from epivsi.vsi.uncertainty._resamples import Resamples
from epivsi.vsi.uncertainty._selection import distinguishability, evidence, prune
from epivsi.vsi.uncertainty._smoothing import choose_strengths

__all__ = ["CountNoise", "Resamples", "choose_strengths", "distinguishability", "evidence", "prune"]
