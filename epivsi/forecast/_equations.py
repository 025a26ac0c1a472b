"""Forecasts by the declared model: an ODE for the total, then the regions as ODEs or a PDE."""

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from epivsi._types import Array
from epivsi.forecast._mechanism import Mechanism
from epivsi.forecast._posterior import Posterior, posterior
from epivsi.forecast._priors import Outlook, Prior
from epivsi.forecast._runs import MeshRun, Run
from epivsi.forecast._snapshot import Snapshot
from epivsi.forecast._spread import Prediction
from epivsi.forecast._state import Start

if TYPE_CHECKING:
    from epivsi.meshes import RegionMesh

_MIXING = (0.0005, 0.002, 0.008)  # the diffusivities tried after 0, in median region areas a day
# Calmer and wilder priors than the usual, each with the -2 log evidence that it must gain.
_TOTAL_TEMPERS = {0.35: 4.0, 2.0: 9.0}
_REGION_TEMPERS = {0.35: 4.0}
_FEW = 10.0  # counts, below which the total's ups and downs say nothing of a region's


class Equations:
    """The model fitted to one snapshot. Each stage starts from the one before it."""

    def __init__(
        self, snapshot: Snapshot, mechanism: Mechanism, start: Start, outlook: Outlook
    ) -> None:
        self._snapshot, self._mechanism, self._outlook = snapshot, mechanism, outlook
        self._regional_start = start.at(slice(-1))
        self._run = Run(snapshot, mechanism, start.at(slice(-1, None)))
        observed = snapshot.recent.transpose(2, 0, 1)
        zero = np.zeros((1, 1 + 2 * len(self._run.knots)))
        self._total = _likeliest(self._run, outlook.total, zero, observed[-1:], _TOTAL_TEMPERS)
        self._mean = np.tile(self._total.theta, (len(observed) - 1, 1))
        self._mean[:, 0] = 0.0
        # A holiday lowers every region's reports alike, and the total has already allowed for it.
        expected = self._total.counts[..., : snapshot.window]
        self._observed = observed[:-1] * (expected + _FEW) / (observed[-1:] + _FEW)

    def ode(self) -> Prediction:
        if not len(self._mean):
            return self._prediction(self._total.counts, self._total_variance, [self._total])
        return self._with_regions(*self._regions)

    def pde(self, mesh: "RegionMesh") -> Prediction:
        """The diffusivity rises through a few values for as long as the evidence does."""
        if not len(self._mean):
            return self.ode()
        run = MeshRun(self._snapshot, self._mechanism, self._regional_start, mesh)
        area = float(mesh.boundaries.frame.area.median())
        best, chosen = self._refined(run, self._regions[1].theta), 0.0
        for mixing in _MIXING if run.moving else ():
            run.diffusivity = mixing * area
            trial = self._refined(run, best.theta)
            if trial.cost.sum() >= best.cost.sum():
                break
            best, chosen = trial, run.diffusivity
        run.diffusivity = chosen
        prediction = self._with_regions(run, best)
        prediction.median[..., -1] = prediction.median[..., :-1].sum(axis=-1)
        diffusivities = {"diffusivities": dict.fromkeys(run.moving, chosen)}
        return replace(prediction, findings=prediction.findings | diffusivities)

    @cached_property
    def _regions(self) -> tuple[Run, Posterior]:
        run = Run(self._snapshot, self._mechanism, self._regional_start)
        return run, _likeliest(
            run, self._outlook.region, self._mean, self._observed, _REGION_TEMPERS
        )

    @property
    def _total_variance(self) -> Array:
        return self._total.variance + self._noise(self._total.prior.noise)

    def _noise(self, relative: tuple[float, float]) -> Array:
        return np.square(relative[: len(self._snapshot.targets)])[:, None]

    def _refined(self, run: Run, theta: Array) -> Posterior:
        return posterior(run, self._regions[1].prior, self._mean, self._observed, theta)

    def _with_regions(self, run: Run, regions: Posterior) -> Prediction:
        snapshot, total = self._snapshot, self._total
        persons, now = snapshot.outbreak.population, snapshot.window - 1
        even = total.counts[0, 0, now] * persons / persons.sum()
        excess = np.log((regions.counts[:, 0, now] + 1) / (even + 1)).clip(-1.0, 1.0)
        onset = 1 - np.exp(-(run.knots - 7 * snapshot.window + 3.5).clip(0.0) / run.start.stay)
        theta = regions.theta.copy()
        theta[:, 1 : 1 + len(onset)] -= self._outlook.pull * np.outer(excess, onset)
        own = regions.variance + self._noise(regions.prior.noise)
        counts = np.concatenate([run.counts(theta), total.counts])
        variance = np.concatenate([own + self._total_variance, self._total_variance])
        return self._prediction(counts, variance, [total, regions])

    def _prediction(self, counts: Array, variance: Array, fits: list[Posterior]) -> Prediction:
        snapshot = self._snapshot
        median, spread = (
            values[..., snapshot.window :].transpose(1, 2, 0) for values in (counts, variance**0.5)
        )
        findings = {"converged": all(fit.converged.all() for fit in fits), "rates": self._rates()}
        findings["leaps"] = snapshot.leaps
        return Prediction(median, spread, snapshot.dispersion[:, None, None], findings)

    def _rates(self) -> dict[str, Any]:
        """The total's inferred rates at the end of each week, recent and ahead."""
        mechanism, ends = self._mechanism, self._snapshot.ends
        k = self._run.inputs(self._total.theta)[ends * mechanism.steps_per_day - 1, 0]
        inferred = (*mechanism.infecting, *mechanism.killing)
        first = self._snapshot.outbreak.dates[self._snapshot.first_day]
        return {"date": [f"{first + np.timedelta64(day, 'D'):%Y-%m-%d}" for day in ends]} | {
            name: k[:, mechanism.model.coefficients.index(name)].tolist() for name in inferred
        }


def _likeliest(
    run: Run, prior: Prior, mean: Array, observed: Array, tempers: dict[float, float]
) -> Posterior:
    usual = posterior(run, prior, mean, observed, mean)
    fits = [(usual.cost.sum(), usual)]
    for scale, handicap in tempers.items():
        fit = posterior(run, prior.scaled(scale), mean, observed, usual.theta)
        fits.append((fit.cost.sum() + handicap, fit))
    return min(fits, key=lambda pair: pair[0])[1]
