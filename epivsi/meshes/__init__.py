"""Boundaries -> Gmsh -> DOLFINx mesh; region totals <-> fields. Lengths are in kilometres."""

from epivsi.meshes._blocks import merge_cells
from epivsi.meshes._build import build_mesh, read_mesh
from epivsi.meshes._compile import compile_form
from epivsi.meshes._fields import write_fields
from epivsi.meshes._libraries import communicator
from epivsi.meshes._operators import Operators, assemble_operators
from epivsi.meshes._region_mesh import RegionMesh
from epivsi.meshes._transfer import gaussian_transfer, smooth_transfer

__all__ = [
    "Operators",
    "RegionMesh",
    "assemble_operators",
    "build_mesh",
    "communicator",
    "compile_form",
    "gaussian_transfer",
    "merge_cells",
    "read_mesh",
    "smooth_transfer",
    "write_fields",
]
