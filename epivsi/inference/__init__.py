"""One posterior: likelihoods, priors, the search for its mode, and Laplace's approximation."""

from epivsi.inference._batches import pooled, unreported
from epivsi.inference._checkpoint import Checkpoint
from epivsi.inference._cumulative import CumulativeCounts, columns_of
from epivsi.inference._first_state import FirstState, census_weights
from epivsi.inference._forward import Forward
from epivsi.inference._laplace import Laplace
from epivsi.inference._least_squares import CumulativeLeastSquares
from epivsi.inference._likelihood import Likelihood, ReportLikelihood, shocked
from epivsi.inference._modes import nearest_neighbours, smooth_modes
from epivsi.inference._noise import NegativeBinomial
from epivsi.inference._posterior import Posterior
from epivsi.inference._prior import Prior
from epivsi.inference._processes import (
    Process,
    course_process,
    drift_process,
    level_process,
    spread_process,
)
from epivsi.inference._scenario import Scaling
from epivsi.inference._search import maximise
from epivsi.inference._sensitivities import Sensitivities
from epivsi.inference._series import Series, softened
from epivsi.inference._unknowns import Courses, Unknowns

__all__ = [
    "Checkpoint",
    "Courses",
    "CumulativeCounts",
    "CumulativeLeastSquares",
    "FirstState",
    "Forward",
    "Laplace",
    "Likelihood",
    "NegativeBinomial",
    "Posterior",
    "Prior",
    "Process",
    "ReportLikelihood",
    "Scaling",
    "Sensitivities",
    "Series",
    "Unknowns",
    "census_weights",
    "columns_of",
    "course_process",
    "drift_process",
    "level_process",
    "maximise",
    "nearest_neighbours",
    "pooled",
    "shocked",
    "smooth_modes",
    "softened",
    "spread_process",
    "unreported",
]
