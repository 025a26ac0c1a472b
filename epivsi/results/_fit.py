"""The result of a fit."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field
from datetime import date
from functools import cached_property
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol

import pandas as pd

from epivsi._parallel import on_root
from epivsi.errors import InputError
from epivsi.models import Model
from epivsi.results._errors import error_table
from epivsi.results._folder import output_folder
from epivsi.results._tables import read_summary, read_table, write_summary, write_table

if TYPE_CHECKING:
    from geopandas import GeoDataFrame
    from matplotlib.figure import Figure

# A stored result names its simulator by one of these keys, never by an import path.
_LOADERS = {
    "equations": ("epivsi.vsi", "load_simulator"),
    "ude": ("epivsi.nn.ude", "load_simulator"),
    "network": ("epivsi.nn.inversion", "load_simulator"),
}
_KEYS = ["date", "region", "compartment"]


@dataclass(frozen=True)
class Change:
    """A scenario: `rate` is multiplied by `factor` from `start` on, in `regions` or everywhere."""

    rate: str
    factor: float
    _: KW_ONLY
    start: date | str | None = None
    regions: Sequence[str] | None = None

    def resolve(
        self, rates: Sequence[str], regions: Sequence[str], first_day: pd.Timestamp
    ) -> tuple[int, list[bool]]:
        """For a simulator: the day it starts, from `first_day`, and which of `regions` it is in."""
        if self.rate not in rates:
            raise InputError(f"There is no rate {self.rate!r}. Use one of {', '.join(rates)}.")
        if not 0 <= self.factor < float("inf"):
            raise InputError(f"A rate's factor must be 0 or more, not {self.factor}.")
        named = "all" if self.regions is None else self.regions
        chosen = {named} if isinstance(named, str) else set(named)
        if unknown := chosen - {*regions, "all"}:
            raise InputError(f"There is no region {min(unknown)!r}. Use ids like {regions[-1]!r}.")
        try:
            day = (pd.Timestamp(self.start or first_day) - first_day).days
        except ValueError:
            raise InputError(f"Cannot read the date {self.start!r}. Write 2020-05-01.") from None
        return day, [bool(chosen & {region, "all"}) for region in regions]


class Simulator(Protocol):
    """A fitted model that can run forward. `kind` is its key in `_LOADERS`."""

    kind: str

    def simulate(self, days: int, changes: Sequence[Change]) -> pd.DataFrame:
        """`date, region, compartment, value, lower, upper`, to `days` past the window's end."""

    def save(self, folder: Path) -> None:
        """Collective: write the files that `load_simulator(folder)` needs."""


@dataclass(eq=False, repr=False)
class Fit:
    """What every method returns.

    Attributes:
        rates: `date, region, rate, value, lower, upper`; the region `all` is the whole domain.
        fitted: `date, region, compartment, observed, fitted, lower, upper`, in persons.
        summary: The contents of summary.json; it has at least `method`, `equations`,
            `active_rates` and `converged`.
        boundaries: The regions' polygons, in kilometres, if the fit had any.
    """

    rates: pd.DataFrame
    fitted: pd.DataFrame
    summary: dict[str, Any]
    _simulator: Simulator | None = None
    boundaries: "GeoDataFrame | None" = None
    _source: tuple[Any, ...] = field(default=(), init=False)

    @property
    def equations(self) -> list[str]:
        return list(self.summary["equations"])

    @property
    def active_rates(self) -> list[str]:
        return list(self.summary["active_rates"])

    @property
    def converged(self) -> bool:
        return bool(self.summary["converged"])

    @cached_property
    def errors(self) -> pd.DataFrame:
        """`total_rmse_over_range` and `region_error` for each compartment, as fractions."""
        return error_table(self.fitted)

    def simulate(self, days: int = 0, changes: Change | Sequence[Change] = ()) -> pd.DataFrame:
        """Run the model from the window's start to `days` past its end, under `changes`.

        Returns `date, region, compartment, value, lower, upper`.
        """
        if days < 0:
            raise InputError(f"days counts from the window's end, so it cannot be {days}.")
        changes = [changes] if isinstance(changes, Change) else list(changes)
        return self._runnable().simulate(days, changes)

    def plot(self, kind: str = "fit", region: str = "all", *, name: str | None = None) -> "Figure":
        """One of the report's figures: "fit", "rates", "path", "maps" or "rate_maps".

        `region`, an id or a name, is for the first two. `name` is the series or rate to map.
        """
        from epivsi.report import plot_fit

        return plot_fit(self, kind, region, name)

    def save(self, folder: Path | str, *, overwrite: bool = False) -> None:
        """Collective: write the output folder, report included."""
        simulator = self._runnable()
        with output_folder(folder, overwrite) as scratch:
            simulator.save(scratch)
            on_root(lambda: self._write_tables(scratch, simulator.kind))

    @classmethod
    def load(cls, folder: Path | str, *, model: Model | None = None) -> "Fit":
        """Open a saved result. Its solver is loaded only when `simulate` or `save` needs it.

        A model with a `WeakTerm` holds code, which is never stored: pass it again as `model`.
        """
        folder = Path(folder)
        summary = read_summary(folder)
        if summary.get("simulator") not in _LOADERS:
            raise InputError(f"{folder} holds no fit. Name a folder that `epivsi fit` made.")
        fitted = read_table(folder / "fitted.csv")
        fitted = fitted.merge(read_table(folder / "fitted_intervals.csv"), on=_KEYS, how="left")
        fit = cls(read_table(folder / "rates.csv"), fitted, summary)
        if (folder / "regions.parquet").exists():
            import geopandas

            fit.boundaries = geopandas.read_parquet(folder / "regions.parquet")
        fit._source = (folder.resolve(), *filter(None, [model]))
        return fit

    def __repr__(self) -> str:
        from epivsi.report import describe_fit

        return describe_fit(self)

    def _repr_html_(self) -> str:
        from epivsi.report import fit_brief

        return fit_brief(self).fragment()

    def _runnable(self) -> Simulator:
        if self._simulator is None:
            module, loader = _LOADERS[self.summary["simulator"]]
            self._simulator = getattr(import_module(module), loader)(*self._source)
        return self._simulator

    def _write_tables(self, folder: Path, simulator: str) -> None:
        from epivsi.report import fit_page

        write_table(self.rates, folder / "rates.csv")
        write_table(self.fitted[[*_KEYS, "observed", "fitted"]], folder / "fitted.csv")
        write_table(self.fitted[[*_KEYS, "lower", "upper"]], folder / "fitted_intervals.csv")
        if self.boundaries is not None:
            self.boundaries.to_parquet(folder / "regions.parquet")
        errors = self.errors.to_dict(orient="index")
        write_summary({**self.summary, "errors": errors, "simulator": simulator}, folder)
        fit_page(self).write(folder / "report.html")
