"""The Jacobian J of the reports' means, each row times the root of its count's information.

A region's rows depend on its own unknowns and on the shared coefficients and parameters, which are
the `dense` columns. A shocked row also has one entry, its `static` weight, in the column of its
date's shock and in that of its lasting error. A rank holds the rows of its own regions.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import sparse

from epivsi._types import Array
from epivsi.epidemic.dynamics import Forward, Sensitivities
from epivsi.epidemic.elimination._partition import Partition
from epivsi.epidemic.reports import Reported, shocked, softening
from epivsi.solver import REGISTER, Periods


class Jacobian:
    """All is collective. The rows of series that cover several regions are `pooled`.

    Attributes:
        dense: (regions, rows, local + `shared`). In a pooled row it has the region's share.
        static: (regions, the shocked rows), which come first.
        pooled: The pooled rows by all the shared unknowns. They come last, from row `own`.
        spell: The lasting error of each shocked row.
    """

    def __init__(
        self,
        forward: Forward,
        totals: Array,
        reported: Reported,
        information: Array,
        partition: Partition,
        sharp: bool,
    ) -> None:
        likelihood, unknowns, mine = reported.likelihood, forward.unknowns, partition.mine
        self.partition, self.reported, series = partition, reported, likelihood.series
        ends = np.cumsum([0, *(len(s.ends) for s in series)]).tolist()
        self._rows = list(map(slice, ends[:-1], ends[1:]))
        self.own = ends[sum(s.members is None for s in series)]
        self.local, self._changed = unknowns.local, unknowns.local + unknowns.coefficients
        self.shared = unknowns.coefficients + sum(s.size for s in series)
        roots = likelihood.scattered(np.sqrt(information))
        self._gains = [root * part.slope for root, part in zip(roots, reported.parts, strict=True)]
        pairs = list(zip(self._gains, reported.parts, strict=True))
        self._statics = [gain * part.factors * part.sums for gain, part in pairs]
        self._weights = self._by_region([gain * part.factors for gain, part in pairs])
        shocked_rows = ends[sum(map(shocked, series))]
        self.static = self._by_region(self._statics)[mine, :shocked_rows]
        spells = zip(series, likelihood.places, strict=True)
        spell = [s.spells + at.spells.start for s, at in spells if s.name in likelihood.spells]
        self.spell = np.concatenate([np.zeros(0, int), *spell])
        self._outputs = np.array([s.weights for s in series])
        self._periods = [
            Periods(
                s.delay, s.ends, np.broadcast_to(s.lengths, (len(s.ends), unknowns.regions)), at
            )
            for s, at in zip(series, self._rows, strict=True)
        ]
        self._sensitivities = Sensitivities(forward, reported.x, totals, sharp)
        self._changed += -self._changed % REGISTER
        self._fill(unknowns.shared)

    @cached_property
    def gram(self) -> tuple[Array, Array]:
        """Of J'J without the pooled rows: each region's local by dense, and shared by shared."""
        local, shared, count = self.local, self.shared, self.static.shape[1]
        rows, whole = self.dense[:, : self.own], np.zeros((self.pooled.shape[1],) * 2)
        by_local, shocks = (
            np.empty((len(rows), local, local + shared)),
            slice(shared, shared + count),
        )
        for own, out in zip(rows, by_local, strict=True):
            square = own.T @ own
            out[:] = square[:local]
            whole[:shared, :shared] += square[local:, local:]
        across = np.matmul(self.static.T[:, None], rows[:, :count, local:].swapaxes(0, 1))[:, 0]
        whole[shocks, :shared], whole[:shared, shocks] = across, across.T
        whole[shocks, shocks] = np.diag(np.sum(self.static**2, axis=0))
        return by_local, self.partition.summed(whole)

    @cached_property
    def of_spells(self) -> tuple[Array, Array]:
        """Of J'J: each lasting error by the dense columns, and by itself."""
        return self.over_spells(self.static, self.dense), self.spell_sums(self.static**2)

    def spell_sums(self, values: Array) -> Array:
        starts = np.flatnonzero(np.diff(self.spell, prepend=-1))
        return np.add.reduceat(values[:, : len(self.spell)], starts, axis=1)

    def over_spells(self, weights: Array, block: Array) -> Array:
        """`spell_sums` of weights (regions, rows) times a block (regions, rows, columns)."""
        (regions, length, width), count = block.shape, len(self.spell)
        starts = np.flatnonzero(np.diff(self.spell, prepend=-1))
        places = (length * np.arange(regions)[:, None] + np.arange(count)).ravel()
        pointers = np.append(count * np.arange(regions)[:, None] + starts, len(places))
        parts = weights[:, :count].ravel(), places, pointers
        matrix = sparse.csr_array(parts, (len(pointers) - 1, regions * length))
        return (matrix @ block.reshape(regions * length, width)).reshape(
            regions, len(starts), width
        )

    def transposed(self, flat: Array) -> Array:
        """J' times a block over the counts."""
        parts, partition = self.reported.likelihood.scattered(flat), self.partition
        rows = np.empty((*self.dense.shape[:2], flat.shape[1]))
        for part, at in zip(parts, self._rows, strict=True):
            rows[:, at] = part.swapaxes(0, 1)[partition.mine if at.start < self.own else 0]
        local = self.dense[:, :, : self.local].swapaxes(1, 2) @ rows
        own, count = rows[:, : self.own], self.static.shape[1]
        shared = np.zeros((self.pooled.shape[1], flat.shape[1]))
        shared[: self.shared] = np.sum(
            self.dense[:, : self.own, self.local :].swapaxes(1, 2) @ own, 0
        )
        shared[self.shared : self.shared + count] = np.einsum(
            "ri,rib->ib", self.static, own[:, :count]
        )
        shared = partition.summed(shared) + self.pooled.T @ rows[0, self.own :]
        gathered = (
            partition.gathered(part) for part in (local, self.over_spells(self.static, rows))
        )
        return np.vstack([shared, *(part.reshape(-1, flat.shape[1]) for part in gathered)])

    def by_series(self, own: Array, pooled: Array) -> list[Array]:
        """From this rank's (regions, own rows), and the pooled rows, to each series' own shape."""
        own = self.partition.gathered(own)
        return [
            own[:, at].T
            if at.start < self.own
            else pooled[at.start - self.own : at.stop - self.own, None]
            for at in self._rows
        ]

    def pull_dense(self, by_dense: Callable[[slice], Array]) -> tuple[Array, Array]:
        """With the rows' weights held, from a derivative by `dense` to those by the totals and x.

        `by_dense` gives it for a chunk of this rank's regions, counted from the first of them.
        """
        mine, days = self.partition.mine, len(self.reported.likelihood.series[0].weekdays)

        def by_changes(chunk: slice) -> Array:
            block = _widened(by_dense(_shifted(chunk, mine)), self._changed)
            found = np.zeros((len(self._periods), len(block), days, self._changed))
            for periods, x in zip(self._periods, found, strict=True):
                periods.spread(chunk, x, self._weights[chunk], block)
            return found

        return self._sensitivities.pull(mine, self._outputs, by_changes, self.partition.comm)

    def pull_weights(
        self, leverage: list[Array], of_static: list[Array], by_means: Array
    ) -> tuple[Array, Array]:
        """The same from the weights, and from `by_means`, with the counts' information held.

        A row's `leverage` is the derivative by its logarithm, and `of_static` that by the logarithm
        of its entries in the parameters, shocks and lasting errors alone.
        """
        reported, by_raw, by_logs = self.reported, [], []
        likelihood = reported.likelihood
        for i, by_m in enumerate(likelihood.scattered(by_means)):
            part, raw = reported.parts[i], reported.parts[i].factors * reported.parts[i].sums
            by_raw.append(by_m * part.slope + np.divide(of_static[i], raw, 0 * raw, where=raw != 0))
            by_raw[-1] += 0.0 if likelihood.series[i].signed else leverage[i] * softening(raw)
            by_logs.append(leverage[i] - of_static[i])
        return reported.pull(by_raw, by_logs)

    @property
    def parameters(self) -> slice:
        """The dense columns of the likelihood's parameters."""
        return slice(self.local + self.reported.likelihood.start, None)

    def _fill(self, all_shared: int) -> None:
        likelihood, x, mine = self.reported.likelihood, self.reported.x, self.partition.mine
        shape = mine.stop - mine.start, self._rows[-1].stop, self.local + self.shared
        self.dense, first = np.empty(shape), self.parameters.start
        for chunk, changes in self._sensitivities.by_region(mine, self._outputs):
            out = self.dense[_shifted(chunk, mine)]
            block = _widened(out, self._changed)
            for periods, daily in zip(self._periods, changes, strict=True):
                periods.sum(chunk, daily, self._weights[chunk], block)
            if block is not out:
                out[..., :first] = block[..., :first]
            out[..., first:] = 0.0
        self.pooled = np.zeros((shape[1] - self.own, all_shared))
        self.pooled[:, : self.shared] = self.dense[:, self.own :, self.local :].sum(axis=0)
        self.pooled = self.partition.summed(self.pooled)
        parts = zip(likelihood.series, likelihood.places, self._rows, self._statics, strict=True)
        for s, (parameters, *_), rows, static in parts:
            columns = mine if s.members is None else slice(None)
            slopes = static.T[columns, :, None] * s.design(x[parameters], columns)
            if s.members is None:
                self.dense[:, rows, self.local :][..., parameters] = slopes
            else:
                self.pooled[rows.start - self.own : rows.stop - self.own, parameters] = slopes[0]

    def _by_region(self, values: list[Array]) -> Array:
        """(regions, rows), with each region's share of a pooled row."""
        pairs = zip(values, self.reported.likelihood.series, strict=True)
        return np.concatenate(
            [v if s.members is None else v * s.members for v, s in pairs]
        ).T.copy()


def _shifted(chunk: slice, mine: slice) -> slice:
    return slice(chunk.start - mine.start, chunk.stop - mine.start)


def _widened(block: Array, width: int) -> Array:
    """The block itself if it has so many columns."""
    spare = width - block.shape[2]
    return (
        np.concatenate([block, np.zeros((*block.shape[:2], spare))], axis=2) if spare > 0 else block
    )
