"""Time schemes."""

from enum import Enum


class Scheme(Enum):
    """u_next = u + dt f(v, k(t + theta dt)), with the stage v = u + theta dt f(v).

    Diffusion always solves for its stage. Reactions, which are not stiff at the step sizes used,
    take `sweeps` fixed-point iterations from v = u.

    MIDPOINT is of second order: the explicit midpoint rule for reactions, and Crank-Nicolson for
    diffusion, in Strang's (1968) splitting. BACKWARD_EULER, which Wang et al. use, is of first.
    """

    MIDPOINT = 0.5, 1
    BACKWARD_EULER = 1.0, 30

    def __init__(self, theta: float, sweeps: int) -> None:
        self.theta, self.sweeps = theta, sweeps
        self.parts = 2 if theta == 0.5 else 1  # in which a step takes the reactions


MIDPOINT, BACKWARD_EULER = Scheme.MIDPOINT, Scheme.BACKWARD_EULER
