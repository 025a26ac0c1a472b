"""XDMF with its heavy data in HDF5, laid out so that ParaView, DOLFINx and meshio read it."""

import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

import numpy as np

from epivsi._hdf5 import load_h5py
from epivsi._types import Array
from epivsi.meshes._triangulation import Triangulation

INFORMATION = "epivsi"
# What we, Gmsh, and then DOLFINx's tutorials and other meshers call the cells' regions.
_REGION_NAMES = (
    r"regions?([ _]?ids?)?",
    r"gmsh:physical",
    r"name_to_read|(cell|mesh)[ _]?(tags|markers)|subdomains?|medit:ref",
)
_GREATEST_COMPRESSION = 2000  # Deflate reaches about 1000.


class XdmfWriter:
    """One mesh, alone or with nodal fields at a series of times."""

    def __init__(self, path: Path, mesh: Triangulation, information: str) -> None:
        path.parent.mkdir(parents=True, exist_ok=True)
        self._path = path
        self._heavy = load_h5py().File(path.with_suffix(".h5"), "w")
        for name in ("points", "cells", "tags"):
            self._heavy[f"mesh/{name}"] = getattr(mesh, name)
        self._root = Element("Xdmf", Version="3.0")
        self._domain = SubElement(self._root, "Domain")
        self._information = Element("Information", Name=INFORMATION, Value=information)
        # meshio parses this text as XML, and wants a lone mesh's domain to hold only its grid.
        self._information.text = "<main/>"
        self._series: Element | None = None

    def add(self, time: float, fields: Mapping[str, Array]) -> None:
        """All fields of one time share a grid, so ParaView shows them as one data set."""
        if self._series is None:
            kind = {"GridType": "Collection", "CollectionType": "Temporal"}
            self._series = SubElement(self._domain, "Grid", kind, Name="fields")
        grid = self._grid(self._series)
        SubElement(grid, "Time", Value=repr(float(time)))
        for number, (name, values) in enumerate(fields.items()):
            key = f"fields/{len(self._series) - 1}/{number}"
            self._heavy[key] = np.asarray(values, dtype=float)
            self._item(_attribute(grid, name, "Node"), key)

    def close(self) -> None:
        holder = self._grid(self._domain) if self._series is None else self._domain
        holder.append(self._information)
        self._heavy.close()
        ElementTree.indent(self._root)
        ElementTree.ElementTree(self._root).write(self._path, "utf-8", xml_declaration=True)

    def _grid(self, parent: Element) -> Element:
        grid = SubElement(parent, "Grid", Name="mesh", GridType="Uniform")
        cells = str(len(self._heavy["mesh/cells"]))
        topology = SubElement(grid, "Topology", TopologyType="Triangle", NumberOfElements=cells)
        self._item(topology, "mesh/cells")
        self._item(SubElement(grid, "Geometry", GeometryType="XY"), "mesh/points")
        self._item(_attribute(grid, "region", "Cell"), "mesh/tags")
        return grid

    def _item(self, parent: Element, key: str) -> None:
        data = self._heavy[key]
        SubElement(
            parent,
            "DataItem",
            Dimensions=" ".join(map(str, data.shape)),
            NumberType="Float" if data.dtype.kind == "f" else "Int",
            Precision=str(data.dtype.itemsize),
            Format="HDF",
        ).text = f"{self._path.with_suffix('.h5').name}:/{key}"


def read_xdmf(path: Path) -> tuple[Triangulation, str | None]:
    """The triangles, with the file's own cell tags (0 if it has none), and our information."""
    root = ElementTree.parse(path).getroot()
    grids = [
        grid
        for grid in root.iter("Grid")
        if any(_kind(topology) == "triangle" for topology in grid.findall("Topology"))
    ]
    if not grids:
        raise ValueError("it has no linear triangles")
    points = _data(root.find(".//Geometry/DataItem"), path)
    cells = _data(grids[0].find("Topology/DataItem"), path)
    tags = np.zeros(len(cells))
    # DOLFINx keeps cell tags in a grid of their own, with the cells in another order.
    if found := _region_array(grids, path):
        grid, tags = found
        if len(tags) != len(cells) or np.any(tags % 1):
            raise ValueError("its cell data do not give every cell a whole-number tag")
        cells = _data(grid.find("Topology/DataItem"), path)
    information = root.find(f".//Information[@Name='{INFORMATION}']")
    if points.ndim != 2 or points.shape[1] < 2 or cells.ndim != 2 or cells.shape[1] != 3:
        raise ValueError("its points are not rows of coordinates, or its cells not rows of three")
    if np.any((cells < 0) | (cells >= len(points)) | (cells % 1 != 0)):
        raise ValueError("a cell has a corner that is none of its points")
    mesh = Triangulation.tidied(points[:, :2].astype(float), cells.astype(np.int64), tags)
    return mesh, None if information is None else information.get("Value")


def _region_array(grids: list[Element], path: Path) -> tuple[Element, Array] | None:
    """The cell array that holds the regions, and its grid: by name, or else the only likely one."""
    arrays: dict[str, tuple[Element, Element | None]] = {}
    for grid in grids:
        for attribute in grid.findall("Attribute[@Center='Cell']"):
            arrays.setdefault(attribute.get("Name", ""), (grid, attribute.find("DataItem")))
    named = [name for form in _REGION_NAMES for name in arrays if re.fullmatch(form, name.lower())]
    found = {
        name: (arrays[name][0], _data(arrays[name][1], path).ravel())
        for name in named[:1] or arrays
    }
    whole = [name for name, (_, tags) in found.items() if not np.any(tags % 1)]
    # Gmsh numbers every surface, whichever region it is a part of.
    whole = [name for name in whole if name != "gmsh:geometrical"] or whole
    if len(whole) > 1:
        raise ValueError(
            f"any of its cell arrays {', '.join(whole)} could hold the regions; name that one "
            "'region'"
        )
    return found[(whole or list(found))[0]] if found else None


def _attribute(grid: Element, name: str, centre: str) -> Element:
    return SubElement(grid, "Attribute", Name=name, AttributeType="Scalar", Center=centre)


def _kind(topology: Element) -> str:
    return topology.get("TopologyType", topology.get("Type", "")).lower()


def _data(item: Any, path: Path) -> Array:
    if item is None or not item.text:
        raise ValueError("its points or cells are missing")
    shape = [int(length) for length in item.attrib["Dimensions"].split()]
    if item.get("Format", "XML") == "XML":
        return np.array(item.text.split(), dtype=float).reshape(shape)
    name, _, key = item.text.strip().rpartition(":")
    if Path(name).is_absolute() or ".." in Path(name).parts or not (path.parent / name).is_file():
        raise ValueError(f"its data file {name} is not beside it")
    return _heavy_data(path.parent / name, key, shape)


def _heavy_data(path: Path, key: str, shape: list[int]) -> Array:
    """HDF5 has links and two kinds of data set that lead to other files. None is followed."""
    h5py = load_h5py()
    with h5py.File(path, "r") as file:
        data = file
        for name in filter(None, key.split("/")):
            link = data.get(name, getlink=True) if isinstance(data, h5py.Group) else None
            if not isinstance(link, h5py.HardLink):
                raise ValueError(f"{path.name} does not itself hold {key}")
            data = data[name]
        if not isinstance(data, h5py.Dataset) or data.external or data.is_virtual:
            raise ValueError(f"{path.name} does not itself hold {key}")
        absurd = data.nbytes > _GREATEST_COMPRESSION * path.stat().st_size
        if data.dtype.kind not in "iuf" or data.size != math.prod(shape) or absurd:
            raise ValueError(f"{key} in {path.name} is not an array of numbers shaped {shape}")
        return np.asarray(data).reshape(shape)
