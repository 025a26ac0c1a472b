"""Variational system identification from nodal fields on any DOLFINx mesh."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from epivsi.errors import InputError, require
from epivsi.models import Basis, Constant, Model
from epivsi.vsi._stages import Stages, identify_in_stages
from epivsi.vsi._weak_form import assemble_weak_form


@dataclass(frozen=True, repr=False)
class Identification:
    """The terms that `identify` kept, and their coefficients."""

    _model: Model
    _stages: Stages
    _times: Any

    @property
    def active_rates(self) -> list[str]:
        return [name for name, values in self.rates.items() if values.any()]

    @property
    def equations(self) -> list[str]:
        return self._model.equations(self.active_rates)

    @property
    def rates(self) -> pd.DataFrame:
        """Each rate at each of the times; an eliminated one is 0."""
        t = self._times - self._times[0]
        fixed = {name: self._model.parameter(name).value for name in self._model.rates}
        columns = fixed | {name: e.matrix(t) @ c for name, (e, c) in self._stages.curves.items()}
        return pd.DataFrame(columns, index=pd.Index(self._times, name="t"))

    @property
    def elimination(self) -> dict[str, Any]:
        """Each stage's path: the terms, loss and F of every step, and the step chosen."""
        return {title: path.record() for title, path in self._stages.paths.items()}

    def __repr__(self) -> str:
        curves = [f"{k} = {e.describe(c)}" for k, (e, c) in self._stages.curves.items() if e.size]
        return "\n".join([*self.equations, *curves])


def identify(
    model: Model,
    mesh: Any,
    times: ArrayLike,
    fields: Mapping[str, Any],
    *,
    basis: Basis | None = None,
    stages: Literal[1, 2] = 2,
) -> Identification:
    """Collective: pick the model's active terms from fields known at a mesh's nodes.

    Args:
        mesh: A DOLFINx mesh.
        times: The snapshots' times, rising. `t` in laws and bases counts from the first.
        fields: For each compartment and covariate, a snapshot for each time: a first-degree
            Lagrange `Function`, or an array of its values on this rank.
        basis: The rates' time basis; constant by default.
        stages: 2 finds the reactions from the totals and then the transport, which lets weak
            transport show. Use 1 if the totals cannot tell the reactions apart, or if transport
            crosses the boundary.
    """
    require("pde", "identify")
    from epivsi.meshes import assemble_operators

    times, space = np.asarray(times, dtype=float), assemble_operators(mesh)
    if times.ndim != 1 or len(times) < 5 or not (np.diff(times) > 0).all():
        raise InputError("identify needs at least 5 times, in rising order.")
    values = {
        name: _snapshots(name, fields, len(times), space)
        for name in (*model.compartments, *model.covariates)
    }
    frames = (
        (
            t - times[0],
            np.array([values[name][i] for name in model.compartments]),
            {name: values[name][i] for name in model.covariates},
        )
        for i, t in enumerate(times)
    )
    form = assemble_weak_form(model, space, frames)
    candidates = {
        name: (model.parameter(name).basis or basis or Constant()).over(float(np.ptp(times)))
        for name in model.rates
        if not model.parameter(name).fixed
    }
    found = identify_in_stages(model, form, candidates, spatial=True, together=stages == 1)
    return Identification(model, found, times)


def _snapshots(name: str, fields: Mapping[str, Any], count: int, space: Any) -> list[Any]:
    snapshots = [s.x.array if hasattr(s, "x") else np.asarray(s) for s in fields.get(name, ())]
    shapes = {(space.owned,), (space.owned + space.function_space.dofmap.index_map.num_ghosts,)}
    sound = len(snapshots) == count and all(
        snapshot.shape in shapes and np.isfinite(snapshot).all() for snapshot in snapshots
    )
    if not all(space.comm.allgather(sound)):
        raise InputError(
            f"fields[{name!r}] must hold {count} snapshots, each with a finite value for every "
            "node of the mesh's first-degree Lagrange space."
        )
    return [snapshot[: space.owned] for snapshot in snapshots]
