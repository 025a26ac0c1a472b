"""Trained networks behind `Fit.simulate`, and their file."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd
from pydantic import Field

from epivsi._parallel import on_root
from epivsi._stored import MOST_DAYS, Arrays, Day, Stored, read_arrays, reading
from epivsi._types import Array
from epivsi.errors import InputError
from epivsi.models import SIRD, Model, model_from_table, model_to_table
from epivsi.nn._tables import TAILS, band_table
from epivsi.nn.inversion._declared import Inverse
from epivsi.nn.inversion._series import Series
from epivsi.nn.inversion._widths import widths
from epivsi.results import Change

_FILE = "networks.npz"
_FORMAT_VERSION = 2
_OF_SERIES = ("states", "population", "dispersion", "covariates")
_FEWEST_DAYS = 8  # Carrying rates on compares them a week apart.


class _Labels(Stored):
    start: Day
    preset: Literal["default", "paper"]
    seed: int = Field(ge=0)


@dataclass(eq=False)
class NetworkSimulator:
    """A network's `weights` and the `series` it learnt, for each of `regions`."""

    first_day: pd.Timestamp
    regions: list[str]
    series: list[Series]
    weights: list[dict[str, Array]]
    preset: str
    seed: int
    kind: str = "network"

    def simulate(self, days: int, changes: Sequence[Change]) -> pd.DataFrame:
        if changes:
            raise InputError("A network has no mechanisms to change. Fit equations for scenarios.")
        from epivsi.nn.inversion._designs import design_of
        from epivsi.nn.inversion._paths import paths

        inverse = self.series[0].inverse
        design = design_of(self.preset, inverse)
        found = [
            bands(series.compartments(paths(design, series, own, self.seed, days)[0]))
            for series, own in zip(self.series, self.weights, strict=True)
        ]
        return self.table("compartment", inverse.model.compartments, found)

    def table(self, key: str, names: Sequence[str], found: list[Array]) -> pd.DataFrame:
        """Each region's `bands` as `date, region, <key>, value, lower, upper`."""
        return band_table(self.first_day, self.regions, key, names, np.stack(found, axis=2))

    def save(self, folder: Path) -> None:
        arrays = {
            "format_version": _FORMAT_VERSION,
            "start": self.first_day.date().isoformat(),
            "regions": self.regions,
            "preset": self.preset,
            "seed": str(self.seed),
            "model": json.dumps(model_to_table(self.series[0].inverse.model)),
            **{name: [vars(s)[name] for s in self.series] for name in _OF_SERIES},
            **{f"weights.{name}": [w[name] for w in self.weights] for name in self.weights[0]},
        }
        on_root(lambda: np.savez_compressed(folder / _FILE, allow_pickle=False, **arrays))


def load_simulator(folder: Path, model: Model | None = None) -> NetworkSimulator:
    """The networks that a saved fit holds. They need no `model`; version 1 had SIRD alone."""
    stored = read_arrays(folder / _FILE, newest=_FORMAT_VERSION)
    with reading(stored.path):
        texts = {name: stored.scalar(name, "text") for name in _Labels.model_fields}
        labels, inverse = _Labels.model_validate_strings(texts), Inverse(SIRD)
        if declared := stored.scalar("format_version", "integer") > 1:
            table = json.loads(stored.scalar("model", "text"))
            inverse = Inverse(model_from_table(table, str(stored.path)))
    regions = stored.take("regions", [None], "text").tolist()
    states = stored.take("states", (len(regions), None, len(inverse.flows)))
    if not (regions and _FEWEST_DAYS <= states.shape[1] <= MOST_DAYS and np.all(states >= 0)):
        raise stored.damaged("states", f"is not persons on {_FEWEST_DAYS} to {MOST_DAYS} days")
    population = _positive(stored, "population", [len(regions)])
    dispersion = _positive(stored, "dispersion", (len(regions), len(inverse.flows)))
    shape = (*states.shape[:2], len(inverse.model.covariates))
    covariates = stored.take("covariates", shape) if declared else np.zeros(shape)
    layers = _layers(stored, len(regions), widths(labels.preset, len(inverse.flows)))
    return NetworkSimulator(
        pd.Timestamp(labels.start),
        regions,
        [
            Series(inverse, *own)
            for own in zip(states, population, dispersion, covariates, strict=True)
        ],
        [dict(zip(layers, own, strict=True)) for own in zip(*layers.values(), strict=True)],
        labels.preset,
        labels.seed,
    )


def _positive(stored: Arrays, name: str, shape: Sequence[int]) -> Array:
    if np.any((values := stored.take(name, shape)) <= 0):
        raise stored.damaged(name, "holds a value that is not positive")
    return values


def _layers(stored: Arrays, regions: int, sizes: Sequence[int]) -> dict[str, Array]:
    """Each layer's weights for all regions. A Bayesian network's have spreads."""
    layers = {}
    for i, (before, after) in enumerate(pairwise(sizes)):
        shapes = {f"kernel{i}": (regions, before, after), f"bias{i}": (regions, after)}
        if any(name.startswith("weights.spread") for name in stored.unchecked):
            shapes[f"spread{i}"] = (regions, before, after)
        for name, shape in shapes.items():
            layers[name] = stored.take(f"weights.{name}", shape, finite=False).astype(np.float32)
    return layers


def bands(draws: Array) -> Array:
    """The median and the central interval over the first axis; one draw has no interval."""
    levels = np.quantile(draws, [0.5, *TAILS], axis=0)
    if len(draws) == 1:
        levels[1:] = np.nan
    return levels
