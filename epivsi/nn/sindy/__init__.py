"""Sparse identification of nonlinear dynamics, as a scikit-learn estimator."""

from epivsi.nn.sindy._derivatives import FiniteDifference, SmoothedDifference, WeakForm
from epivsi.nn.sindy._estimator import SINDy
from epivsi.nn.sindy._libraries import Monomials, Trigonometric
from epivsi.nn.sindy._optimizers import BestSubset, Lasso, Stepwise, Thresholded

__all__ = [
    "BestSubset",
    "FiniteDifference",
    "Lasso",
    "Monomials",
    "SINDy",
    "SmoothedDifference",
    "Stepwise",
    "Thresholded",
    "Trigonometric",
    "WeakForm",
]
