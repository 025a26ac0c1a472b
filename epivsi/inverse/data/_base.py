"""What every kind of data has, and the checks of its table."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import ufl
from dolfinx import fem
from scipy import sparse

from epivsi._stored import reading
from epivsi._types import Array
from epivsi.errors import InputError
from epivsi.inference import Noise, Normal
from epivsi.solver.forms import Points, Pointwise, TimeGrid, symbols_in

# Of the data's spread: no noise is learnt to be smaller, as no discretisation is that exact.
FINEST = 1e-4


class Data(ABC):
    """The expression is evaluated at points, and `gather` sums those into *channels*.

    A channel, such as a sensor or a region, has a value at every time step: its series.

    Attributes:
        table: The rows that are used.
        times: All that the table names, or None for a steady problem.
        y: What the noise compares the means with. Its first entries belong to the table's rows.
    """

    table: pd.DataFrame
    times: Array | None
    y: Array
    pointwise: Pointwise
    gather: sparse.csr_array
    lookahead = 1  # how long a run may go on, in multiples of the last time

    def __init__(self, expression: Any, sd: float | None = None) -> None:
        self.kind = type(self).__name__
        symbols = symbols_in(expression) if isinstance(expression, ufl.core.expr.Expr) else []
        meshes = [
            each.function_space.mesh if isinstance(each, fem.Function) else each.mesh
            for each in symbols
            if isinstance(each, fem.Function) or hasattr(each, "mesh")
        ]
        if not meshes:
            raise InputError(
                f"{self.kind} needs a UFL expression that holds the state or an unknown, such as u "
                "or ufl.split(u)[0], without a test function or a measure."
            )
        if sd is not None and not (is_number(sd) and sd > 0):
            raise InputError(f"sd={sd!r} is not a number above 0. Give one, or leave it out.")
        self.expression, self.mesh, self.sd = expression, meshes[0], sd

    @property
    def size(self) -> int:
        return len(self.y)

    @property
    def end(self) -> float:
        return 0.0 if self.times is None else float(self.times.max())

    @abstractmethod
    def read(self, series: Array, grid: TimeGrid) -> tuple[Array, sparse.csr_array]:
        """From steps by channels: the means, and their derivatives by the flattened series."""

    @abstractmethod
    def noise(self, means: Array) -> Noise:
        """The law, with a first guess of its scatter from these means."""

    def wide_noise(self, means: Array) -> Noise:
        """A law under which these means are plausible, to lead the search from a poor guess."""
        noise = self.noise(means)
        if not isinstance(noise, Normal):
            return noise
        return replace(noise, sd=max(noise.sd, self.scatter(means)))

    def scatter(self, means: Array) -> float:
        return float(np.sqrt(np.mean((means - self.y)[self.measured()] ** 2)))

    def has_enough(self, series: Array, grid: TimeGrid) -> bool:
        """Whether `read` needs no later step. Interpolation looks two steps ahead."""
        return (len(series) - 3) * grid.step >= self.end and len(series) > 3

    def multiplicative(self) -> bool:
        """Whether the logarithms of its means are more nearly linear in the unknowns."""
        return False

    def fitted(self, means: Array, noise: Noise | None = None) -> pd.DataFrame:
        """The table with the `fitted` means, and with a noise the `residual` in its SDs."""
        table = self.table.assign(fitted=means[: len(self.table)])
        if noise is not None and (known := self.measured()).any():
            residuals = (self.y - means) / np.sqrt(noise.variance(means))
            table["residual"] = np.where(known, residuals, np.nan)
        return table

    def measured(self) -> Array:
        """Which of y can be compared with their means."""
        return np.ones(self.size, bool)

    def _frame(self, table: Any) -> pd.DataFrame:
        if isinstance(table, str | Path):
            with reading(Path(table), "Give a CSV file with a header."):
                table = pd.read_csv(table)
        try:
            table = pd.DataFrame(table)
        except (ValueError, TypeError):
            raise InputError(
                f"{self.kind} needs a DataFrame, or a dict of equal columns."
            ) from None
        if table.empty:
            raise InputError(f"The table of {self.kind} has no rows. Give it some.")
        return table

    def _column(
        self, table: pd.DataFrame, name: str, *, gaps: bool = False, least: float = -np.inf
    ) -> Array:
        """As numbers. With `gaps`, a blank is NaN."""
        column = self._raw(table, name)
        if column.dtype.kind in "mM":
            raise InputError(
                f"The column {name!r} of {self.kind} holds dates. Give numbers, in the form's "
                "units of time since the first state."
            )
        values = pd.to_numeric(column, errors="coerce").to_numpy(float, na_value=np.nan)
        wrong = ~(np.isfinite(values) & (values >= least)) & ~(gaps & column.isna().to_numpy())
        if wrong.any():
            bound = f" of at least {least:g}" if least > -np.inf else ""
            raise InputError(
                f"Row {table.index[wrong][0]} of {self.kind} has {column[wrong].iloc[0]} for "
                f"{name!r}, where a finite number{bound} belongs. Correct it, or leave the row out."
            )
        return values

    def _raw(self, table: pd.DataFrame, name: str) -> pd.Series:
        if (count := list(table.columns).count(name)) != 1:
            raise InputError(
                f"The table of {self.kind} needs one column {name!r}, and has {count or 'none'}. "
                f"Its columns are {', '.join(map(str, table.columns))}. Rename or add one."
            )
        return table[name]

    def _given(self, table: pd.DataFrame, name: str, least: float = -np.inf) -> pd.DataFrame:
        """The rows in which this column is not blank."""
        table = table[~np.isnan(self._column(table, name, gaps=True, least=least))]
        if table.empty:
            raise InputError(f"Every {name!r} of {self.kind} is blank. Give some.")
        return table

    def _located(self, table: pd.DataFrame) -> tuple[Points, sparse.csr_array, Array]:
        """Collective: the table's distinct places, their `gather`, and each row's channel."""
        axes = "xyz"[: self.mesh.geometry.dim]
        coordinates = np.column_stack([self._column(table, axis) for axis in axes])
        places, channels = np.unique(coordinates, axis=0, return_inverse=True)
        points, rows = Points.located(self.mesh, places)
        outside = ~np.isin(channels.ravel(), np.concatenate(self.mesh.comm.allgather(rows)))
        if outside.any():
            where = ", ".join(f"{value:g}" for value in coordinates[outside][0])
            raise InputError(
                f"Row {table.index[outside][0]} of {self.kind}, at ({where}), lies outside the mesh"
                f"{f', as do {outside.sum() - 1} more' if outside.sum() > 1 else ''}. Check the "
                "units of the coordinates, or leave such rows out."
            )
        return points, gathering(rows, len(places)), channels.ravel()


def listed(data: Any) -> list[Data]:
    data = list(data) if isinstance(data, list | tuple) else [data]
    if not data or not all(isinstance(each, Data) for each in data):
        raise InputError(
            "The data must be a list of Sensors, Totals, Events, Arrivals or Snapshots, such as "
            "[inverse.Sensors(u, table)]."
        )
    return data


def check_timing(data: Sequence[Data], steady: bool) -> None:
    for each in data:
        if steady and each.times is not None:
            raise InputError(
                f"The {each.kind} have times, but the form is steady. Add a term such as "
                "inverse.dt(u) * w * ufl.dx, or leave the times out."
            )
        if not steady and each.times is None:
            raise InputError(
                f"The form holds dt, but the {each.kind} have no times. Add the column 't', or "
                "for Totals 'start' and 'end'."
            )
    if not steady and not max(each.end for each in data):
        raise InputError(
            "All the data are at t = 0, where the equation has not acted. Add later ones."
        )


def gathering(channels: Array, count: int, weights: Array | float = 1.0) -> sparse.csr_array:
    """Channels by points, from each point's channel."""
    entries = np.broadcast_to(weights, len(channels)), (channels, np.arange(len(channels)))
    return sparse.csr_array(entries, (count, len(channels)))


def in_channels(by_step: sparse.csr_array, channels: Array, count: int) -> sparse.csr_array:
    """Rows by flattened series, from rows by steps and each row's channel."""
    columns = by_step.indices.astype(np.int64) * count + np.repeat(
        channels, np.diff(by_step.indptr)
    )
    shape: Sequence[int] = by_step.shape[0], by_step.shape[1] * count
    return sparse.csr_array((by_step.data, columns, by_step.indptr), shape)


def is_number(value: Any) -> bool:
    return isinstance(value, Real) and bool(np.isfinite(float(value)))


def spread_of(values: Array) -> float:
    return float(np.std(values) or np.abs(values).max() or 1.0)
