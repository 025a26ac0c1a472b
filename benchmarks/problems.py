"""Simulated refinement problems that the benchmarks share."""

from dataclasses import replace

import numpy as np

from epivsi._parallel import on_root
from epivsi._types import Array
from epivsi.epidemic.dynamics import FirstState, Forward, Unknowns
from epivsi.epidemic.elimination import RegionalPosterior, RegionalPrior, side_by_side
from epivsi.epidemic.reports import CumulativeCounts, CumulativeLeastSquares
from epivsi.inference import ProcessPrior
from epivsi.meshes import RegionMesh, build_mesh, smooth_transfer
from epivsi.models import SIRD, Polynomial
from epivsi.regions import load_outbreak, read_boundaries
from epivsi.solver import dynamics_of
from epivsi.studies.demo import TOWNS, simulated_counts

# Each rate's first value and its change over the window. All three diffusivities are at work.
GUESS = {
    "beta": (0.18, -0.12),
    "gamma": (0.002, 0.001),
    "mu": (0.08, 0.02),
    "alpha": (0.006, -0.002),
    "D_S": (0.5, 0.2),
    "D_I": (5.0, -2.0),
    "D_R": (1.0, 0.5),
}


def lower_michigan(size: float) -> RegionMesh:
    return build_mesh(on_root(lambda: read_boundaries("us:MI", largest_landmass=True)), size)


def cubic_problem(mesh: RegionMesh, days: int) -> tuple[RegionalPosterior, Array]:
    """Wang et al.'s 28 cubic coefficients against simulated county totals, and a first guess.

    The first fields are the counts', not unknowns, as the paper has it.
    """
    table, population = simulated_counts(lower_michigan(10.0), TOWNS, 97)
    counts = CumulativeCounts.of(load_outbreak(table, population=population), SIRD)
    later, series = (
        np.minimum(np.arange(days + 1), counts.days),
        ("reports", "smoothed", "covariates", "used"),
    )
    counts = replace(counts, **{name: getattr(counts, name)[later] for name in series})
    totals = counts.compartments(counts.smoothed)[0].T.clip(0.0)
    first_state = FirstState(dynamics_of(SIRD), mesh.operators, smooth_transfer(mesh, totals), [])
    structure = dict.fromkeys(SIRD.rates, Polynomial(3).over(days))
    unknowns = Unknowns(structure, first_state, counts.covariates[:, :1])
    nothing = np.zeros((unknowns.regions, 0))
    none, shared = side_by_side([], 0), ProcessPrior(np.zeros(unknowns.size), [])
    flat = RegionalPrior(shared, nothing, none, none, none, nothing, nothing)
    squares = CumulativeLeastSquares.comparing(counts, (days + 1, len(SIRD.compartments)))
    posterior = RegionalPosterior(Forward(unknowns, days), flat, squares)
    return posterior, np.ravel([[*GUESS[name], 0.0, 0.0] for name in structure])


def misfit_and_gradient(posterior: RegionalPosterior, x: Array) -> tuple[float, Array]:
    point = posterior.point(posterior.trial(x))
    return point.misfit, point.slope
