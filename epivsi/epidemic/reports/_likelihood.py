"""The likelihood of the raw reports."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, Protocol, Self

import numpy as np
from scipy import sparse

from epivsi._types import Array
from epivsi.epidemic.reports._series import WEEK, Series, softened
from epivsi.inference._noise import (
    LogNormal,
    NegativeBinomial,
    Noise,
    Normal,
    Poisson,
    independent_share,
)
from epivsi.inference._processes import Process, rhythm_process, shock_process, spread_process
from epivsi.models import Parameter
from epivsi.solver import sum_over_periods

_OFFSETS = ":offsets"
_RARE = 0.05  # the share of shocks, on either side, that are taken for backlogs or holidays
_FAINT = 0.1  # persons, below which a mean's logarithm no longer matters
_FRACTION_SD = 1.5  # of the logit of an estimated fraction: a twentyfold error is possible


class Rows(NamedTuple):
    """The likelihood about one point, as half a sum of squares over (regions, rows).

    Attributes:
        of_changes: For some regions, it takes changes to `outputs` @ totals, which are (outputs,
            days, regions, columns), to the rows' changes.
        by_own: For some regions, the derivatives by the parameters; and by the shocks, with the
            regions' rows one after another.
        roots: The square roots of the rows' weights.
        since: The rows' whole change on the way to other totals and own unknowns.
        transposed: From a derivative by the rows to those by the totals and the own unknowns.
        swells: Shocks by patterns, which are as smooth as a region's effects.
    """

    outputs: Array
    of_changes: Callable[[Array, slice], Array]
    by_own: Callable[[slice], tuple[Array, sparse.csr_array]]
    roots: Array
    since: Callable[[Array, Array], Array]
    transposed: Callable[[Array], tuple[Array, Array]]
    swells: sparse.csr_array | None = None


class _Means(NamedTuple):
    """A series' factors and reports by day; m by period, and its slope by the periods' sums."""

    factors: Array
    daily: Array
    m: Array
    slope: Array


class Likelihood(Protocol):
    """Its own unknowns are `size` in all: some parameters, and then any shocks."""

    @property
    def size(self) -> int: ...

    @property
    def count(self) -> float:
        """The number of independent counts."""

    @property
    def noise_parameters(self) -> dict[str, dict[str, float]]: ...

    def processes(self) -> Iterator[tuple[Array, Process]]:
        """The priors of its own unknowns, each with their places."""

    def evaluate(self, totals: Array, own: Array) -> tuple[float, Array, Array]:
        """The negative log likelihood, and its derivatives by `totals` and by `own`."""

    def rows(self, totals: Array, own: Array) -> Rows: ...

    def recalibrated(self, totals: Array, own: Array, leverage: Array) -> Self: ...

    def with_noise(self, parameters: Mapping[str, Mapping[str, float]]) -> Self: ...


@dataclass(frozen=True, eq=False)
class ReportLikelihood:
    """Each of `series` has its noise law, on the counts that are `used`.

    A shock is exp(its unknown - the series' offset). A count's log likelihood
    is multiplied by its series' worth, which is 1 unless `discounted`.
    """

    series: Sequence[Series]
    used: Sequence[Array]
    noises: Sequence[Noise]
    offsets: Mapping[str, float] = field(default_factory=dict)
    worths: Mapping[str, float] = field(default_factory=dict)

    @classmethod
    def of(cls, series: Sequence[Series], held_out: Array | None = None) -> "ReportLikelihood":
        """`held_out` marks the model's (days, regions) whose reports the fit must not see."""
        # A negative count corrects earlier ones, and says nothing of its own period.
        used = [s.counts >= 0 for s in series]
        if held_out is not None:
            used = [mask & ~held_out[s.ends] for s, mask in zip(series, used, strict=True)]
        noises = [_noise(s, s.counts[mask]) for s, mask in zip(series, used, strict=True)]
        return cls(series, used, noises)

    def rough(self) -> "ReportLikelihood":
        """The same reports, compared by their logarithms."""
        pairs = zip(self.series, self.used, strict=True)
        return replace(self, noises=[LogNormal(s.counts[mask]) for s, mask in pairs])

    def discounted(self, totals: Array, own: Array) -> Self:
        """With each count worth less, as far as a region's errors last from one to the next."""
        parts = zip(self.series, self.means(totals, own), self.used, self.noises, strict=True)
        worths = {
            s.name: independent_share(np.where(mask, s.counts, np.nan), m, noise.variance(m))
            for s, m, mask, noise in parts
            if shocked(s) and m.shape[1] > 1
        }
        return replace(self, worths=worths)

    @cached_property
    def size(self) -> int:
        return sum(s.size + len(s.ends) for s in self.series)

    @cached_property
    def count(self) -> float:
        return float(sum(mask.sum() for mask in self.used))

    @property
    def noise_parameters(self) -> dict[str, dict[str, float]]:
        found = {s.name: n.parameters for s, n in zip(self.series, self.noises, strict=True)}
        return found | {_OFFSETS: dict(self.offsets)}

    def with_noise(self, parameters: Mapping[str, Mapping[str, float]]) -> Self:
        pairs: Any = zip(self.series, self.noises, strict=True)
        noises = [replace(noise, **parameters[s.name]) for s, noise in pairs]
        return replace(self, noises=noises, offsets=parameters[_OFFSETS])

    @cached_property
    def places(self) -> list[tuple[Array, Array]]:
        """Where among its own unknowns each series has its parameters, and its shocks."""
        sizes = [s.size for s in self.series] + [len(s.ends) for s in self.series]
        parts = np.split(np.arange(self.size), np.cumsum(sizes)[:-1])
        return list(zip(parts[: len(self.series)], parts[len(self.series) :], strict=True))

    def processes(self) -> Iterator[tuple[Array, Process]]:
        for s, (parameters, shocks) in zip(self.series, self.places, strict=True):
            if s.rhythmic:
                yield parameters[:WEEK], rhythm_process(s.name)
            if isinstance(s.observation.fraction, Parameter):
                yield parameters[-1:], spread_process(1, _FRACTION_SD)
            if shocked(s):
                yield shocks, shock_process(s.name, s.ends, regions=s.counts.shape[1])
            else:
                yield shocks, spread_process(len(s.ends))

    def means(self, totals: Array, own: Array) -> list[Array]:
        """For each series, m as (rows, regions)."""
        return [part.m for part in self._means(totals, own)]

    def evaluate(self, totals: Array, own: Array) -> tuple[float, Array, Array]:
        means, value, by_sums = self._means(totals, own), 0.0, []
        for part, noise, mask, worth in zip(means, *self._laws, strict=True):
            (cost, by_used), by_m = noise.cost(part.m[mask]), np.zeros_like(part.m)
            value, by_m[mask] = value + worth * cost.sum(), worth * by_used
            by_sums.append(by_m * part.slope)
        return float(value), *self._transposed(means, own, by_sums)

    def rows(self, totals: Array, own: Array) -> Rows:
        means, count = self._means(totals, own), sum(s.size for s in self.series)
        roots, weights = np.zeros((2, totals.shape[1], self.size - count))
        spans = [self._rows_of(shocks) for _, shocks in self.places]
        for part, rows, noise, mask, worth in zip(means, spans, *self._laws, strict=True):
            roots[:, rows].T[mask] = np.sqrt(worth * noise.information(part.m[mask]))
            weights[:, rows] = roots[:, rows] * part.slope.T
        here = np.concatenate([part.m for part in means]).T
        delays = [s.delay(part.factors) for s, part in zip(self.series, means, strict=True)]

        def of_changes(changes: Array, regions: slice) -> Array:
            block = np.empty((*roots[regions].shape, changes.shape[-1]))
            for s, delay, rows, dx in zip(self.series, delays, spans, changes, strict=True):
                periods = s.ends, s.lengths[:, regions]
                sum_over_periods(delay, *periods, dx, weights[regions], rows, block)
            return block

        def by_own(regions: slice) -> tuple[Array, sparse.csr_array]:
            weight = weights[regions]
            block, shocks = np.zeros((*weight.shape, count)), []
            for s, part, rows, (places, _) in zip(
                self.series, means, spans, self.places, strict=True
            ):
                daily = part.daily[:, regions]
                slopes = s.by_parameters(daily, own[places], regions).swapaxes(0, 1)
                block[:, rows, places] = weight[:, rows, None] * slopes
                values, (row, region, shock) = s.by_shocks(daily, regions)
                row = region * weight.shape[1] + row + rows.start
                shocks.append((weight.ravel()[row] * values * shocked(s), row, shock + rows.start))
            values, *where = map(np.concatenate, zip(*shocks, strict=True))
            return block, sparse.csr_array((values, where), (weight.size, weight.shape[1]))

        def since(totals: Array, own: Array) -> Array:
            return roots * logarithmic_change(here, np.concatenate(self.means(totals, own)).T)

        def transposed(values: Array) -> tuple[Array, Array]:
            return self._transposed(means, own, [(weights * values)[:, rows].T for rows in spans])

        return Rows(self._outputs, of_changes, by_own, roots, since, transposed, self._swells)

    def recalibrated(self, totals: Array, own: Array, leverage: Array) -> Self:
        noises, offsets = [], {}
        for i, m in enumerate(self.means(totals, own)):
            mask, pull = self.used[i], leverage[:, self._rows_of(self.places[i][1])].T
            noises.append(self.noises[i].recalibrated(m[mask], pull[mask]))
            offsets[self.series[i].name] = self._offset(i, totals, own, m)
        return replace(self, noises=noises, offsets=offsets)

    @property
    def _laws(self) -> tuple[Sequence[Noise], Sequence[Array], list[float]]:
        return self.noises, self.used, [self.worths.get(s.name, 1.0) for s in self.series]

    @cached_property
    def _swells(self) -> sparse.csr_array:
        return sparse.block_diag([s.swells() for s in self.series], format="csr")

    @cached_property
    def _outputs(self) -> Array:
        return np.array([s.weights for s in self.series])

    def _means(self, totals: Array, own: Array) -> list[_Means]:
        found, counted = [], np.tensordot(self._outputs, totals, (1, 2))
        for s, x, (parameters, shocks) in zip(self.series, counted, self.places, strict=True):
            log_shocks = own[shocks] * shocked(s) - self.offsets.get(s.name, 0.0)
            daily = s.daily(x, factors := s.factors(own[parameters], log_shocks))
            found.append(_Means(factors, daily, *softened(s.summed(daily))))
        return found

    def _offset(self, i: int, totals: Array, own: Array, m: Array) -> float:
        """The one under which the factors add nothing to a series' total, but for the usual shock.

        So a backlog's cases count, while a series that is too high throughout stays an error.
        """
        s, mask, (parameters, shocks) = self.series[i], self.used[i], self.places[i]
        due = np.sum(s.expected(totals, own[parameters]) * mask, axis=1)
        if not due.any():
            return 0.0
        usual = own[shocks].clip(*np.quantile(own[shocks], [_RARE, 1 - _RARE])) * shocked(s)
        excess = np.log(m[mask].sum() / due.sum()) - np.average(usual, weights=due)
        return self.offsets.get(s.name, 0.0) + float(excess)

    def _transposed(
        self, means: list[_Means], own: Array, by_sums: list[Array]
    ) -> tuple[Array, Array]:
        by_x, by_own = np.empty((len(means), *means[0].daily.shape)), np.zeros_like(own)
        for i, (s, (parameters, shocks)) in enumerate(zip(self.series, self.places, strict=True)):
            by_x[i], by_own[parameters], by_shocks = s.transposed(
                means[i].daily, means[i].factors, own[parameters], by_sums[i]
            )
            by_own[shocks] = by_shocks * shocked(s)
        return np.tensordot(by_x, self._outputs, (0, 0)), by_own

    def _rows_of(self, shocks: Array) -> slice:
        first = shocks[0] - sum(s.size for s in self.series)
        return slice(first, first + len(shocks))


def logarithmic_change(before: Array, after: Array) -> Array:
    """after - before to first order, on the scale where counts are nearly linear in log rates."""
    return (before + _FAINT) * np.log((after + _FAINT) / (before + _FAINT))


def shocked(series: Series) -> bool:
    """Whether the series' law allows for shocks."""
    observation = series.observation
    return observation.noise in (None, "negative-binomial") and observation.kind == "flow"


def _noise(series: Series, y: Array) -> Noise:
    if series.observation.noise == "least-squares":
        return Normal(y, 1.0 + 0.1 * float(y.std()))
    return Poisson(y) if series.observation.noise == "poisson" else NegativeBinomial(y)
