"""Cases that arise at a rate: counted by region and period, or each with its place and time."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from ufl.algorithms import estimate_total_polynomial_degree, expand_derivatives

from epivsi._types import Array
from epivsi.errors import InputError
from epivsi.inference import LogNormal, NegativeBinomial, Noise, Normal, PointProcess
from epivsi.inverse.data._base import Data, gathering, in_channels
from epivsi.solver.forms import Points, Pointwise, TimeGrid

_HIGHEST_DEGREE = 4  # of the quadrature: counts are never so exact that more would show
# Elements can undershoot zero ahead of a front, so a mean is held smoothly above a floor: a
# hundredth of a case in a total, and a thousandth of the events' average intensity.
_FEWEST_CASES, _FAINTEST = 0.01, 1e-3


class Totals(Data):
    """Integrals of a rate over tagged cells and periods. Collective; each rank has the whole table.

    Args:
        rate: Cases per unit of area and time, as an expression of the state and the unknowns.
        cell_tags: `MeshTags` of cells; or a `RegionMesh`, whose regions go by their ids.
        table: With the columns `start`, `end`, `region` and `count`. A steady problem has no
            `start` or `end`. Rows with a blank count are left out.
        sd: If given, the noise is Gaussian. Otherwise it is negative binomial, and learnt.
    """

    def __init__(self, rate: Any, cell_tags: Any, table: Any, sd: float | None = None) -> None:
        super().__init__(rate, sd)
        self.table = table = self._given(self._frame(table), "count", -np.inf if sd else 0.0)
        self.y, self.times = self._column(table, "count"), None
        if "start" in table or "end" in table:
            self.times = np.array(
                [self._column(table, name, least=0.0) for name in ("start", "end")]
            )
            if (empty := self.times[1] <= self.times[0]).any():
                raise InputError(
                    f"Row {table.index[empty][0]} of Totals does not end after it starts. Day 3, "
                    "say, has the start 2 and the end 3."
                )
        tags, labels = self._tagged(cell_tags, table)
        regions, self._channels = np.unique(labels, return_inverse=True)
        owned = self.mesh.topology.index_map(tags.dim).size_local
        used = (tags.indices < owned) & np.isin(tags.values, regions)
        present = np.concatenate(self.mesh.comm.allgather(np.unique(tags.values[used])))
        if (absent := ~np.isin(labels, present)).any():
            raise InputError(
                f"Row {table.index[absent][0]} of Totals is of the region "
                f"{table['region'][absent].iloc[0]}, which no cell has. Use the tags' values."
            )
        points, weights = _quadrature(rate, self.mesh, tags.indices[used])
        channels = np.searchsorted(regions, tags.values[used])
        channels = np.repeat(channels, len(points) // max(len(channels), 1))
        self.gather, self.pointwise = (
            gathering(channels, len(regions), weights),
            Pointwise(rate, points),
        )

    def read(self, series: Array, grid: TimeGrid) -> tuple[Array, sparse.csr_array]:
        by_step = _steady(self.size) if self.times is None else grid.integration(*self.times)
        reading = in_channels(by_step, self._channels, series.shape[1])
        means = reading @ series.ravel()
        return (means, reading) if self.sd else _floored(means, reading, _FEWEST_CASES)

    def noise(self, means: Array) -> Noise:
        return Normal(self.y, self.sd, known=True) if self.sd else NegativeBinomial(self.y)

    def wide_noise(self, means: Array) -> Noise:
        if self.sd:
            return super().wide_noise(means)
        gaps = np.log1p(means) - np.log1p(self.y)
        return LogNormal(self.y, max(float(np.sqrt(np.mean(gaps**2))), LogNormal.sd))

    def multiplicative(self) -> bool:
        return not self.sd

    def _tagged(self, cell_tags: Any, table: pd.DataFrame) -> tuple[Any, Array]:
        """The tags, and each row's."""
        tags, regions = getattr(cell_tags, "tags", cell_tags), self._raw(table, "region")
        if getattr(tags, "dim", None) != self.mesh.topology.dim:
            raise InputError("Totals needs MeshTags of the mesh's cells, or a RegionMesh.")
        if tags is cell_tags:
            return tags, self._column(table, "region")
        return tags, pd.Index(cell_tags.regions).get_indexer(regions.astype(str))


class Events(Data):
    """Every case in the mesh, as a Poisson process. Collective; each rank has the whole table.

    Args:
        intensity: Cases per unit of area and time, as an expression of the state and the unknowns.
        table: With the columns `t`, `x` and `y` of each case. A steady problem has no `t`.
        until: When the watch ended. It began at 0, and by default ended with the last case.
    """

    def __init__(self, intensity: Any, table: Any, *, until: float | None = None) -> None:
        super().__init__(intensity)
        self.table = table = self._frame(table)
        self.y, self.times = np.append(np.ones(len(table)), len(table)), None
        if "t" in table:
            times = self._column(table, "t", least=0.0)
            self.times = np.append(times, watched_until(self.kind, times, until))
        places, gather, self._channels = self._located(table)
        cells = np.arange(self.mesh.topology.index_map(self.mesh.topology.dim).size_local)
        points, weights = _quadrature(intensity, self.mesh, cells)
        self.gather = sparse.block_diag([gather, sparse.csr_array(weights[None, :])], "csr")
        cells, reference = (
            np.append(places.cells, points.cells),
            (places.reference, points.reference),
        )
        self.pointwise = Pointwise(intensity, Points(self.mesh, cells, np.vstack(reference)))
        self._extent = self.mesh.comm.allreduce(weights.sum()) * (self.end or 1.0)

    def read(self, series: Array, grid: TimeGrid) -> tuple[Array, sparse.csr_array]:
        """The intensity at each case, and then its integral."""
        by_step, count = _steady(self.size), series.shape[1]
        if self.times is not None:
            whole = grid.integration(np.zeros(1), self.times[-1:])
            by_step = sparse.vstack([grid.interpolation(self.times[:-1]), whole], "csr")
        reading = in_channels(by_step, np.append(self._channels, count - 1), count)
        floor = _FAINTEST * len(self.table) / self._extent
        floors = np.append(np.full(len(self.table), floor), floor * self._extent)
        return _floored(reading @ series.ravel(), reading, floors)

    def noise(self, means: Array) -> Noise:
        return PointProcess(self.y)

    def measured(self) -> Array:
        return np.zeros(self.size, bool)


def watched_until(kind: str, times: Array, until: float | None) -> float:
    last = float(np.nanmax(times))
    if until is not None and not last <= until < np.inf:
        raise InputError(f"{kind} has until={until}, but a time of {last:g}. Give a later one.")
    return last if until is None else float(until)


def _quadrature(rate: Any, mesh: Any, cells: Array) -> tuple[Points, Array]:
    degree = estimate_total_polynomial_degree(expand_derivatives(rate))
    return Points.quadrature(mesh, cells, int(np.clip(degree, 1, _HIGHEST_DEGREE)))


def _steady(rows: int) -> sparse.csr_array:
    return sparse.csr_array(np.ones((rows, 1)))


def _floored(means: Array, reading: Any, floor: Array | float) -> tuple[Array, sparse.csr_array]:
    """The positive root m of m (m - means) = floor^2, and its derivatives."""
    root = np.hypot(means, 2 * floor)
    raised = np.where(means > 0, (means + root) / 2, 2 * floor**2 / (root + np.abs(means)))
    return raised, sparse.csr_array(reading * (raised / root)[:, None])
