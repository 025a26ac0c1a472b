"""The likelihood of the raw reports."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, Protocol, Self

import numpy as np

from epivsi._types import Array
from epivsi.inference._noise import LogNormal, NegativeBinomial, Noise, Normal, Poisson
from epivsi.inference._processes import Process, rhythm_process, shock_process, spread_process
from epivsi.inference._series import WEEK, Series, softened
from epivsi.models import Parameter

_OFFSETS = ":offsets"
_FRACTION_SD = 1.5  # of the logit of an estimated fraction: a twentyfold error is possible


class Rows(NamedTuple):
    """The likelihood about one point, as half a sum of squares over (regions, rows).

    For some regions, `of_changes` takes changes to `outputs` @ totals, as (outputs, days, regions,
    columns). Row i depends on shock i alone. `roots` are the square roots of the rows' weights.
    """

    outputs: Array
    of_changes: Callable[[Array, slice], Array]
    by_parameters: Callable[[slice], Array]
    by_shocks: Array
    roots: Array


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

    A shock is exp(its unknown - the series' offset); the offset keeps the series' total.
    """

    series: Sequence[Series]
    used: Sequence[Array]
    noises: Sequence[Noise]
    offsets: Mapping[str, float] = field(default_factory=dict)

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
            yield (
                shocks,
                shock_process(s.name, s.ends) if shocked(s) else spread_process(len(s.ends)),
            )

    def means(self, totals: Array, own: Array) -> list[tuple[Array, Array]]:
        """For each series, m and its derivative by the periods' sums."""
        return self._means(self._counted(totals), own)

    def evaluate(self, totals: Array, own: Array) -> tuple[float, Array, Array]:
        x = self._counted(totals)
        value, by_x, by_own = 0.0, np.empty_like(x), np.zeros_like(own)
        for i, (m, slope) in enumerate(self._means(x, own)):
            s, mask, (parameters, shocks) = self.series[i], self.used[i], self.places[i]
            (cost, by_used), by_m = self.noises[i].cost(m[mask]), np.zeros_like(m)
            value, by_m[mask] = value + cost.sum(), by_used
            by_x[i], by_own[parameters] = s.transposed(x[i], own[parameters], by_m * slope)
            by_own[shocks] = np.einsum("ir,ir->i", by_m, m) * shocked(s)
        return float(value), np.tensordot(by_x, self._outputs, (0, 0)), by_own

    def rows(self, totals: Array, own: Array) -> Rows:
        x, count = self._counted(totals), sum(s.size for s in self.series)
        (by_shocks, roots), parts = np.zeros((2, totals.shape[1], self.size - count)), []
        for i, (m, slope) in enumerate(self._means(x, own)):
            s, mask, (parameters, places) = self.series[i], self.used[i], self.places[i]
            root, rows = np.zeros_like(m), self._rows_of(places)
            root[mask] = np.sqrt(self.noises[i].information(m[mask]))
            by_shocks[:, rows], roots[:, rows] = (root * m).T * shocked(s), root.T
            parts.append((s, parameters, rows, (root * slope).T[:, :, None]))

        def of_changes(changes: Array, regions: slice) -> Array:
            block = np.empty((*roots[regions].shape, changes.shape[-1]))
            for (s, parameters, rows, weight), dx in zip(parts, changes, strict=True):
                sums = s.summed(dx, own[parameters], regions).swapaxes(0, 1)
                np.multiply(weight[regions], sums, out=block[:, rows])
            return block

        def by_parameters(regions: slice) -> Array:
            block = np.zeros((*roots[regions].shape, count))
            for (s, parameters, rows, weight), counted in zip(parts, x, strict=True):
                slopes = s.by_parameters(counted[:, regions], own[parameters], regions)
                block[:, rows, parameters] = weight[regions] * slopes.swapaxes(0, 1)
            return block

        return Rows(self._outputs, of_changes, by_parameters, by_shocks, roots)

    def recalibrated(self, totals: Array, own: Array, leverage: Array) -> Self:
        noises, offsets = [], {}
        for i, (m, _) in enumerate(self.means(totals, own)):
            mask, pull = self.used[i], leverage[:, self._rows_of(self.places[i][1])].T
            noises.append(self.noises[i].recalibrated(m[mask], pull[mask]))
            shocks = own[self.places[i][1]] * shocked(self.series[i])
            # By counts: a vast shock on a day that was due almost none must not lift all others.
            due = np.sum(m * mask, axis=1) + np.finfo(float).tiny
            offsets[self.series[i].name] = -float(np.log(np.average(np.exp(-shocks), weights=due)))
        return replace(self, noises=noises, offsets=offsets)

    @cached_property
    def _outputs(self) -> Array:
        return np.array([s.weights for s in self.series])

    def _counted(self, totals: Array) -> Array:
        """Each series' x, (series, days, regions)."""
        return np.tensordot(self._outputs, totals, (1, 2))

    def _means(self, x: Array, own: Array) -> list[tuple[Array, Array]]:
        found = []
        for s, counted, (parameters, shocks) in zip(self.series, x, self.places, strict=True):
            m, slope = softened(s.summed(counted, own[parameters]))
            factor = np.exp(own[shocks] * shocked(s) - self.offsets.get(s.name, 0.0))[:, None]
            found.append((factor * m, factor * slope))
        return found

    def _rows_of(self, shocks: Array) -> slice:
        first = shocks[0] - sum(s.size for s in self.series)
        return slice(first, first + len(shocks))


def shocked(series: Series) -> bool:
    """Whether the series' law allows for shocks."""
    observation = series.observation
    return observation.noise in (None, "negative-binomial") and observation.kind == "flow"


def _noise(series: Series, y: Array) -> Noise:
    if series.observation.noise == "least-squares":
        return Normal(y, 1.0 + 0.1 * float(y.std()))
    return Poisson(y) if series.observation.noise == "poisson" else NegativeBinomial(y)
