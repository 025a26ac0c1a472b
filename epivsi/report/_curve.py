"""The epidemic curve: one series' counts by reporting period, and the fit."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from epivsi._types import Array
from epivsi.report._glossary import Glossary
from epivsi.report._series import counts_of, main_series
from epivsi.report._wording import Time, day, number
from epivsi.results import Fit, day_numbers

WEEK = 7
_MONTH = range(28, 32)
_VALUES = ["observed", "fitted", "lower", "upper"]


@dataclass(frozen=True, eq=False)
class Curve:
    """`rows` are `date, observed, fitted, lower, upper`, in order of time.

    A `prevalence` counts those in some state, and not new events. A curve that is not `raw` was
    taken from repaired and smoothed totals, and has no band. `delay` is the mean, in days.
    """

    name: str
    noun: str
    rows: pd.DataFrame
    prevalence: bool = False
    raw: bool = True
    delay: float = 0.0

    @cached_property
    def days(self) -> Array:
        return day_numbers(self.rows["date"])

    @cached_property
    def spacing(self) -> int:
        """The usual number of days from one row to the next."""
        return max(round(np.median(np.diff(self.days))), 1) if len(self.days) > 1 else 1

    @property
    def averaged(self) -> bool:
        """Whether `level` is a week's mean, which a weekday rhythm does not move."""
        return self.raw and self.spacing < WEEK and not self.prevalence

    @property
    def unit(self) -> str:
        """Of one row, as in "a week"."""
        if self.prevalence:
            return ""
        named = {1: "a day", WEEK: "a week", **dict.fromkeys(_MONTH, "a month")}
        return named.get(self.spacing, f"in {self.spacing} days")

    @cached_property
    def level(self) -> pd.DataFrame:
        """`observed` and `fitted` as a reader sees their course, and `usual`: within the band."""
        rows = self.rows
        table = rows[["observed", "fitted"]].assign(
            usual=rows["observed"].clip(rows["lower"], rows["upper"])
        )
        table = table.div(self._periods, axis=0).interpolate(limit_direction="both")
        window = min(round(WEEK / self.spacing), len(table)) if self.averaged else 1
        return table.rolling(window, center=True).mean().bfill().ffill().fillna(0.0).clip(lower=0.0)

    @cached_property
    def corrected(self) -> Array:
        """Which rows of the last `level` are negative: they take back cases of earlier weeks."""
        last_week = np.arange(len(self.rows)) >= len(self.rows) - round(WEEK / self.spacing)
        return self.averaged & last_week & (self.rows["observed"].to_numpy() < 0)

    @property
    def last_level(self) -> float:
        """Where `level` ends without the `corrected` rows, which the fit leaves out too."""
        rows = self.rows.assign(observed=self.rows["observed"].mask(self.corrected))
        return float(replace(self, rows=rows).level["observed"].iloc[-1])

    def amount(self, value: float) -> str:
        """As in "1,290 a day"."""
        return f"{number(round(value, 1), 2)} {self.unit}".strip()

    def when(self, date: Time) -> str:
        """Of a row's `level`, as in "in the week to 3 March 2007"."""
        if self.prevalence or self.spacing < WEEK:
            return f"{'on' if self.prevalence else 'around'} {day(date)}"
        period = self.unit.removeprefix("a ").removeprefix("in ")
        return f"in the {period} to {day(date)}"

    @property
    def _periods(self) -> Array:
        """How many usual periods each row spans.

        After a gap, a rise in a total covers the whole gap, but a new count covers its own period
        alone. The fitted value, set against its neighbours', tells which this is.
        """
        gaps = np.diff(self.days, prepend=self.days[0] - self.spacing) / self.spacing
        fitted = self.rows["fitted"].to_numpy()
        late, usual = gaps.round() > 1, (gaps.round() <= 1) & (fitted > 0)
        if self.prevalence or not (late.any() and usual.any()):
            return np.ones(len(gaps))
        expected = np.exp(np.interp(self.days, self.days[usual], np.log(fitted[usual])))
        return np.where(late, np.fmin(np.fmax(fitted / expected, 1.0), gaps), 1.0)


def curves(fit: Fit, words: Glossary, region: str = "all") -> list[Curve]:
    """One for each series that was given. The first says most about the outbreak's course."""
    if fit.incidence is None or fit.incidence.empty:
        return [_from_totals(fit, words, region)]
    groups = dict(list(fit.incidence[fit.incidence["region"] == region].groupby("series")))
    known, found = fit.summary.get("observations", {}), []
    order = [name for name in dict.fromkeys([*known, *groups]) if name in groups]
    for name in sorted(order, key=lambda k: (k != "cases", k in ("deaths", "recovered"))):
        prevalence = known.get(name, {}).get("kind") == "prevalence"
        rows = groups[name].sort_values("date")[["date", *_VALUES]].reset_index(drop=True)
        delay, *_ = known.get(name, {}).get("delay") or [0.0]
        found.append(Curve(name, _noun(name, prevalence), rows, prevalence, delay=delay))
    return found


def _noun(name: str, prevalence: bool) -> str:
    if prevalence:
        return f"counts of {name}"
    return {"deaths": "deaths", "recovered": "recoveries"}.get(name, f"new {name}")


def _from_totals(fit: Fit, words: Glossary, region: str) -> Curve:
    """For a fit that kept no raw counts: the daily rise in cases, or else its main series."""
    table, seen = counts_of(fit, region), fit.errors.index

    def series(name: str) -> pd.DataFrame:
        rows = table[table["compartment"] == name]
        return rows.set_index("date")[["observed", "fitted"]].sort_index()

    def curve(name: str, noun: str, rows: pd.DataFrame, prevalence: bool) -> Curve:
        rows = rows.reindex(columns=_VALUES).reset_index()
        return Curve(name, noun, rows, prevalence, raw=False)

    if table["date"].nunique() > 1 and ("cases" in seen or (words.epidemic and "S" in seen)):
        totals = series("cases") if "cases" in seen else -series("S")
        return curve("cases", "new cases", totals.diff().iloc[1:], prevalence=False)
    name = main_series(fit)
    return curve(name, f"counts of {words.series(name)}", series(name), prevalence=True)
