"""An epidemic's diffusivity and transmission rate from weekly county totals, on a Gmsh mesh.

    dS/dt = -beta S I,    dI/dt = div(D grad I) + beta S I - mu I

Neither share is seen: only new cases are, as totals over New Jersey's counties. They are simulated
with beta = 0.3 and D = 15 km^2 a day, by finite differences on a raster.
"""

import numpy as np
import pandas as pd
import shapely
import ufl

from epivsi import inverse
from epivsi.meshes import build_mesh
from epivsi.regions import read_boundaries

from dolfinx import fem  # isort: skip

MU, PEOPLE = 0.1, 50.0  # recoveries a day; and those per km^2 whose cases would be reported
counties = build_mesh(read_boundaries("us:NJ"), 8.0)
shapes = counties.boundaries.frame.geometry
source = shapes["34021"].centroid


def first_infected(x: object, y: object, library: object) -> object:
    return 0.01 * library.exp(-((x - source.x) ** 2 + (y - source.y) ** 2) / 20**2)


def simulated(beta: float, D: float, cell: float = 2.0, step: float = 0.025) -> pd.DataFrame:
    west, south, east, north = shapes.total_bounds + cell * np.array([-1, -1, 2, 2])
    x, y = np.meshgrid(np.arange(west, east, cell), np.arange(south, north, cell))
    inside = {region: shapely.contains_xy(shape, x, y) for region, shape in shapes.items()}
    land, I = np.any(list(inside.values()), axis=0), first_infected(x, y, np)
    S, rows, sides = 1 - I, [], [(shift, axis) for shift in (-1, 1) for axis in (0, 1)]
    for start in range(0, 56, 7):
        before = S
        for _ in range(round(7 / step)):
            spread = sum(np.roll(land, *side) * (np.roll(I, *side) - I) for side in sides) / cell**2
            S, I = S - step * beta * S * I, I + step * (beta * S * I - MU * I + D * spread)
        new = PEOPLE * cell**2 * (before - S)
        rows += [(start, start + 7, region, new[cells].sum()) for region, cells in inside.items()]
    table = pd.DataFrame(rows, columns=["start", "end", "region", "count"])
    return table.assign(count=np.random.default_rng(0).poisson(table["count"]))


V = fem.functionspace(counties.mesh, ("Lagrange", 1, (2,)))
u, x = fem.Function(V), ufl.SpatialCoordinate(counties.mesh)
(S, I), (v, w) = ufl.split(u), ufl.TestFunctions(V)
beta = inverse.Scalar(counties.mesh, 0.2, positive=True)
D = inverse.Scalar(counties.mesh, 5.0, positive=True)

infections, seed = beta * S * I, first_infected(x[0], x[1], ufl)
F = (inverse.dt(S) + infections) * v * ufl.dx
F += ((inverse.dt(I) - infections + MU * I) * w + D * ufl.dot(ufl.grad(I), ufl.grad(w))) * ufl.dx
cases = inverse.Totals(PEOPLE * infections, counties, simulated(beta=0.3, D=15.0))
found = inverse.infer(F, u, [cases], initial=[1 - seed, seed])

if counties.mesh.comm.rank == 0:
    print(f"Simulated data\n{found}")
