"""The epidemic fit: from an outbreak to a posterior, and on to its tables."""

from epivsi.epidemic._fit import fit_equations, fit_odes, fit_pde
from epivsi.epidemic._simulator import load_simulator
from epivsi.epidemic.fitting._first_guess import first_totals, seeded_compartments
from epivsi.epidemic.fitting._preparation import Epidemiology, prepared_model
from epivsi.epidemic.fitting._settings import Settings
from epivsi.epidemic.reports import CumulativeCounts as Observations

__all__ = [
    "Epidemiology",
    "Observations",
    "Settings",
    "first_totals",
    "fit_equations",
    "fit_odes",
    "fit_pde",
    "load_simulator",
    "prepared_model",
    "seeded_compartments",
]
