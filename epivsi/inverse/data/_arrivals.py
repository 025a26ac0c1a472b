"""When a front first came to each place."""

from typing import Any

import numpy as np
from scipy import sparse

from epivsi._types import Array
from epivsi.errors import InputError
from epivsi.inference import CensoredNormal
from epivsi.inverse.data._base import FINEST, Data, in_channels, is_number, spread_of
from epivsi.inverse.data._counts import watched_until
from epivsi.solver.forms import Pointwise, TimeGrid

_HALVINGS = 50  # of a step: to the last digit


class Arrivals(Data):
    """When an expression first rose to a threshold. Collective; each rank has the whole table.

    Args:
        expression: Any scalar expression of the state and the unknowns.
        table: With the columns `t`, `x` and `y`. A `t` of NaN says that it has not yet.
        threshold: The level. For a fall, negate it and the expression.
        sd: Of the noise in the times. Learnt unless given.
        until: When the watch ended. By default that is the last arrival.
    """

    # The model's front may come late, and the search must see by how much.
    lookahead = 3
    threshold: float
    _channels: Array
    _awaited: Array

    def __init__(
        self,
        expression: Any,
        table: Any,
        threshold: float,
        sd: float | None = None,
        *,
        until: float | None = None,
    ) -> None:
        super().__init__(expression, sd)
        if not is_number(threshold):
            raise InputError(f"The threshold of Arrivals is {threshold!r}. Give a finite number.")
        self.table, self.threshold = self._frame(table), float(threshold)
        self._given(self.table, "t", least=0.0)
        times = self._column(self.table, "t", gaps=True)
        self._awaited = np.isnan(times)
        self.y = np.where(self._awaited, watched_until(self.kind, times, until), times)
        self.times = np.array([watched_until(self.kind, times, until)])
        points, self.gather, self._channels = self._located(self.table)
        self.pointwise = Pointwise(expression, points)

    def has_enough(self, series: Array, grid: TimeGrid) -> bool:
        return len(series) > 3 and bool((series[:-2] >= self.threshold).any(axis=0).all())

    def read(self, series: Array, grid: TimeGrid) -> tuple[Array, sparse.csr_array]:
        """A place that the run does not reach gets its last time, and has no derivative."""
        above, count = series >= self.threshold, series.shape[1]
        first, channels = above.argmax(axis=0), np.arange(count)

        def interpolated(times: Array, slope: bool = False) -> Array:
            steps, weights = grid.stencils(times, slope)
            return np.sum(weights * series[steps, channels[:, None]], axis=1)

        times = (first - 0.5) * grid.step
        for halving in range(2, _HALVINGS):
            times += np.where(interpolated(times) < self.threshold, 1, -1) * grid.step / 2**halving
        slopes = interpolated(times, slope=True)
        crossed = (first > 0) & (slopes > 0)
        by_value = np.divide(-1.0, slopes, out=np.zeros(count), where=crossed)
        times = np.where(above.any(axis=0), times.clip(0.0), grid.end)[self._channels]
        by_step = sparse.csr_array(grid.interpolation(times) * by_value[self._channels, None])
        by_step.eliminate_zeros()
        return times, in_channels(by_step, self._channels, count)

    def measured(self) -> Array:
        return ~self._awaited

    def noise(self, means: Array) -> CensoredNormal:
        if self.sd:
            return CensoredNormal(self.y, self.sd, known=True, censored=self._awaited)
        sd = self.scatter(means) + 2 * (least := FINEST * spread_of(self.y))
        return CensoredNormal(self.y, sd, least=least, censored=self._awaited)
