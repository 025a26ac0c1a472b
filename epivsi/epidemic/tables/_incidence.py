"""The epidemic curve: raw counts by reporting period, the fit, and where a count should fall."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import nbdtrik

from epivsi._types import Array
from epivsi.epidemic.elimination import Laplace
from epivsi.epidemic.fitting._problem import Problem
from epivsi.epidemic.reports import ReportLikelihood, Series, shocked
from epivsi.epidemic.tables._solution import LEVEL, QUANTILE, with_sum
from epivsi.inference import NegativeBinomial
from epivsi.results import SeriesSummary


@dataclass(frozen=True, eq=False)
class Incidence:
    """The quantity (all series' rows, regions and their sum): the means, without shocks."""

    problem: Problem
    fit: Laplace

    def __call__(self, x: Array, totals: Array) -> Array:
        own, places = self._own(x), self.likelihood.places
        pairs = zip(self.likelihood.series, places, strict=True)
        sums = [s.expected(totals, own[p]) * (s.lengths > 0) for s, (p, _) in pairs]
        return with_sum(np.concatenate(sums))

    @cached_property
    def likelihood(self) -> ReportLikelihood:
        """The fit's own, or for one by least squares, the raw counts' scatter about it."""
        if isinstance(likelihood := self.fit.posterior.likelihood, ReportLikelihood):
            return likelihood
        likelihood, totals = self.problem.likelihood, self.fit.point.totals
        leverage = np.zeros((totals.shape[1], likelihood.size))
        for _ in range(3):
            likelihood = likelihood.recalibrated(totals, np.zeros(likelihood.size), leverage)
        return likelihood

    def table(self, means: Array, sds: Array, regions: list[str]) -> pd.DataFrame:
        """`regions` names those that are listed, of the outbreak's and then `all`."""
        ends, tables = np.cumsum([len(s.ends) for s in self.likelihood.series]), []
        for i, (m, sd) in enumerate(zip(np.split(means, ends), np.split(sds, ends), strict=True)):
            if i < len(ends) and self.likelihood.series[i].name in self.problem.reports:
                tables.append(self._series_table(i, m, sd, regions))
        return pd.concat(tables).sort_values("date", kind="stable").reset_index(drop=True)

    def summaries(self) -> dict[str, SeriesSummary]:
        own, found = self._own(self.fit.point.x), {}
        means = self.likelihood.means(self.fit.point.totals, own)
        for i, s in enumerate(self.likelihood.series):
            parameters, noise, used = (
                own[self.likelihood.places[i][0]],
                self.likelihood.noises[i],
                self.likelihood.used[i],
            )
            y, m, delay = s.counts[used], means[i][used], s.observation.delay
            strays = noise.stray_chances(m) if isinstance(noise, NegativeBinomial) else 0 * m
            found[s.name] = SeriesSummary(
                of=s.observation.of,
                kind=s.observation.kind,
                period=s.period,
                fraction=float(s.fraction(parameters)[0]),
                delay=None if delay is None else [delay.mean, delay.sd],
                weekday=s.rhythm(parameters).tolist() if s.rhythmic else None,
                noise=noise.parameters | {"shock_sd": self._shock_sd(s)},
                counts=len(y),
                total=float(y.sum()),
                fitted_total=float(m.sum()),
                strays=int(np.sum(strays > 0.5)),
                stray_total=float(y[strays > 0.5].sum()),
            )
        return {name: found[name] for name in found if name in self.problem.reports}

    def _own(self, x: Array) -> Array:
        fitted = self.likelihood is self.fit.posterior.likelihood
        return self.fit.posterior.unknowns.own(x) if fitted else np.zeros(self.likelihood.size)

    def _shock_sd(self, series: Series) -> float:
        if not (shocked(series) and self.likelihood is self.fit.posterior.likelihood):
            return 0.0
        shocks = self.likelihood.places[self.likelihood.series.index(series)][1]
        places = self.fit.posterior.unknowns.coefficients + shocks
        precision = self.fit.posterior.prior.shared_precision[np.ix_(places, places)]
        return float(np.sqrt(np.diag(np.linalg.inv(precision)).mean()))

    def _series_table(self, i: int, m: Array, sd: Array, regions: list[str]) -> pd.DataFrame:
        series, noise = self.likelihood.series[i], self.likelihood.noises[i]
        shock = np.exp(self._shock_sd(series) ** 2)
        variance = with_sum(noise.variance(m[:, :-1]) * (series.lengths > 0))
        variance = variance + np.minimum(sd, 3 * m) ** 2 + m**2 * (shock - 1)
        raw = self.problem.reports[series.name].counts
        observed = with_sum(np.nan_to_num(raw))
        given = np.column_stack([~np.isnan(raw), ~np.isnan(raw).all(axis=1)])
        # A day on which nobody reported is expected to show nothing: its cases come with the next.
        columns = {name: np.zeros(observed.shape) for name in ("fitted", "lower", "upper")}
        inside = series.ends >= self.problem.lead
        rows, band = series.ends[inside] - self.problem.lead, _band(series, m, variance)
        for name, values in zip(columns, (m, *band), strict=True):
            columns[name][rows] = values[inside]
        # A period that began before the model's first day has no fitted value.
        early = np.zeros(observed.shape, bool)
        early[:, :-1] = given[:, :-1] & (raw != 0) & (columns["fitted"][:, :-1] == 0)
        early[:, -1] = early[:, :-1].any(axis=1)
        day, region = np.nonzero(given[:, -len(regions) :])
        pick = day, region + given.shape[1] - len(regions)
        return pd.DataFrame(
            {
                "date": self.problem.outbreak.dates[day],
                "region": np.array(regions, dtype=object)[region],
                "series": series.name,
                "observed": observed[pick],
                **{name: np.where(early, np.nan, values)[pick] for name, values in columns.items()},
            }
        )


def _band(series: Series, m: Array, variance: Array) -> tuple[Array, Array]:
    """Of the negative binomial with this mean and variance, or for least squares, the normal."""
    if series.observation.noise == "least-squares":
        half = QUANTILE * np.sqrt(variance)
        return (m - half).clip(0.0), m + half
    m = m.clip(1e-9)
    size = m**2 / (variance - m).clip(1e-6 * m**2)
    p, levels = size / (size + m), ((1 - LEVEL) / 2, (1 + LEVEL) / 2)
    lower, upper = (np.where(p**size >= q, 0.0, np.ceil(nbdtrik(q, size, p))) for q in levels)
    return lower, upper
