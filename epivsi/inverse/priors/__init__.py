"""The unknowns' Gaussian priors, each written as x = mean + T z with white noise z."""

from epivsi.inverse.priors._joint import JointPrior
from epivsi.inverse.priors._matern import Matern

__all__ = ["JointPrior", "Matern"]
