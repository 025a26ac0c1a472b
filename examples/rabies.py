"""The raccoon rabies front that crossed Connecticut in 1991 to 1995, from real arrival times.

    python examples/rabies.py rabies_connecticut.csv

The file has x and y in km, and the month of each township's first rabid raccoon. It is the table
`waller` of the R package epimdr2. The share u of infected groups follows Fisher's equation,

    du/dt = div(D grad u) + r u (1 - u),

whose front moves at 2 sqrt(r D). Arrival times tell only that speed, so r is set and D is a field.
"""

import sys

import numpy as np
import pandas as pd
import ufl

from epivsi import inverse

from dolfinx import fem, mesh  # isort: skip
from mpi4py import MPI  # isort: skip

RATE = 0.4  # a month: a local outbreak takes about a year
HEAD_START = 6.0  # months before the first report, when the run begins
CELL, MARGIN = 6.0, 10.0  # km


def fit(
    townships: pd.DataFrame, others: pd.DataFrame
) -> tuple[inverse.Inversion, object, np.ndarray]:
    """The posterior, the front's speed as an expression, and the `others`' months as predicted."""
    places = pd.concat([townships, others])[["x", "y"]]
    corners = np.array([places.min() - MARGIN, places.max() + MARGIN])
    land = mesh.create_rectangle(
        MPI.COMM_WORLD, corners, np.ceil(np.ptp(corners, axis=0) / CELL).astype(int)
    )
    V = fem.functionspace(land, ("Lagrange", 1))
    u, w, x = fem.Function(V), ufl.TestFunction(V), ufl.SpatialCoordinate(land)

    log_D = inverse.Field(V, mean=0.0)
    D = inverse.Scalar(land, 8.0, positive=True)
    diffusion = D * ufl.exp(log_D) * ufl.dot(ufl.grad(u), ufl.grad(w))
    # Quadrature at the vertices lumps the mass, which keeps u from falling below 0.
    lumped = ufl.dx(metadata={"quadrature_rule": "vertex", "quadrature_degree": 1})
    F = (inverse.dt(u) - RATE * u * (1 - u)) * w * lumped + diffusion * ufl.dx

    # It begins as a patch near the first report, of unknown place and size.
    first = townships.loc[townships["month"].idxmin()]
    east, north = inverse.Scalar(land, first.x, sd=10.0), inverse.Scalar(land, first.y, sd=10.0)
    radius = inverse.Scalar(land, 8.0, positive=True, sd=0.5)
    patch = 0.3 * ufl.exp(-((x[0] - east) ** 2 + (x[1] - north) ** 2) / radius**2)

    def arrivals(table: pd.DataFrame) -> inverse.Arrivals:
        return inverse.Arrivals(u, table.assign(t=table["month"] + HEAD_START), threshold=0.5)

    found = inverse.infer(F, u, [arrivals(townships)], initial=patch)
    predicted = found.predict(arrivals(others))["fitted"].to_numpy() - HEAD_START
    return found, 2 * ufl.sqrt(RATE * D * ufl.exp(log_D)), predicted


if __name__ == "__main__":
    table = pd.read_csv(sys.argv[1])
    found, speed, _ = fit(table, table)
    typical = 2 * ufl.sqrt(RATE * found.unknowns["D"])
    (lower, upper), middle = found.interval(typical), found.mean(typical)
    local = found.predict(inverse.Sensors(speed, table.assign(t=1.0, value=0.0)))["fitted"]
    found.save("rabies")
    if MPI.COMM_WORLD.rank == 0:
        print(found)
        print(f"Typical speed: {middle:.2f} km a month (90% interval {lower:.2f} to {upper:.2f}).")
        print(f"The townships have the quartiles {np.quantile(local, [0.25, 0.5, 0.75]).round(2)}.")
