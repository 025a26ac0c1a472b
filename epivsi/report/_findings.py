"""What a fit found, in words that need no mathematics."""

import math

import numpy as np
import pandas as pd

from epivsi.report._account import Account
from epivsi.report._checks import coverage, totals
from epivsi.report._course import informed
from epivsi.report._glossary import Glossary
from epivsi.report._headline import pace, peak
from epivsi.report._movement import movement_findings
from epivsi.report._series import main_series, rates_of
from epivsi.report._wording import CLEAR_ODDS, day, days, interval, joined, number
from epivsi.results import Fit, day_numbers

_LIKELY = CLEAR_ODDS / (1 + CLEAR_ODDS)


def findings(account: Account) -> list[str]:
    """For a fit that failed, there is only what went wrong."""
    fit, words, faults = account.fit, account.words, account.faults
    if account.failed:
        others = (f"{fault.statement}. {fault.advice}" for fault in faults[1:] if fault.grave)
        return [faults[0].advice, *others]
    state = [_growth(account), _reproduction(account)]
    given = fit.summary.get("reproduction", {}).get("basis") == "given"
    lines = [
        _waves(account),
        *(reversed(state) if given else state),
        *movement_findings(fit),
        _mechanisms(fit, words),
        _space(fit, words),
        _match(account),
    ]
    return list(filter(None, lines))


def ratio_line(fit: Fit, words: Glossary) -> str:
    """When the ratio r0 first falls below 1, and where it ends."""
    rows = rates_of(fit, "all")
    rows = rows[(rows["rate"] == "r0") & np.isfinite(rows["value"])]
    if rows.empty:
        return ""
    last, below = rows.iloc[-1], (rows["value"] < 1).to_numpy()
    course = f"ends at {last['value']:.2f}{_interval(last)}"
    if last["date"] < fit.rates["date"].max():
        course = f"is not defined after {day(last['date'])}"
    if (falls := np.flatnonzero(below[1:] & ~below[:-1]) + 1).size:
        t = day_numbers(rows["date"])[falls[0]] - day_numbers(fit.rates["date"]).min()
        course = f"falls below 1 on {day(rows['date'].iloc[falls[0]])} (t = {t}) and {course}"
    if not words.meaning("r0"):
        return f"r0 {course}."
    ratio = f"{words.spelt('beta')}/{words.spelt('mu')}"
    return f"The ratio r0 = {ratio} {course}. It compares two rates, and is not Rt."


def _waves(account: Account) -> str:
    """What the headline has no room for."""
    curve, waves = account.curve, account.waves
    listed = joined((peak(curve, wave) for wave in waves), most=len(waves))
    return f"The waves peaked {listed}." if len(waves) > 3 else ""


def _growth(account: Account) -> str:
    if (trend := account.trend) is None:
        return ""
    last, clear = trend.last, trend.clear
    delayed = bool(account.curve.delay)
    when = day(last["date"]) + ", the last day of infection that the counts inform," * delayed
    line = f"On {when} the growth rate was {_rate(last)}"
    if clear is None:
        return f"{line}. On no day do the counts tell growth from decline."
    course = "growing" if clear["value"] > 0 else "shrinking"
    shortest, longest = sorted(math.log(2) / abs(clear[side]) for side in ("lower", "upper"))
    speed = f"{pace(clear['value'])} ({number(shortest, 2)} to {days(longest)})"
    if clear["date"] == last["date"]:
        return f"{line}: infections were {speed}."
    return (
        f"{line}, which allows both growth and decline. The outbreak was last clearly {course} on "
        f"{day(clear['date'])}, {speed}."
    )


def _rate(row: pd.Series) -> str:
    value, lower, upper = (f"{row[name]:+.3f}" for name in ("value", "lower", "upper"))
    known = row["lower"] < row["upper"]
    return f"{value} a day" + f" (90% interval {lower} to {upper})" * bool(known)


def _reproduction(account: Account) -> str:
    rows = informed(account.fit, account.curve, "Rt")
    if rows.empty:
        return ""
    last, known = rows.iloc[-1], account.fit.summary.get("reproduction", {})
    imported = account.fit.summary.get("movement", {}).get("imported_share") or 0
    basis = "by the model's own formula"
    if generation := known.get("generation_interval"):
        assumed = "an assumed" if known["basis"] == "assumed" else "a"
        basis = (
            f"for {assumed} generation interval of {generation[0]:.3g} days "
            f"(SD {generation[1]:.2g})"
        )
    return (
        f"On {day(last['date'])} each case was causing {last['value']:.2f} new ones"
        f"{_interval(last)}. This is the reproduction number Rt, {basis}."
        + " It leaves out infections from outside the area, which the growth rate includes."
        * bool(known and round(imported, 2))
    )


def _mechanisms(fit: Fit, words: Glossary) -> str:
    """A fixed rate was not found, and a term that another can mimic was not ruled out."""
    summary, active = fit.summary, [k for k in fit.active_rates if k not in words.unreported]
    if not active:
        return "No term is needed: the counts hardly change."
    if not (evidence := summary.get("evidence")):
        return f"The model describes the counts by {joined(map(words.rate, active))}."
    needed: list[str] = []
    needless: list[str] = []
    doubtful: list[str] = []
    skipped = {*summary.get("fixed_rates", ()), *words.unreported}
    skipped |= set(summary.get("transport_rates", ())) - set(active)
    for name in (name for name in dict.fromkeys([*active, *evidence]) if name not in skipped):
        known, kept = evidence.get(name, {}), name in active or name in summary.get("curves", {})
        chance = known.get("inclusion_frequency", 1.0)
        if known.get("confounded_with") or (chance if kept else 1 - chance) < _LIKELY:
            doubtful.append(words.rate(name))
        else:
            (needed if kept else needless).append(words.rate(name))
    clauses = [
        f"are explained by {joined(needed)}" * bool(needed),
        f"do not need {joined(needless, 'or')}" * bool(needless),
        f"neither show nor rule out {joined(doubtful, 'or')}" * bool(doubtful),
    ]
    return f"The counts {'. They '.join(filter(None, clauses))}." * any(clauses)


def _space(fit: Fit, words: Glossary) -> str:
    if not (fields := fit.summary.get("field_rates")):
        return ""
    rows = fit.rates[(fit.rates["rate"] == fields[0]) & (fit.rates["region"] != "all")]
    low, high = rows.groupby("region")["value"].mean().quantile([0.1, 0.9])
    return (
        f"The model lets {joined(map(words.rate, fields))} vary by place. Averaged over time, "
        f"{words.spelt(fields[0])} lies between {number(low, 2)} and "
        f"{f'{number(high, 2)} {words.unit(fields[0])}'.strip()} in the middle 80% of regions."
    )


def _match(account: Account) -> str:
    fit, curve = account.fit, account.curve
    held, count = coverage(curve.rows)
    if count:
        observed, fitted = totals(curve.rows)
        line = f"The model's 90% band holds {held / count:.0%} of the {count:,} counts"
        sums = f", and it has {fitted:,.0f} {curve.noun} where {observed:,.0f} were reported"
        return f"{line}{sums * (not curve.prevalence)}."
    name = main_series(fit)
    if name in account.words.derived or pd.isna(error := fit.errors["region_error"].get(name)):
        return ""
    where = " in the regions" if fit.fitted["region"].nunique() > 1 else ""
    series = account.words.series(name)
    return f"The model's {series}{where} are {error:.1%} off the counts, on average."


def _interval(row: pd.Series) -> str:
    known = row["lower"] < row["upper"]
    return f" (90% interval {interval(row['lower'], row['upper'])})" if known else ""
