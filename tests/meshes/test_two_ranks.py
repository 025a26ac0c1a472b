"""Under mpiexec this file is the script: it compares the shared mesh with each rank's own."""

import os
import sys
from pathlib import Path

import numpy as np
import pytest


def test_two_ranks_agree_with_one(mpiexec, tmp_path):
    result = mpiexec(__file__, tmp_path, timeout=180)
    assert result.returncode == 0, result.stderr
    assert result.stdout.count("agreed") == 2


def results(region_mesh, folder):
    from epivsi.meshes import gaussian_transfer, read_mesh, smooth_transfer, write_fields

    operators = region_mesh.operators
    totals = np.random.default_rng(0).lognormal(3, 3, (3, len(region_mesh.regions)))
    totals[0, ::3] = 0
    smooth = smooth_transfer(region_mesh, totals)
    np.testing.assert_allclose(operators.totals(smooth), totals, rtol=1e-9)
    pair = operators.ghosted(2)
    pair.array[: 2 * operators.owned] = smooth[1:].T.ravel()
    pair.update()
    flux = (operators.stiffness @ pair.array.reshape(-1, 2)).T

    matrix = operators.petsc_matrix(np.zeros(operators.stiffness.nnz))
    x, y = operators.petsc_matrix(operators.stiffness.data, matrix).createVecs()
    x.array[:] = smooth[1]
    matrix.mult(x, y)
    np.testing.assert_allclose(y.array, flux[0], atol=1e-9)

    region_mesh.write(folder)
    assert read_mesh(folder, operators.comm).regions == region_mesh.regions
    write_fields(folder / "fields.xdmf", operators, [(0, {"I": smooth[0]})])
    filtered, slope = gaussian_transfer(region_mesh, totals), operators.stiffness @ operators.points
    return operators.gather(np.vstack([smooth, filtered, flux, operators.mass, slope.T]))


def main(folder):
    import h5py
    from mpi4py import MPI

    from epivsi.errors import InputError
    from epivsi.meshes import build_mesh
    from epivsi.regions import read_boundaries

    rank, boundaries = MPI.COMM_WORLD.rank, read_boundaries("us:MA")
    with pytest.raises(InputError, match="--max-cells"):
        build_mesh(boundaries, max_cells=10)
    shared = build_mesh(boundaries)
    assert 0 < shared.operators.owned < len(shared.triangulation.points)
    together = results(shared, folder / "shared")
    os.environ["EPIVSI_CACHE"] = str(folder / f"cache{rank}")
    alone = results(build_mesh(boundaries, comm=MPI.COMM_SELF), folder / str(rank))
    np.testing.assert_allclose(together, alone, rtol=1e-9, atol=1e-11)
    first, second = (h5py.File(folder / name / "fields.h5") for name in ("shared", str(rank)))
    for key in ("mesh/points", "mesh/tags", "fields/0/0"):
        np.testing.assert_allclose(first[key], second[key], rtol=1e-9)
    np.testing.assert_array_equal(np.sort(first["mesh/cells"]), np.sort(second["mesh/cells"]))
    print("agreed")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
