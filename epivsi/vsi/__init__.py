"""Variational system identification, adjoint refinement and uncertainty, for ODEs and PDEs."""

from epivsi.vsi._fit import fit_odes, fit_pde
from epivsi.vsi._identify import Identification, identify
from epivsi.vsi._settings import Settings
from epivsi.vsi._simulator import load_simulator

__all__ = ["Identification", "Settings", "fit_odes", "fit_pde", "identify", "load_simulator"]
