"""The output folder. Nothing in it depends on the number of ranks, and loading never runs it."""

import os
from collections.abc import Iterator
from pathlib import Path
from shutil import rmtree
from tempfile import mkdtemp
from typing import Any

import numpy as np
import pandas as pd
from dolfinx import fem, io

from epivsi._parallel import on_root
from epivsi._types import Array
from epivsi.errors import InputError
from epivsi.inverse._record import FORMAT_VERSION
from epivsi.inverse._unknowns import Curve, Field

RECORD, ARRAYS = "inverse.json", "posterior.npz"
_OPTIONAL = ("curves.csv", "fields.xdmf", "fields.h5")


def save(found: Any, folder: Path) -> None:
    """Collective. It writes into a draft first, so a failure leaves an earlier result whole."""
    from epivsi.inverse._figures import page  # Matplotlib is slow to import.

    comm, arrays, html = found._belief.layout.comm, _arrays(found), page(found).html()
    tables = {f"data_{i}.csv": table for i, table in enumerate(found.tables, 1)}
    tables["estimates.csv"] = found.estimates.reset_index()
    if curves := list(_curves(found)):
        tables["curves.csv"] = pd.concat(curves)

    def draft() -> Path:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            return Path(mkdtemp(".draft", dir=folder))
        except OSError as error:
            raise InputError(
                f"Cannot write to {folder}: {error.strerror}. Choose another folder."
            ) from None

    def write() -> None:
        np.savez(place / ARRAYS, format_version=FORMAT_VERSION, **arrays)
        for name, table in tables.items():
            table.to_csv(place / name, index=False)
        (place / "report.html").write_text(html, encoding="utf-8")
        (place / RECORD).write_text(
            found._record.model_dump_json(indent=2) + "\n", encoding="utf-8"
        )
        if (folder / RECORD).exists():  # Only an earlier result's files are ours to remove.
            for stale in (*map(folder.joinpath, _OPTIONAL), *folder.glob("data_[0-9].csv")):
                stale.unlink(missing_ok=True)
        for path in sorted(place.iterdir(), key=lambda path: path.name == RECORD):
            path.replace(folder / path.name)

    place = on_root(draft, comm)
    try:
        _write_fields(found, place / "fields.xdmf")
        on_root(write, comm)
    finally:
        if comm.rank == 0:
            rmtree(place, ignore_errors=True)


def whole_mesh(mesh: Any) -> tuple[Array, Array]:
    """Collective: the points and the cells, in the order of the mesh's input."""
    shape, count = mesh.geometry, mesh.topology.index_map(mesh.topology.dim).size_local
    numbers = np.asarray(shape.input_global_indices)
    mine = numbers, shape.x[:, : shape.dim], mesh.topology.original_cell_index[:count]
    parts = mesh.comm.allgather((*mine, numbers[shape.dofmaps[0][:count]]))
    numbers, points, order, cells = map(np.concatenate, zip(*parts, strict=True))
    used, first = np.unique(numbers, return_index=True)
    return points[first], np.searchsorted(used, cells[np.argsort(order)])


def _arrays(found: Any) -> dict[str, Any]:
    layout = found._belief.layout
    mesh, arrays = layout.unknowns[0].mesh, dict[str, Any]()
    beliefs = {"": found._belief}
    for i, unknown in enumerate(layout.unknowns):
        if unknown in found._if_present:
            beliefs[f"if_present_{i}_"] = found._if_present[unknown]
    for prefix, belief in beliefs.items():
        sizes = [(part.sd, part.range or 1.0) for part in belief.gaussian.prior.parts]
        gaussian = {
            "mode": belief.x,
            "V": layout.of_owned(belief.gaussian.V),
            "S": belief.gaussian.S,
        }
        arrays |= {
            prefix + name: array for name, array in (gaussian | {"sizes": np.array(sizes)}).items()
        }
    points, cells = whole_mesh(mesh)
    cmap = mesh.geometry.cmaps[0]
    element = {
        "cell": mesh.topology.cell_name(),
        "degree": cmap.degree,
        "variant": int(cmap.variant),
    }
    return arrays | {"points": points, "cells": cells, "nodes": layout.coordinates()} | element


def _curves(found: Any) -> Iterator[pd.DataFrame]:
    for name, unknown in found.unknowns.items():
        if isinstance(unknown, Curve):
            columns = found.mean(name), found.sd(name), *found.interval(name)
            table = pd.DataFrame(dict(zip(("value", "sd", "lower", "upper"), columns, strict=True)))
            yield table.reset_index().assign(unknown=name)[["unknown", "t", *table.columns]]


def _write_fields(found: Any, path: Path) -> None:
    """On the mesh's own nodes, as XDMF needs."""
    fields = {name: each for name, each in found.unknowns.items() if isinstance(each, Field)}
    if not fields:
        return
    mesh = next(iter(fields.values())).mesh
    written = fem.Function(fem.functionspace(mesh, ("Lagrange", mesh.geometry.cmaps[0].degree)))
    with io.XDMFFile(mesh.comm, os.fspath(path), "w") as file:
        file.write_mesh(mesh)
        for name in fields:
            plain = "".join(letter if letter.isalnum() else "_" for letter in name)
            for suffix, function in (("mean", found.mean(name)), ("sd", found.sd(name))):
                written.name = f"{plain}_{suffix}"
                written.interpolate(function)
                file.write_function(written)
