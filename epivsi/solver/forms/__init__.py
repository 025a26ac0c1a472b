"""Any residual in UFL, steady or in time: its solution, sensitivities and discrete adjoint.

Importing this package needs DOLFINx. Arrays over degrees of freedom hold a rank's own and then its
ghosts, with a block's columns last. See `Dofs` for what the ghosts' rows mean.
"""

from epivsi.meshes import communicator

communicator(None, "Solving a weak form")

from epivsi.solver.forms._assigned import Dirichlet, as_expression  # noqa: E402
from epivsi.solver.forms._controls import Control, Controls, Slope  # noqa: E402
from epivsi.solver.forms._dofs import Dofs, SharedDofs  # noqa: E402
from epivsi.solver.forms._matrices import Factor, Pattern  # noqa: E402
from epivsi.solver.forms._model import FormModel, Run  # noqa: E402
from epivsi.solver.forms._points import Points  # noqa: E402
from epivsi.solver.forms._pointwise import Pointwise  # noqa: E402
from epivsi.solver.forms._symbols import Time, claim, dt, state_of, symbols_in, time  # noqa: E402
from epivsi.solver.forms._time_grid import TimeGrid  # noqa: E402

__all__ = [
    "Control",
    "Controls",
    "Dirichlet",
    "Dofs",
    "Factor",
    "FormModel",
    "Pattern",
    "Points",
    "Pointwise",
    "Run",
    "SharedDofs",
    "Slope",
    "Time",
    "TimeGrid",
    "as_expression",
    "claim",
    "dt",
    "state_of",
    "symbols_in",
    "time",
]
