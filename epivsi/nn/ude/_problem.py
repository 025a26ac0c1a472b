"""What each member of a batch is fitted to."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any, Self

import numpy as np

from epivsi._types import Array
from epivsi.errors import InputError
from epivsi.nn.ude._equations import CLOCK, UDE

_PER_MEMBER = ("start", "targets", "weights", "covariates", "centre", "spread", "clock_stop")


@dataclass(frozen=True, eq=False)
class Problem:
    """Independent fits of one UDE. Every array has a row for each member, or broadcasts to that.

    A member's data loss is the sum of (weights * (H u - targets))^2.

    Args:
        ude: The equations.
        start: u(0), members by compartments. Before day 0, u keeps this value.
        targets: Members by times by observed series, at days 0, `interval`, ...; NaN is missing.
        interval: Days between targets.
        weights: By default those of `range_weights`.
        covariates: Members by days by `ude.covariates`, daily from day 0. They are linear between
            days and keep their end values outside.
        centre: Members by inputs; a network sees (input - centre) / spread.
        spread: See `centre`, and `scaled`, which sets both.
        clock_stop: The day on which the networks' `t` stops; by default that of the last target.
        guesses: First values of coefficients, in place of the model's.
    """

    ude: UDE
    start: Array
    targets: Array
    _: KW_ONLY
    interval: float = 1.0
    weights: Any = None
    covariates: Any = None
    centre: Any = 0.0
    spread: Any = 1.0
    clock_stop: Any = None
    guesses: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        ude = self.ude
        if np.ndim(self.targets) != 3:
            raise InputError("Give the targets as an array of members by times by series.")
        if ude.covariates and self.covariates is None:
            raise InputError(f"The equations need the covariates {', '.join(ude.covariates)}.")
        if self.covariates is not None and np.ndim(self.covariates) < 2:
            raise InputError("Give the covariates as an array of members by days by names.")
        if not self.interval > 0:
            raise InputError(f"The interval is a positive number of days, not {self.interval}.")
        if unknown := set(self.guesses) - set(ude.coefficients):
            raise InputError(f"Guess among {', '.join(ude.coefficients)}, not {min(unknown)!r}.")
        members, times = np.shape(self.targets)[:2]
        covariates = np.zeros((1, 0)) if self.covariates is None else self.covariates
        self._store("start", self.start, members, len(ude.model.compartments))
        self._store("targets", self.targets, members, times, len(ude.observed))
        weights = range_weights(self.targets) if self.weights is None else self.weights
        self._store("weights", weights, *self.targets.shape)
        self._store(
            "covariates", covariates, members, np.shape(covariates)[-2], len(ude.covariates)
        )
        self._store("centre", self.centre, members, len(ude.inputs))
        self._store("spread", self.spread, members, len(ude.inputs))
        stop = self.span if self.clock_stop is None else self.clock_stop
        self._store("clock_stop", stop, members)
        guesses = {name: np.broadcast_to(v, members) for name, v in self.guesses.items()}
        object.__setattr__(self, "guesses", guesses)
        if not (np.isfinite(self.start).all() and np.isfinite(self.covariates).all()):
            raise InputError("The start and the covariates must be finite: fill their gaps.")

    def __len__(self) -> int:
        return len(self.targets)

    @property
    def span(self) -> float:
        return (self.targets.shape[1] - 1) * self.interval

    def take(self, members: Array) -> Self:
        """These members, in this order; repeating an index makes an ensemble of it."""
        guesses = {name: values[members] for name, values in self.guesses.items()}
        arrays = {name: getattr(self, name)[members] for name in _PER_MEMBER}
        return replace(self, guesses=guesses, **arrays)

    def scaled(self, states: Array, *, centred: bool = True) -> Self:
        """A copy whose inputs span [-1, 1] along `states`, a rough u at the targets' times.

        If not `centred`, each input is only divided by its range.
        """
        inputs = self.inputs_along(states)
        inputs[~np.isfinite(inputs) | np.isnan(self.targets).all(-1, keepdims=True)] = np.nan
        low, high = np.fmin.reduce(inputs, 1), np.fmax.reduce(inputs, 1)
        size = np.nan_to_num(np.fmax(-low, high))
        spread = np.where(high - low > 1e-9 * size, high - low, np.where(size > 0, size, 1.0))
        if centred:
            return replace(self, centre=np.nan_to_num(low + high) / 2, spread=spread / 2)
        return replace(self, centre=0.0, spread=spread)

    def inputs_along(self, states: Array) -> Array:
        """The networks' unscaled inputs, if u at the targets' times were `states`."""
        model, days = self.ude.model, np.arange(self.targets.shape[1]) * self.interval
        values = self.known(days)
        values |= dict(zip(model.compartments, np.moveaxis(states, -1, 0), strict=True))
        values["N"] = states @ model.population_weights
        for symbol, (name, delay) in self.ude.state_delays.items():
            values[symbol] = _interpolate(values[name], (days - delay) / self.interval)
        with np.errstate(all="ignore"):
            return self._stack([model.evaluate(x, values) for x in self.ude.inputs], len(days))

    def known(self, days: Array) -> dict[str, Array]:
        """Time and the covariates, delayed ones too, each as members by `days`."""
        columns = dict(zip(self.ude.covariates, np.moveaxis(self.covariates, -1, 0), strict=True))
        values = {name: _interpolate(column, days) for name, column in columns.items()}
        for symbol, (name, delay) in self.ude.delays.items():
            if name in columns:
                values[symbol] = _interpolate(columns[name], days - delay)
        return values | {"t": days[None], CLOCK: np.minimum(days, self.clock_stop[:, None])}

    def forcing(self, days: Array) -> tuple[Array, Array]:
        """The drivers, and the inputs that need no solution; each members by `days` by names."""
        ude, values = self.ude, self.known(days)
        pairs = zip(ude.inputs, ude.coupled, strict=True)
        with np.errstate(all="ignore"):
            inputs = [0.0 if coupled else ude.model.evaluate(x, values) for x, coupled in pairs]
        drivers = [values[name] for name in ude.drivers]
        return self._stack(drivers, len(days)), self._stack(inputs, len(days))

    def _stack(self, columns: list[Any], times: int) -> Array:
        stacked = np.empty((len(self), times, len(columns)))
        for index, column in enumerate(columns):
            stacked[..., index] = column
        return stacked

    def _store(self, name: str, value: Any, *shape: int) -> None:
        try:
            object.__setattr__(self, name, np.broadcast_to(np.asarray(value, float), shape))
        except ValueError:
            raise InputError(f"The {name} must be shaped {shape}, not {np.shape(value)}.") from None


def range_weights(targets: Array, growth: Array | float = 0.0) -> Array:
    """Weights that make the loss the mean over times k of exp(growth k) (error / range)^2.

    The time weights are scaled to sum to 1 over the targets that a series has.
    """
    seen = np.isfinite(targets)
    ranges = np.fmax.reduce(targets, 1) - np.fmin.reduce(targets, 1)
    sizes = np.where(ranges > 0, ranges, np.fmax(np.fmax.reduce(np.abs(targets), 1), 1.0))
    times = seen * np.exp(np.reshape(growth, (-1, 1, 1)) * np.arange(targets.shape[1])[:, None])
    totals = times.sum(1, keepdims=True)
    return np.sqrt(times / np.where(totals > 0, totals, 1.0)) / sizes[:, None]


def _interpolate(rows: Array, positions: Array) -> Array:
    last = rows.shape[1] - 1
    positions = np.clip(positions, 0, last)
    left = positions.astype(int)
    share = positions - left
    return (1 - share) * rows[:, left] + share * rows[:, np.minimum(left + 1, last)]
