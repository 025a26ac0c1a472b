"""A fitted model run forward: totals, rates and fields, with their intervals."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.stats import norm

from epivsi._types import Array
from epivsi.models import Model
from epivsi.vsi._estimate import Estimate
from epivsi.vsi.refinement import Unknowns
from epivsi.vsi.solver import Integrator, Points, Scheme, Space, spatial_basis, summed

LEVEL = 0.9
_TAILS = (1 - LEVEL) / 2, (1 + LEVEL) / 2
_SPATIAL_DRAWS = 64  # each costs a sensitivity run
_ZERO = 1e-13


@dataclass(frozen=True)
class Scaling:
    """From day `start`, `rate` is multiplied by 1 + (factor - 1) * `where`, given by region."""

    rate: str
    factor: float
    start: float
    where: Array


@dataclass(frozen=True, eq=False)
class Solution:
    """An estimate on its space. Every method is collective over that space's ranks."""

    model: Model
    space: Space
    estimate: Estimate
    scheme: Scheme

    @cached_property
    def unknowns(self) -> Unknowns:
        return self.estimate.unknowns(self.model, self.space)

    @property
    def days(self) -> int:
        return len(self.estimate.covariates) - 1

    def totals(
        self, series: Array, days: int, scalings: Sequence[Scaling] = ()
    ) -> tuple[Array, Array, Array]:
        """Value, lower and upper bound of `series` @ compartments, (days + 1, regions + 1, series).

        The last region is the sum of the others. The bounds are those of the linearised model.
        """
        nodal = any(np.ptp(scaling.where) for scaling in scalings)
        identity = sparse.eye_array(self._basis.shape[0], format="csr")
        integrator = self._integrator(days, identity if nodal else self._basis)
        x, times = self.estimate.x, integrator.times
        first = self.unknowns.first(x)
        k = self._scaled(self.unknowns.inputs(x, times).__getitem__, times, scalings, nodal)
        value = _with_sum(integrator.totals(first, k)) @ series.T
        draws = self.estimate.deviations
        draws = draws if isinstance(self.space, Points) else draws[:, :_SPATIAL_DRAWS]
        squares = np.zeros_like(value)
        for block in integrator.blocks(draws.shape[1]):
            du, dk = self.unknowns.push(x, times, draws[:, block])
            dk_scaled = self._scaled(dk, times, scalings, nodal).__getitem__
            changes = series @ _with_sum(integrator.tangent(first, k, du, dk_scaled))
            squares += np.einsum("trsb,trsb->trs", changes, changes)
        half = norm.ppf(_TAILS[1]) * np.sqrt(squares / draws.shape[1])
        value = value.clip(0.0)
        return value, (value - half).clip(0.0), value + half

    def rates(self, totals: Array, by_region: bool) -> tuple[list[str], Array]:
        """Names, and (value, lower, upper) x (days + 1, regions, names) of rates and `derived`.

        `totals` are the regions' compartments. The last region is the whole domain, whose rate
        is the mean weighted by the rate's law: the one that gives the same total flow.
        """
        model, estimate = self.model, self.estimate
        names = [*model.coefficients, *model.derived]
        xs = np.column_stack([estimate.x, estimate.x[:, None] + estimate.deviations])
        table = np.empty((3, self.days + 1, totals.shape[1] * by_region + 1, len(names)))
        for day, state in enumerate(totals):
            values = self._values(day, state, xs, by_region)
            for j, name in enumerate(names):
                with np.errstate(divide="ignore", invalid="ignore"):
                    value = model.evaluate(model.parse(model.derived.get(name, name)), values)
                table[:, day, :, j] = _interval(
                    np.broadcast_to(value, (table.shape[2], xs.shape[1]))
                )
        return names, table

    def fields(self) -> Iterator[tuple[float, dict[str, Array]]]:
        """Each day's densities, and rates that vary over space, at the owned nodes."""
        integrator, x = self._integrator(self.days, self._basis), self.estimate.x
        states = integrator.fields(
            self.unknowns.first(x), self.unknowns.inputs(x, integrator.times)
        )
        basis = self._basis[: self.space.owned]
        for day, u in enumerate(states):
            curves = {
                k: self.unknowns.curve(k, x, np.array([day]))[0] for k in self.estimate.fields
            }
            named = dict(zip(self.model.compartments, u, strict=True))
            yield float(day), named | {name: basis @ curve for name, curve in curves.items()}

    @cached_property
    def _basis(self) -> sparse.csr_array:
        return spatial_basis(self.space, self.estimate.covariates.shape[1])

    @cached_property
    def _region_means(self) -> sparse.csr_array:
        """Regions by anchors: the mean of a field over each region."""
        space = self.space
        integrals = space.comm.allreduce(space.observation @ self._basis[: space.owned])
        areas = summed(space.comm, space.observation.sum(axis=1))
        return sparse.csr_array(integrals / areas[:, None])

    def _integrator(self, days: int, basis: sparse.csr_array) -> Integrator:
        steps = self.estimate.steps_per_day
        return Integrator(
            self.model, self.space, days, basis=basis, steps_per_day=steps, scheme=self.scheme
        )

    def _values(self, day: int, state: Array, xs: Array, by_region: bool) -> dict[str, Array]:
        """Every name of the model on that day, as (regions, draws or 1), the whole domain last."""
        model, means = self.model, self._region_means
        regional = dict(zip(model.compartments, state.T[:, :, None], strict=True))
        covariates = (means @ self.estimate.covariates[day]).T[:, :, None]
        regional |= zip(model.covariates, covariates, strict=True)
        for name in model.coefficients:
            bounds = model.parameter(name)
            curve = self.unknowns.curve(name, xs, np.array([day]))[0]
            if name not in self.estimate.selected or self.estimate.selected[name].size:
                curve = curve.clip(bounds.lower, bounds.upper)
            curve[np.abs(curve) < _ZERO] = 0.0
            regional[name] = means @ curve if name in self.estimate.fields else curve
        regional["t"] = np.full((1, 1), float(day))
        weights = dict.fromkeys(regional, (state @ model.population_weights)[:, None])
        best = {name: value[:, :1] for name, value in regional.items()}
        weights |= {term.rate: best[term.compartment] for term in model.transport}
        for flow, law in zip(model.flows, model.laws, strict=True):
            weights[flow.rate] = np.abs(model.evaluate(law, best)) + np.zeros((len(state), 1))
        values = {}
        for name, value in regional.items():
            if name in model.compartments:
                whole = value.sum(axis=0)
            else:
                share = (weights[name] + 1e-30) / (weights[name] + 1e-30).sum()
                whole = value[0] if len(value) == 1 else (share * value).sum(axis=0)
            rows = np.broadcast_to(value, (len(state), value.shape[1]))
            values[name] = np.vstack([rows, whole]) if by_region else whole[None]
        return values

    def _scaled(
        self, source: Callable[[int], Array], times: Array, scalings: Sequence[Scaling], nodal: bool
    ) -> "_Scaled":
        shares = [self._shares(s.where) if nodal else s.where[:1] for s in scalings]
        columns = [self.model.coefficients.index(scaling.rate) for scaling in scalings]

        def at(step: int) -> Array:
            k = source(step)
            k = (
                (self._basis @ k.reshape(len(k), -1)).reshape(-1, *k.shape[1:])
                if nodal
                else k.copy()
            )
            for scaling, share, j in zip(scalings, shares, columns, strict=True):
                if times[step] > scaling.start:
                    k[:, j] = (k[:, j].T * (1 + (scaling.factor - 1) * share)).T
            return k

        return _Scaled(at)

    def _shares(self, where: Array) -> Array:
        """The part of each node's area, ghosts included, that lies in the chosen regions."""
        assert not isinstance(self.space, Points)
        shares = self.space.ghosted()
        shares.array[: self.space.owned] = where @ self.space.observation / self.space.mass
        shares.update()
        return shares.array.copy()


@dataclass(frozen=True)
class _Scaled:
    """k[step], made on demand."""

    at: Callable[[int], Array]

    def __getitem__(self, step: int) -> Array:
        return self.at(step)


def _with_sum(totals: Array) -> Array:
    return np.concatenate([totals, totals.sum(axis=1, keepdims=True)], axis=1)


def _interval(values: Array) -> Array:
    """The first column, and the interval of the others stretched to hold it."""
    draws = np.where(np.isnan(values[:, 1:]), values[:, :1], values[:, 1:])
    lower, upper = np.quantile(draws, _TAILS, axis=1, method="nearest")
    return np.array(
        [values[:, 0], np.minimum(lower, values[:, 0]), np.maximum(upper, values[:, 0])]
    )
