"""h5py, bound to its own HDF5."""

import os
import sys
from typing import Any


def load_h5py() -> Any:
    """`import h5py`, which on its own fails once `dolfinx.fem.petsc` has exposed another HDF5."""
    if sys.platform != "linux" or "dolfinx.fem.petsc" not in sys.modules:
        import h5py

        return h5py
    flags = sys.getdlopenflags()
    sys.setdlopenflags(flags | os.RTLD_DEEPBIND)
    try:
        import h5py
    finally:
        sys.setdlopenflags(flags)
    return h5py
