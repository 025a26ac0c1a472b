"""Refinement: the unknowns that best fit the region totals, subject to the equations."""

from epivsi.vsi.refinement._checkpoint import Checkpoint
from epivsi.vsi.refinement._first_state import FirstState
from epivsi.vsi.refinement._linearisation import Linearisation, linearise
from epivsi.vsi.refinement._misfits import LeastSquares, Logarithmic, Misfit, NegativeBinomial
from epivsi.vsi.refinement._normal import NormalEquations
from epivsi.vsi.refinement._optimiser import Optimum, optimise, tempered
from epivsi.vsi.refinement._prior import Prior, region_laplacian
from epivsi.vsi.refinement._problem import Problem
from epivsi.vsi.refinement._unknowns import Unknowns

__all__ = [
    "Checkpoint",
    "FirstState",
    "LeastSquares",
    "Linearisation",
    "Logarithmic",
    "Misfit",
    "NegativeBinomial",
    "NormalEquations",
    "Optimum",
    "Prior",
    "Problem",
    "Unknowns",
    "linearise",
    "optimise",
    "region_laplacian",
    "tempered",
]
