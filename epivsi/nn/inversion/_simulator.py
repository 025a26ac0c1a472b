"""Trained networks behind `Fit.simulate`, and their file."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from epivsi._parallel import on_root
from epivsi._types import Array
from epivsi.errors import InputError
from epivsi.models import SIRD, Model
from epivsi.nn._files import check_version, read_arrays, reading
from epivsi.nn._tables import TAILS, band_table
from epivsi.nn.inversion._series import Series
from epivsi.results import Change

_FILE = "networks.npz"
_FORMAT_VERSION = 1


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
        from epivsi.nn.inversion._designs import DESIGNS
        from epivsi.nn.inversion._paths import paths

        found = [
            bands(series.compartments(paths(DESIGNS[self.preset], series, own, self.seed, days)[0]))
            for series, own in zip(self.series, self.weights, strict=True)
        ]
        return self.table("compartment", SIRD.compartments, found)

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
            **{name: [vars(s)[name] for s in self.series] for name in vars(self.series[0])},
            **{f"weights.{name}": [w[name] for w in self.weights] for name in self.weights[0]},
        }
        on_root(lambda: np.savez_compressed(folder / _FILE, allow_pickle=False, **arrays))


def load_simulator(folder: Path, model: Model | None = None) -> NetworkSimulator:
    """The networks that a saved fit holds. They need no `model`."""
    path = folder / _FILE
    with reading(path, "Restore it, or fit again."):
        stored = read_arrays(path)
        check_version(path, stored["format_version"], _FORMAT_VERSION)
        series = zip(stored["states"], stored["population"], stored["dispersion"], strict=True)
        layers = {k.removeprefix("weights."): a for k, a in stored.items() if "weights." in k}
        return NetworkSimulator(
            pd.Timestamp(stored["start"].item()),
            stored["regions"].tolist(),
            [Series(*parts) for parts in series],
            [dict(zip(layers, own, strict=True)) for own in zip(*layers.values(), strict=True)],
            stored["preset"].item(),
            int(stored["seed"]),
        )


def bands(draws: Array) -> Array:
    """The median and the central interval over the first axis; one draw has no interval."""
    levels = np.quantile(draws, [0.5, *TAILS], axis=0)
    if len(draws) == 1:
        levels[1:] = np.nan
    return levels
