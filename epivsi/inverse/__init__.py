"""Your own weak form: unknown numbers, curves and fields from data, each with its uncertainty.

    found = inverse.infer(F, u, [inverse.Sensors(u, table)])
    found.mean(log_D), found.sd(log_D), found.interval(2 * ufl.sqrt(r * ufl.exp(log_D)))

Importing this package needs DOLFINx.
"""

from epivsi.solver.forms import Dirichlet, dt, time  # isort: skip  It starts MPI, or says what is missing.

from epivsi.inverse._check import Check
from epivsi.inverse._infer import infer
from epivsi.inverse._loading import load
from epivsi.inverse._result import Inversion
from epivsi.inverse._unknowns import Curve, Field, Scalar
from epivsi.inverse.data import Arrivals, Events, Sensors, Snapshots, Totals

__all__ = [
    "Arrivals",
    "Check",
    "Curve",
    "Dirichlet",
    "Events",
    "Field",
    "Inversion",
    "Scalar",
    "Sensors",
    "Snapshots",
    "Totals",
    "dt",
    "infer",
    "load",
    "time",
]
