"""One posterior: likelihoods, priors, the search for its mode, and Laplace's approximation."""

from epivsi._lazy import lazy_exports
from epivsi.inference._noise import NegativeBinomial
from epivsi.inference._processes import (
    Process,
    course_process,
    drift_process,
    level_process,
    spread_process,
)

__all__ = [
    "NegativeBinomial",
    "Process",
    "course_process",
    "drift_process",
    "level_process",
    "spread_process",
]

_MOVED = {
    "epidemic.dynamics": [
        "Courses",
        "FirstState",
        "Forward",
        "Scaling",
        "Sensitivities",
        "Unknowns",
        "census_weights",
    ],
    "epidemic.elimination": [
        "Checkpoint",
        "Laplace",
        "Posterior",
        "Prior",
        "maximise",
        "nearest_neighbours",
        "smooth_modes",
    ],
    "epidemic.reports": [
        "CumulativeCounts",
        "CumulativeLeastSquares",
        "Likelihood",
        "ReportLikelihood",
        "Series",
        "columns_of",
        "pooled",
        "shocked",
        "softened",
        "unreported",
    ],
}
__all__ += [name for names in _MOVED.values() for name in names]
__getattr__ = lazy_exports("epivsi", **_MOVED)
