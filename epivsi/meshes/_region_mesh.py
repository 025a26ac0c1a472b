"""A distributed mesh that knows its regions."""

from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from epivsi._parallel import on_root
from epivsi.meshes._files import write_files
from epivsi.meshes._operators import Operators, assemble_operators
from epivsi.meshes._quality import quality
from epivsi.meshes._triangulation import Triangulation
from epivsi.regions import Boundaries, Repair


class RegionMesh:
    """Triangles that each lie in one region. Made by `build_mesh` or `read_mesh`.

    Attributes:
        mesh: The DOLFINx mesh, in km.
        tags: Cell `MeshTags`; a value is an index into `regions`.
        boundaries: The polygons of `regions`, for maps.
        size: The length of an edge away from small regions, in km.
        triangulation: The whole mesh on every rank, as `points`, `cells` and `tags`.
    """

    def __init__(
        self, triangulation: Triangulation, boundaries: Boundaries, size: float, *, comm: Any
    ) -> None:
        import basix.ufl
        import ufl
        from dolfinx.mesh import create_mesh, meshtags

        self.triangulation, self.boundaries, self.size = triangulation, boundaries, size
        given = slice(None if comm.rank == 0 else 0)
        domain = ufl.Mesh(basix.ufl.element("Lagrange", "triangle", 1, shape=(2,)))
        points = np.ascontiguousarray(triangulation.points[given])
        self.mesh = create_mesh(comm, triangulation.cells[given], domain, points)
        values = triangulation.tags[self.mesh.topology.original_cell_index]
        self.tags = meshtags(self.mesh, 2, np.arange(len(values), dtype=np.int32), values)
        self.tags.name = "region"

    def __repr__(self) -> str:
        nodes = len(self.triangulation.points)
        return f"<RegionMesh: {len(self.regions)} regions, {nodes:,} nodes, {self.size:g} km>"

    @property
    def regions(self) -> tuple[str, ...]:
        """The ids, sorted: the order of every array of region totals."""
        return self.boundaries.regions

    @property
    def merged(self) -> dict[str, str]:
        """The id of each region too small to mesh -> the region that takes its counts."""
        return self.boundaries.merged

    @property
    def repairs(self) -> tuple[Repair, ...]:
        """What was changed in reading the boundaries and in meshing them."""
        return self.boundaries.repairs

    @cached_property
    def operators(self) -> Operators:
        """Collective on first use."""
        return assemble_operators(self.mesh, self.tags, len(self.regions))

    def quality(self) -> dict[str, Any]:
        """Counts, edge lengths, angles and area errors, ready for JSON."""
        areas = self.boundaries.frame.area.to_numpy()
        return {"size_km": self.size} | quality(self.triangulation, areas)

    def write(self, folder: str | Path) -> None:
        """Collective: write mesh.msh, and mesh.xdmf with its mesh.h5."""
        on_root(
            lambda: write_files(Path(folder), self.triangulation, self.boundaries, self.size),
            self.mesh.comm,
        )
