"""Opening a saved result, which may be damaged or a stranger's."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import basix
import basix.ufl
import numpy as np
import pandas as pd
import ufl
from dolfinx import fem
from dolfinx.mesh import create_mesh

from epivsi._parallel import on_each
from epivsi._stored import Arrays, damaged, drawing_on, read_arrays, read_json, reading
from epivsi.errors import InputError
from epivsi.inverse._belief import Belief
from epivsi.inverse._equation import Equation, unknowns_among
from epivsi.inverse._gaussian import LowRankGaussian
from epivsi.inverse._layout import Layout
from epivsi.inverse._record import FORMAT_VERSION, Record, UnknownRecord
from epivsi.inverse._result import Inversion
from epivsi.inverse._saving import ARRAYS, RECORD
from epivsi.inverse._unknowns import Curve, Field, Scalar
from epivsi.inverse.priors import JointPrior
from epivsi.meshes import communicator
from epivsi.solver.forms import state_of

_CELLS = ("interval", "triangle", "quadrilateral", "tetrahedron", "hexahedron")
_HIGHEST_DEGREE = 6


def load(
    folder: str | Path,
    form: Any = None,
    u: Any = None,
    *,
    bcs: Sequence[Any] = (),
    initial: Any = None,
    candidates: Mapping[str, Any] | None = None,
) -> Inversion:
    """Collective: what `Inversion.save` wrote, on any number of ranks.

    Alone, it has the tables, and the unknowns by name on a copy of the mesh. To simulate, give it
    the form again, with the `bcs`, `initial` and `candidates` that `infer` had. Its unknowns must
    be created in the same order. `u` is needed only if a steady form leaves the state in doubt.
    """
    folder = Path(folder)
    equation = None if form is None else Equation(form, _state(form, u), bcs, initial, candidates)
    mesh = equation.u.function_space.mesh if equation else None
    comm = communicator(mesh.comm if mesh else None, "Loading a result")
    record, stored, tables = on_each(lambda: _read(folder), comm)
    with drawing_on(folder):
        mesh = mesh or _mesh(stored, comm)
        own = iter(_matched(equation, record, folder) if equation else [])
        unknowns = [
            next(own) if equation and u.in_equation else _rebuilt(u, mesh) for u in record.unknowns
        ]
        layout = Layout(unknowns, record.duration)
        nodes, saved = layout.coordinates(), stored.take("nodes", [None, None])
        if nodes.shape != saved.shape or not np.allclose(
            nodes, saved, 0, 1e-7 * np.abs(saved).max(initial=0.0)
        ):
            if not equation:
                raise stored.damaged("nodes", "does not match the mesh")
            raise InputError(
                f"The fields in {folder} are on other nodes than the form's. Build the same mesh "
                "and spaces, or load it without the form."
            )
        prior = JointPrior.of(layout)
        if_present = {
            unknown: _belief(stored, f"if_present_{i}_", prior)
            for i, unknown in enumerate(layout.unknowns)
            if f"if_present_{i}_mode" in stored
        }
        if equation:
            equation.keep([term.name for term in record.candidates if term.kept])
        model = equation.model(layout) if equation else None
        if model and model.steady != (not record.time_step):
            raise InputError(
                f"Only one of the form and the result in {folder} is steady. Give the same form."
            )
        return Inversion(record, _belief(stored, "", prior), tables, model, if_present)


def _read(folder: Path) -> tuple[Record, Arrays, list[pd.DataFrame]]:
    record, tables = read_json(folder / RECORD, Record, newest=FORMAT_VERSION), []
    for i, data in enumerate(record.data, 1):
        with reading(path := folder / f"data_{i}.csv"):
            tables.append(pd.read_csv(path, converters={"region": _label}))
            if len(tables[-1]) != data.rows or tables[-1]["fitted"].dtype.kind not in "fi":
                raise damaged(path, f"it does not have {data.rows} rows of fitted numbers")
    return record, read_arrays(folder / ARRAYS, newest=FORMAT_VERSION), tables


def _label(text: str) -> int | str:
    """A tag, or else an id such as 01001, whose zeros count."""
    return int(text) if text.isdecimal() and str(int(text)) == text else text


def _state(form: Any, given: Any) -> Any:
    if given is not None or not isinstance(form, ufl.Form) or not form.arguments():
        return given
    states = [each for each in state_of(form) if not isinstance(each, Field)]
    if len(states) != 1:
        raise InputError(
            "The form does not show which Function is its state. Give load that as u=."
        )
    return states[0]


def _matched(equation: Equation, record: Record, folder: Path) -> list[Any]:
    """The form's unknowns, in the record's order."""
    unknowns = sorted(unknowns_among(equation.symbols()), key=lambda each: isinstance(each, Field))
    wanted = [each for each in record.unknowns if each.in_equation]
    if [(u._kind, u.positive) for u in unknowns] != [(u.kind, u.positive) for u in wanted] or any(
        given.name not in (None, "", saved.name)
        for given, saved in zip(unknowns, wanted, strict=True)
    ):
        raise InputError(
            f"The result in {folder} has the unknowns {', '.join(u.name for u in wanted)}, and the "
            "form has others. Create the same ones in the same order, and give load the initial=, "
            "bcs= and candidates= that infer had."
        )
    given = len(equation.bcs), equation.initial is not None, list(equation.candidates)
    if given != (record.conditions, record.has_initial, [term.name for term in record.candidates]):
        raise InputError(
            f"The result in {folder} had {record.conditions} bcs, {int(record.has_initial)} "
            f"initial and {len(record.candidates)} candidates. Give load those that infer had."
        )
    return unknowns


def _rebuilt(record: UnknownRecord, mesh: Any) -> Any:
    if record.kind == "Field":
        return Field(fem.functionspace(mesh, ("Lagrange", max(record.degree, 1))), name=record.name)
    return (Curve if record.kind == "Curve" else Scalar)(
        mesh, 1.0, record.positive, name=record.name
    )


def _mesh(stored: Arrays, comm: Any) -> Any:
    cell, degree = stored.scalar("cell", "text"), stored.scalar("degree", "integer")
    if cell not in _CELLS or not 1 <= degree <= _HIGHEST_DEGREE:
        raise stored.damaged("cell", "or 'degree' is of no known element")
    points, variant = stored.take("points", [None, None]), stored.scalar("variant", "integer")
    element = basix.ufl.element(
        "Lagrange", cell, degree, basix.LagrangeVariant(variant), shape=points.shape[1:]
    )
    cells = stored.take("cells", [None, element.basix_element.dim], "integer")
    # DOLFINx trusts these, and would abort.
    repeats = (np.diff(np.sort(cells, axis=1), axis=1) == 0).any()
    if not cells.size or repeats or not np.array_equal(np.unique(cells), np.arange(len(points))):
        raise stored.damaged("cells", "does not join the points into cells")
    if not element.cell.topological_dimension <= points.shape[1] <= 3:
        raise stored.damaged("points", "has the wrong number of coordinates")
    given = slice(None if comm.rank == 0 else 0)
    return create_mesh(comm, cells[given], ufl.Mesh(element), np.ascontiguousarray(points[given]))


def _belief(stored: Arrays, prefix: str, prior: JointPrior) -> Belief:
    layout, S = prior.layout, stored.take(f"{prefix}S", [None])
    sizes = stored.take(f"{prefix}sizes", [len(prior.parts), 2])
    if not (sizes > 0).all():
        raise stored.damaged(f"{prefix}sizes", "holds a value that is not above 0")
    parts = [part.sized(*size) for part, size in zip(prior.parts, sizes, strict=True)]
    V = layout.owned(stored.take(f"{prefix}V", [layout.size, len(S)]))
    return Belief(
        stored.take(f"{prefix}mode", [layout.size]),
        LowRankGaussian(replace(prior, parts=parts), V, S),
    )
