"""Time stepping, sensitivities and discrete adjoints, for ODEs and PDEs alike."""

from epivsi.solver._contacts import CommutingContacts, Contacts, GravityContacts
from epivsi.solver._control_points import centroids, regional_basis, spatial_basis
from epivsi.solver._dynamics import IMPORTED, TRANSMITTED, Dynamics, dynamics_of
from epivsi.solver._integrator import Integrator, Tape
from epivsi.solver._lanes import REGISTER
from epivsi.solver._linearised import Drives, Linearisation, LinearisationSlopes
from epivsi.solver._mixing import Mixing
from epivsi.solver._periods import Periods
from epivsi.solver._scheme import BACKWARD_EULER, MIDPOINT, Scheme
from epivsi.solver._space import Points, Space, summed

__all__ = [
    "BACKWARD_EULER",
    "IMPORTED",
    "MIDPOINT",
    "REGISTER",
    "TRANSMITTED",
    "CommutingContacts",
    "Contacts",
    "Drives",
    "Dynamics",
    "GravityContacts",
    "Integrator",
    "Linearisation",
    "LinearisationSlopes",
    "Mixing",
    "Periods",
    "Points",
    "Scheme",
    "Space",
    "Tape",
    "centroids",
    "dynamics_of",
    "regional_basis",
    "spatial_basis",
    "summed",
]
