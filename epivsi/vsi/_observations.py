"""An outbreak's counts, seen through a model's `observed` declaration."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from epivsi._types import Array
from epivsi.errors import InputError
from epivsi.models import Model, linear_weights
from epivsi.regions import Outbreak

_COLUMNS = ("cases", "deaths", "recovered")


@dataclass(frozen=True, eq=False)
class Observations:
    """Cumulative reports = `reporting` @ compartments, as (days, regions, reports) arrays.

    The compared series are the compartments that the reports and the population determine, and
    then any report that says something more. `used` marks the region-days that a fit may see.
    """

    model: Model
    names: tuple[str, ...]
    reporting: Array
    reports: Array
    smoothed: Array
    population: Array
    covariates: Array
    used: Array

    @classmethod
    def of(cls, outbreak: Outbreak, model: Model) -> "Observations":
        columns = tuple(dict.fromkeys((*_COLUMNS, *outbreak.counts)))
        have = np.array([name in outbreak.counts for name in columns])
        sums = {text: linear_weights(text, columns) for text in model.observed}
        sums = {text: weights for text, weights in sums.items() if weights[have].any()}
        if not sums:
            raise InputError(
                f"The {model.name} model observes none of the counts. "
                'Declare it with, say, observed = {"cases": "I + R"}.'
            )
        if missing := set(model.covariates) - set(outbreak.covariates):
            raise InputError(
                f"The model uses the covariate {min(missing)!r}, which the data lack (they have "
                f"{', '.join(outbreak.covariates) or 'none'}). Give its file with --covariates."
            )
        mixing = np.array(list(sums.values()))[:, have].T
        present = [name for name in columns if name in outbreak.counts]
        shape = len(outbreak.dates), len(outbreak.regions)
        covariates = [outbreak.covariates[name] for name in model.covariates]
        return cls(
            model,
            tuple(sums),
            np.array([linear_weights(model.observed[text], model.compartments) for text in sums]),
            np.stack([outbreak.counts[name] for name in present], axis=-1) @ mixing,
            np.stack([outbreak.smoothed[name] for name in present], axis=-1) @ mixing,
            np.asarray(outbreak.population, dtype=float),
            np.stack(covariates, axis=-1) if covariates else np.zeros((*shape, 0)),
            np.ones(shape, dtype=bool),
        )

    @property
    def days(self) -> int:
        return len(self.reports) - 1

    @cached_property
    def hidden(self) -> list[int]:
        """The compartments that the data do not determine."""
        resolution = np.diag(np.linalg.pinv(self._known) @ self._known)
        return np.flatnonzero(resolution < 1 - 1e-9).tolist()

    @cached_property
    def series(self) -> dict[str, Array]:
        """The compared series, each as weights on the compartments."""
        identity = np.eye(len(self.model.compartments))
        named = zip(self.model.compartments, identity, strict=True)
        series = {name: row for c, (name, row) in enumerate(named) if c not in self.hidden}
        reports = zip(self.names, self.reporting, strict=True)
        return series | {name: row for name, row in reports if row[self.hidden].any()}

    @cached_property
    def comparison(self) -> Array:
        return np.array(list(self.series.values()))

    @cached_property
    def lift(self) -> Array:
        """The compared series by the reports."""
        return (self.comparison @ np.linalg.pinv(self._known))[:, : len(self.names)]

    @cached_property
    def necessary_rates(self) -> list[str]:
        """The rates of flows that alone can explain a compartment's net change, such as deaths."""
        first, last = self.compartments(self.reports[[0, -1]]).sum(axis=1)
        direction = np.sign(last - first) * (np.abs(last - first) > 0.5)
        direction[self.hidden] = 0.0
        explains = self.model.stoichiometry * direction[:, None] > 0
        sole = explains[explains.sum(axis=1) == 1].any(axis=0)
        return [flow.rate for flow, alone in zip(self.model.flows, sole, strict=True) if alone]

    def compared(self, reports: Array) -> Array:
        """The compared series, (days, regions, series), that `reports` imply."""
        return self.compartments(reports) @ self.comparison.T

    def compartments(self, reports: Array) -> Array:
        """The compartments that `reports` imply; the hidden ones are merely consistent."""
        population = np.broadcast_to(self.population[:, None], (*reports.shape[:2], 1))
        known = np.concatenate([reports, population], axis=-1)[..., : len(self._known)]
        return known @ np.linalg.pinv(self._known).round(12).T

    def total(self) -> "Observations":
        """All regions as one; covariates are averaged by population."""
        shares = self.population / self.population.sum()
        return replace(
            self,
            reports=self.reports.sum(axis=1, keepdims=True),
            smoothed=self.smoothed.sum(axis=1, keepdims=True),
            population=self.population.sum(keepdims=True),
            covariates=np.einsum("trz,r->tz", self.covariates, shares)[:, None],
            used=self.used.any(axis=1, keepdims=True),
        )

    @cached_property
    def _known(self) -> Array:
        persons = census_weights(self.model)
        closed = not (persons @ self.model.stoichiometry).any()
        return np.vstack([self.reporting, persons]) if closed else self.reporting


def census_weights(model: Model) -> Array:
    """The compartments that a census counts: all, unless some flow has an end outside."""
    everyone = np.ones(len(model.compartments))
    return model.population_weights if (everyone @ model.stoichiometry).any() else everyone
