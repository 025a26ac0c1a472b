"""Meshes on disk, with what is known of their regions."""

import hashlib
import json
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import ParseError

import numpy as np

from epivsi.errors import InputError
from epivsi.meshes._msh import read_msh, write_msh
from epivsi.meshes._triangulation import Triangulation
from epivsi.meshes._xdmf import XdmfWriter, read_xdmf
from epivsi.regions import Boundaries, Repair

FORMAT_VERSION = 1


def write_files(folder: Path, mesh: Triangulation, boundaries: Boundaries, size: float) -> None:
    crs = boundaries.frame.crs
    information = json.dumps(
        {
            "format_version": FORMAT_VERSION,
            "size_km": size,
            "crs": None if crs is None else crs.to_string(),
            "regions": boundaries.regions,
            "names": list(boundaries.frame["name"]),
            "merged": boundaries.merged,
            "dropped": boundaries.dropped,
            "repairs": [asdict(repair) for repair in boundaries.repairs],
        }
    )
    try:
        XdmfWriter(folder / "mesh.xdmf", mesh, information).close()
        write_msh(folder / "mesh.msh", mesh, boundaries.regions, information)
    except OSError as error:
        raise InputError(f"The mesh cannot be written to {folder}: {error}.") from None


def read_file(path: Path) -> tuple[Triangulation, Boundaries, float]:
    if path.is_dir():
        path = path / "mesh.xdmf"
    if not path.is_file() or path.suffix.lower() not in (".msh", ".xdmf"):
        raise InputError(f"{path}: there is no such .msh or .xdmf file.")
    try:
        mesh, boundaries, size = _read(path)
    except (ValueError, LookupError, OSError, ParseError) as error:
        raise InputError(
            f"{path} cannot be read as a mesh: {error}. It should hold triangles, each in one "
            "region, as `epivsi mesh` writes them."
        ) from None
    digest = hashlib.sha256(path.read_bytes())
    if path.suffix.lower() == ".xdmf" and path.with_suffix(".h5").is_file():
        digest.update(path.with_suffix(".h5").read_bytes())
    return mesh, replace(boundaries, inputs={str(path): digest.hexdigest()}), size


def _read(path: Path) -> tuple[Triangulation, Boundaries, float]:
    if path.suffix.lower() == ".msh":
        mesh, group_names, text = read_msh(path)
    else:
        (mesh, text), group_names = read_xdmf(path), {}
    if not np.all(mesh.areas > 0):
        raise ValueError("some of its cells have no area in the x-y plane")
    known: dict[str, Any] = json.loads(text) if text else {}
    if known.get("format_version", 0) > FORMAT_VERSION:
        raise ValueError(f"it has format {known['format_version']}, from a newer epivsi")
    labels, tags = np.unique(mesh.tags, return_inverse=True)
    ids = known.get("regions") or [group_names.get(label) or str(label) for label in labels]
    if len(ids) != len(labels):
        raise ValueError(f"it names {len(ids)} regions but tags {len(labels)}")
    regions, first, index = np.unique(ids, return_index=True, return_inverse=True)
    given = Triangulation(mesh.points, mesh.cells, index[tags].astype(np.int32))
    mesh = given.with_own_nodes()

    repairs = [Repair(**repair) for repair in known.get("repairs", ())]
    if added := len(mesh.points) - len(given.points):
        message = f"A cell was split in {added} regions that had no node of their own."
        repairs.append(Repair("split cell", message, count=added))
    if not known:
        width, height = np.ptp(mesh.points, axis=0)
        message = f"The mesh's coordinates are taken as km: it is {width:g} by {height:g} km."
        repairs.append(Repair("mesh units", message))
    names = [known.get("names", ids)[i] for i in first]
    boundaries = replace(
        Boundaries.from_coverage(regions.tolist(), names, mesh.outlines(), known.get("crs")),
        merged=known.get("merged", {}),
        dropped=tuple(known.get("dropped", ())),
        repairs=tuple(repairs),
    )
    typical_edge = float(np.sqrt(np.median(mesh.areas) * 4 / np.sqrt(3)))
    return mesh, boundaries, known.get("size_km", typical_edge)
