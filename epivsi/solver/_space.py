"""Where a model lives: on a mesh's nodes, or in well-mixed regions."""

from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from epivsi._parallel import Serial
from epivsi._types import Array
from epivsi.solver._shapes import doubles

if TYPE_CHECKING:
    from epivsi.meshes import Operators


class Points:
    """`count` well-mixed regions, by default of unit area: the same solver then integrates ODEs."""

    def __init__(self, count: int = 1, areas: Array | None = None) -> None:
        self.comm = Serial()
        self.owned = count
        self.points = np.zeros((count, 2))
        self.mass = np.ones(count) if areas is None else doubles("areas", areas, regions=count)
        self.observation = sparse.diags_array(self.mass, format="csr")


type Space = Points | Operators


def summed(comm: Any, array: Array) -> Array:
    """Collective: the sum of `array` over the ranks, written over it where it is contiguous."""
    if comm.size > 1:
        from mpi4py import MPI

        array = np.ascontiguousarray(array)
        comm.Allreduce(MPI.IN_PLACE, array)
    return array
