"""The fit by least squares, whose variance is what its own residuals show."""

from dataclasses import replace

import numpy as np

from epivsi.epidemic.elimination import RegionalFit
from epivsi.epidemic.fitting._assembly import Start
from epivsi.epidemic.fitting._problem import Problem
from epivsi.epidemic.reports import CumulativeLeastSquares

_SETTLED, _MOST_PASSES = 0.1, 8  # of the variance's logarithm: an SD is then right to 5%


def by_least_squares(problem: Problem, start: Start) -> RegionalFit:
    """Collective. No likelihood gives that variance, so it is held during each search."""
    for _ in range(_MOST_PASSES):
        fit = problem.explore("Least squares", *start)
        squares = fit.posterior.likelihood
        assert isinstance(squares, CumulativeLeastSquares)
        freedom = fit.curvature.leverage.sum() + len(fit.posterior.outer)
        squares, ratio = squares.rescaled(fit.point.observed.means, freedom)
        start = Start(replace(fit.posterior, likelihood=squares), fit.point.x)
        if abs(np.log(ratio)) < _SETTLED:
            break
    return problem.search("Least squares", *start)
