"""A weak form of your own: find a diffusivity field and a growth rate from simulated sensors.

    du/dt = d/dx (D du/dx) + r u (1 - u)

The data are Ablowitz and Zeppetella's exact wave for D = 4 and r = 0.3, with noise.
"""

import numpy as np
import pandas as pd
import ufl

from epivsi import inverse

from dolfinx import fem, mesh  # isort: skip
from mpi4py import MPI  # isort: skip


def wave(x: np.ndarray, t: np.ndarray | float) -> np.ndarray:
    return (1 + np.exp(np.sqrt(0.3 / 24) * (x - 50) - 0.25 * t)) ** -2


t, x = (each.ravel() for each in np.meshgrid(np.arange(2, 21, 2), np.arange(40, 110, 8)))
table = pd.DataFrame({"t": t, "x": x, "value": np.random.default_rng(0).normal(wave(x, t), 0.01)})

road = mesh.create_interval(MPI.COMM_WORLD, 50, [0, 150])
V = fem.functionspace(road, ("Lagrange", 1))
u, w = fem.Function(V), ufl.TestFunction(V)
u.interpolate(lambda x: wave(x[0], 0.0))

log_D = inverse.Field(V, mean=np.log(3))
r = inverse.Scalar(road, 0.2, positive=True)
diffusion = ufl.exp(log_D) * ufl.dot(ufl.grad(u), ufl.grad(w))
F = (inverse.dt(u) * w + diffusion - r * u * (1 - u) * w) * ufl.dx
found = inverse.infer(F, u, [inverse.Sensors(u, table)])
slowest, fastest = found.interval(2 * ufl.sqrt(r * ufl.exp(log_D)))
found.save("front")

if road.comm.rank == 0:
    print(f"Simulated data\n{found}")
