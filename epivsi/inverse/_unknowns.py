"""The unknowns that a form may hold. Each is a DOLFINx object that also carries its prior."""

from numbers import Real
from typing import Any

import numpy as np
from dolfinx import fem

from epivsi._types import Array
from epivsi.errors import InputError
from epivsi.solver.forms import claim


class Scalar(fem.Constant):
    """An unknown number, which a form holds like any `Constant`.

    Args:
        value: The prior's centre, where the search starts.
        positive: If so, the prior is on the logarithm.
        sd: The prior's SD, of the logarithm if `positive`. By default that is a factor of ten, or
            else ten times the larger of `value` and 1.
        name: For tables and figures. By default it is the name of your variable.
    """

    _kind = "Scalar"

    def __init__(
        self,
        mesh: Any,
        value: float,
        positive: bool = False,
        sd: float | None = None,
        *,
        name: str | None = None,
    ) -> None:
        self.centre, self.positive = _centre("Scalar", value, positive), positive
        self.mesh, self.name, self.sd = mesh, name, _size("sd", sd)
        super().__init__(mesh, float(value))
        claim(self)

    def __str__(self) -> str:
        return self.name or f"Scalar({float(self.value):g})"


class Curve(fem.Constant):
    """An unknown that varies smoothly in time, and is the same everywhere.

    Args:
        value: The prior's centre.
        positive: If so, the prior is on the logarithm.
        sd: How far it strays from `value`, in the logarithm if `positive`. Learnt unless given.
        range: The time after which its correlation is about 0.1. Learnt unless given.
        name: For tables and figures. By default it is the name of your variable.
    """

    _kind, varies = "Curve", True

    def __init__(
        self,
        mesh: Any,
        value: float,
        positive: bool = False,
        sd: float | None = None,
        range: float | None = None,
        *,
        name: str | None = None,
    ) -> None:
        self.centre, self.positive = _centre("Curve", value, positive), positive
        self.mesh, self.name = mesh, name
        self.sd, self.range = _size("sd", sd), _size("range", range)
        super().__init__(mesh, float(value))
        claim(self)

    def __str__(self) -> str:
        return self.name or f"Curve({float(self.value):g})"


class Field(fem.Function):
    """An unknown function of space with a Matérn prior. For a positive one, use its `ufl.exp`.

    Args:
        Q: A space of continuous scalar Lagrange elements.
        mean: The prior's: a number, a Function, or a function of the coordinates `x`.
        sd: The prior's SD at each point, at the boundary too. Learnt unless given.
        range: The distance at which the correlation is about 0.1. Learnt unless given.
        name: For tables and figures. By default it is the name of your variable.
    """

    _kind, positive = "Field", False

    def __init__(
        self,
        Q: Any,
        mean: Any = 0.0,
        sd: float | None = None,
        range: float | None = None,
        *,
        name: str | None = None,
    ) -> None:
        _check_space(Q)
        super().__init__(Q)
        claim(self)
        self.mesh, self.name = Q.mesh, name or ""
        self.sd, self.range = _size("sd", sd), _size("range", range)
        if isinstance(mean, Real):
            self.x.array[:] = mean
        elif isinstance(mean, fem.Function) or (callable(mean) and not hasattr(mean, "ufl_shape")):
            self.interpolate(mean)
            self.x.scatter_forward()
        else:
            raise InputError(
                f"A Field's mean cannot be a {type(mean).__name__}. Give a number, a Function, or "
                "a function of x. For an unknown level, add a Scalar to the Field in the form."
            )
        if Q.mesh.comm.allreduce(int(not np.isfinite(self.x.array).all())):
            raise InputError("A Field's mean is not finite everywhere. Give one that is.")
        self.centre: Array = self.x.array.copy()

    def __str__(self) -> str:
        return self.name or "Field"


type Unknown = Scalar | Curve | Field


def _centre(kind: str, value: Any, positive: bool) -> float:
    if not isinstance(value, Real) or not np.isfinite(float(value)):
        raise InputError(
            f"A {kind}'s value must be one finite number, not {value!r}. For a vector, put several "
            "into ufl.as_vector."
        )
    if positive and not float(value) > 0:
        raise InputError(f"A positive {kind} cannot be centred on {value}. Give a value above 0.")
    return float(np.log(float(value)) if positive else value)


def _size(name: str, value: Any) -> float | None:
    if value is not None and not (isinstance(value, Real) and 0 < float(value) < np.inf):
        raise InputError(f"{name}={value!r} is not a number above 0. Give one, or leave it out.")
    return None if value is None else float(value)


def _check_space(Q: Any) -> None:
    element = Q.ufl_element() if isinstance(Q, fem.FunctionSpace) else None
    if (
        element is None
        or Q.value_shape
        or Q.component()
        or element.family_name not in ("P", "Q", "Lagrange")
        or element.discontinuous
    ):
        raise InputError(
            "A Field needs continuous scalar elements, such as "
            'fem.functionspace(mesh, ("Lagrange", 1)). For a vector, use a Field for each '
            "component. For a value in each zone, use a Scalar for each."
        )
