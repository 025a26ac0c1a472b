import numpy as np
import pytest
from mpi4py import MPI

from epivsi.meshes import assemble_operators, build_mesh


def test_linear_fields_integrate_exactly(halves):
    operators = build_mesh(halves, 8).operators
    x, y = operators.points.T
    np.testing.assert_allclose(
        operators.totals([np.ones_like(x), x]), [[2400, 3600], [2400 * 20, 3600 * 70]]
    )
    assert operators.mass @ y == pytest.approx(6000 * 30)
    field = 2 * x - 3 * y
    assert field @ operators.stiffness @ field == pytest.approx(13 * 6000)
    assert operators.stiffness.indices.dtype == np.int32


def test_any_mesh_gives_the_laplacians_eigenvalue_to_second_order():
    from dolfinx.mesh import create_unit_square

    errors = []
    for cells in (8, 16):
        operators = assemble_operators(create_unit_square(MPI.COMM_SELF, cells, cells))
        assert operators.observation.shape == (1, (cells + 1) ** 2)
        mode = np.cos(np.pi * operators.points[:, 0])
        errors.append(mode @ operators.stiffness @ mode / (operators.mass @ mode**2) - np.pi**2)
    assert errors[0] / errors[1] == pytest.approx(4, rel=0.05)
