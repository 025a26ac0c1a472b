"""Fields over time, for ParaView."""

import json
from collections.abc import Iterable, Mapping
from functools import partial
from pathlib import Path

import numpy as np

from epivsi._parallel import on_root
from epivsi._types import Array
from epivsi.meshes._files import FORMAT_VERSION
from epivsi.meshes._operators import Operators
from epivsi.meshes._triangulation import Triangulation
from epivsi.meshes._xdmf import XdmfWriter


def write_fields(
    path: str | Path, operators: Operators, frames: Iterable[tuple[float, Mapping[str, Array]]]
) -> None:
    """Collective: write `frames` of (time, {name: owned values}) to an .xdmf file and its .h5.

    One frame is held at a time. Nodes are in input order, whatever the number of ranks.
    """
    comm, mesh = operators.comm, _whole_mesh(operators)
    information = json.dumps({"format_version": FORMAT_VERSION})
    writers: list[XdmfWriter] = []

    def add(time: float, fields: Mapping[str, Array]) -> None:
        writers[0].add(time, fields)

    on_root(lambda: writers.append(XdmfWriter(Path(path), mesh, information)), comm)
    try:
        for time, fields in frames:
            whole = {name: operators.gather(values) for name, values in fields.items()}
            on_root(partial(add, time, whole), comm)
    except BaseException:
        # Other ranks may not be failing, so this must not wait for them.
        for writer in writers:
            writer.close()
        raise
    on_root(lambda: writers[0].close(), comm)


def _whole_mesh(operators: Operators) -> Triangulation:
    mesh, count = operators.function_space.mesh, len(operators.cell_tags)
    corners = np.asarray(mesh.geometry.input_global_indices)[mesh.geometry.dofmaps[0][:count, :3]]
    mine = (mesh.topology.original_cell_index[:count], corners, operators.cell_tags)
    index, cells, tags = map(np.concatenate, zip(*operators.comm.allgather(mine), strict=True))
    order = np.argsort(index)
    nodes = operators.gather(operators.input_index)
    points = operators.gather(operators.points[: operators.owned].T).T
    return Triangulation.tidied(points, np.searchsorted(nodes, cells[order]), tags[order])
