"""Points in a mesh, and the sparse matrices that evaluate functions at them."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import basix
import numpy as np
from dolfinx import geometry
from scipy import sparse

from epivsi._types import Array
from epivsi.errors import InputError

_PADDING = 1e-9  # of a cell's box, so that a point on the boundary is inside


@dataclass(frozen=True, eq=False)
class Points:
    """A rank's points, each as a cell and its `reference` coordinates there."""

    mesh: Any
    cells: Array
    reference: Array

    def __len__(self) -> int:
        return len(self.cells)

    def __getitem__(self, which: Any) -> "Points":
        return Points(self.mesh, self.cells[which], self.reference[which])

    @classmethod
    def located(cls, mesh: Any, coordinates: Array) -> tuple[Self, Array]:
        """Collective: those that this rank takes, and their rows. No rank takes one outside."""
        dimension, nodes = mesh.topology.dim, mesh.geometry.x
        padded = np.zeros((len(coordinates), 3))
        padded[:, : coordinates.shape[1]] = coordinates
        own = np.arange(mesh.topology.index_map(dimension).size_local, dtype=np.int32)
        padding = _PADDING * np.abs(nodes).max(initial=0.0)
        tree = geometry.bb_tree(mesh, dimension, padding=padding, entities=own)
        near = geometry.compute_collisions_points(tree, padded)
        hits = geometry.compute_colliding_cells(mesh, near, padded)
        # Of cells that share a point, the first in the input serves, whatever the partition.
        rows = np.repeat(np.arange(len(padded)), np.diff(hits.offsets))
        original, first = (
            mesh.topology.original_cell_index[hits.array],
            np.full(len(padded), np.inf),
        )
        np.minimum.at(first, rows, original)
        taken = original == np.min(mesh.comm.allgather(first), axis=0)[rows]
        rows, cells, width = rows[taken], hits.array[taken], mesh.geometry.dim
        pull_back, corners = mesh.geometry.cmaps[0].pull_back, mesh.geometry.dofmaps[0]
        reference = [
            pull_back(padded[row : row + 1, :width].copy(), nodes[corners[cell], :width].copy())
            for row, cell in zip(rows, cells, strict=True)
        ]
        return cls(mesh, cells, np.reshape(reference, (-1, dimension))), rows

    @classmethod
    def quadrature(cls, mesh: Any, cells: Array, degree: int) -> tuple[Self, Array]:
        """Those of a rule of this degree in each of the cells, and their weights."""
        reference, weights = basix.make_quadrature(mesh.basix_cell(), degree)
        points = cls(mesh, np.repeat(cells, len(weights)), np.tile(reference, (len(cells), 1)))
        return points, np.tile(weights, len(cells)) * points._volumes

    @classmethod
    def nodes(cls, space: Any) -> Iterator[tuple[Self, Array]]:
        """For each component of a space or subspace, its local nodes and their numbers."""
        for part in _parts(space):
            if not part.element.interpolation_ident or part.value_size > 1:
                raise InputError(
                    f"The element {part.ufl_element()} has no values at nodes, so an expression "
                    "cannot give them. Interpolate into a Function, and use that with DOLFINx's "
                    "`dirichletbc` or as the state's first value."
                )
            table = part.dofmap.list
            dofs, where = np.unique(table, return_index=True)
            cells, corners = np.divmod(where, table.shape[1])
            yield cls(space.mesh, cells, part.element.interpolation_points[corners]), dofs

    @cached_property
    def coordinates(self) -> Array:
        return np.einsum("pn,png->pg", self._geometry[0], self._corners)

    def basis(self, space: Any, component: int, direction: int | None = None) -> sparse.csr_array:
        """Points by local dofs: a flattened component's value, or its derivative in a direction."""
        nodes = space.dofmap.index_map
        size = (nodes.size_local + nodes.num_ghosts) * space.dofmap.index_map_bs
        for part in _parts(space):
            if component < part.value_size:
                break
            component -= part.value_size
        element = part.element.basix_element
        if direction is not None and element.map_type != basix.MapType.identity:
            raise NotImplementedError(f"a derivative of the element {part.ufl_element()}")
        if not len(self):
            return sparse.csr_array((0, size))
        table = element.tabulate(int(direction is not None), np.ascontiguousarray(self.reference))
        if direction is None:
            values = np.ascontiguousarray(table[0])
        else:
            values = np.einsum("rpnv,pr->pnv", table[1:], self._inverses[:, :, direction]).copy()
        if part.element.needs_dof_transformations:
            self.mesh.topology.create_entity_permutations()
            flips = self.mesh.topology.get_cell_permutation_info()[self.cells]
            part.element.T_apply(values.reshape(-1), flips, values.shape[2])
        if element.map_type != basix.MapType.identity:
            J = self._jacobians
            signed = np.linalg.det(J) if J.shape[1] == J.shape[2] else self._volumes
            values = element.push_forward(values, J, signed, self._inverses)
        dofs = part.dofmap.list[self.cells]
        starts = np.arange(len(self) + 1) * dofs.shape[1]
        entries = values[:, :, component].ravel()
        entries = np.where(np.abs(entries) < 1e-14 * np.abs(entries).max(), 0.0, entries)
        matrix = sparse.csr_array((entries, dofs.ravel(), starts), (len(self), size))
        matrix.eliminate_zeros()
        return matrix

    @cached_property
    def _geometry(self) -> Array:
        """The coordinate element's basis functions, and then their derivatives."""
        cmap = self.mesh.geometry.cmaps[0]
        element = basix.create_element(
            basix.ElementFamily.P,
            self.mesh.basix_cell(),
            cmap.degree,
            basix.LagrangeVariant(cmap.variant),
        )
        return element.tabulate(1, np.ascontiguousarray(self.reference))[..., 0]

    @property
    def _corners(self) -> Array:
        shape = self.mesh.geometry
        return shape.x[shape.dofmaps[0][self.cells], : shape.dim]

    @cached_property
    def _jacobians(self) -> Array:
        return np.einsum("rpn,png->pgr", self._geometry[1:], self._corners).copy()

    @cached_property
    def _inverses(self) -> Array:
        return np.ascontiguousarray(np.linalg.pinv(self._jacobians))

    @property
    def _volumes(self) -> Array:
        return np.sqrt(np.linalg.det(self._jacobians.mT @ self._jacobians))


def _parts(space: Any) -> Iterator[Any]:
    """The subspaces that have none of their own, in the order of the components."""
    if not space.num_sub_spaces:
        yield space
    for i in range(space.num_sub_spaces):
        yield from _parts(space.sub(i))
