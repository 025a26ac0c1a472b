import subprocess
import sys

# In a new interpreter, because pytest has already imported h5py.
SCRIPT = """
from mpi4py import MPI
import dolfinx.fem.petsc
import numpy as np
from epivsi.meshes import read_mesh

square = dolfinx.mesh.create_unit_square(MPI.COMM_SELF, 2, 2)
with dolfinx.io.XDMFFile(MPI.COMM_SELF, "square.xdmf", "w") as file:
    file.write_mesh(square)
    tags = dolfinx.mesh.meshtags(square, 2, np.arange(8, dtype="i4"), np.ones(8, "i4"))
    file.write_meshtags(tags, square.geometry)
print(len(read_mesh("square.xdmf").triangulation.cells))
"""


def test_hdf5_files_open_after_dolfinx_has_loaded_its_own_hdf5(tmp_path):
    run = subprocess.run(
        [sys.executable, "-c", SCRIPT], cwd=tmp_path, capture_output=True, text=True
    )
    assert run.stdout.split() == ["8"], run.stderr
