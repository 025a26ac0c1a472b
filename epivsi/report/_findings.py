"""What a fit found and what qualifies it, in words that need no mathematics."""

import numpy as np
import pandas as pd

from epivsi.report._glossary import Glossary
from epivsi.report._series import main_series, rates_of
from epivsi.report._wording import day, interval, joined, number
from epivsi.results import Fit

_METHODS = {
    "ode": "{} model (ODE)",
    "pde": "{} reaction-diffusion model (PDE)",
    "ude": "{} model with neural networks for rates (UDE)",
    "dnn": "{} rates from a neural network (DNN)",
    "bnn": "{} rates from a Bayesian neural network (BNN)",
}
_OVERLAP = 0.99
_POOR_FIT = 0.15
_IMPLAUSIBLE_RT = 20  # more than measles among the unvaccinated
_OFTEN_KEPT, _SELDOM_KEPT = 0.8, 0.2


def subject(fit: Fit) -> str:
    """The model, the regions and the window."""
    dates, method = fit.fitted["date"], fit.summary["method"]
    regions = (fit.fitted["region"].unique() != "all").sum()
    model = _METHODS.get(method, "{} model").format(fit.summary.get("model", "Custom"))
    where = f", {regions:,} regions" if regions > 1 else ""
    return f"{model}{where}, {day(dates.min())} to {day(dates.max())}"


def headline(fit: Fit) -> str:
    """The outbreak's course, going by Rt. It claims only what the intervals bear out."""
    rows = _defined(fit, "Rt")
    if not fit.converged:
        return "This fit did not converge, so its findings are provisional"
    if rows.empty:
        return "The equations that explain these counts"
    growing, shrinking = _sides(rows)
    if not (growing.any() or shrinking.any()):
        return "The counts cannot tell whether the outbreak was growing or shrinking"
    if not (growing.any() and shrinking.any()):
        course, sure = ("growing", growing) if growing.any() else ("shrinking", shrinking)
        when = "throughout" if sure.all() else f"on at least {sure.sum()} of {len(sure)} days"
        return f"The outbreak was {course} {when}"
    last_growth, last_decline = growing.nonzero()[0][-1], shrinking.nonzero()[0][-1]
    fell = last_decline > last_growth
    turns = _crossings(rows, fell)
    turn = rows["date"].iloc[turns[turns <= max(last_growth, last_decline)][-1]]
    change = "growth to decline" if fell else "decline to growth"
    again = "last " * (len(turns) > 1)
    return f"The outbreak {again}turned from {change} around {day(turn)}"


def findings(fit: Fit, words: Glossary) -> list[str]:
    lines = [*_reproduction(fit), _mechanisms(fit, words), _space(fit, words), _match(fit, words)]
    return list(filter(None, lines))


def crossing(fit: Fit, name: str) -> str:
    """When a reproduction number first falls below 1, and where it ends."""
    rows = _defined(fit, name)
    if rows.empty:
        return ""
    last, falls = rows.iloc[-1], _crossings(rows, fell=True)
    ending = f"ends at {last['value']:.2f}{_interval(last)}"
    if last["date"] < fit.rates["date"].max():
        ending = f"is not defined after {day(last['date'])}"
    if not falls.size:
        return f"{name} {ending}."
    date = rows["date"].iloc[falls[0]]
    elapsed = (date - fit.rates["date"].min()).days
    return f"{name} falls below 1 on {day(date)} (day {elapsed}) and {ending}."


def caveats(fit: Fit, words: Glossary) -> list[str]:
    """The gravest first."""
    summary, lines = fit.summary, []
    names, errors = summary.get("region_names", {}), fit.errors
    if not fit.converged:
        lines.append("The optimiser stopped before it converged. Treat all figures with care.")
    regions = summary.get("regions", {}).items()
    if stuck := [names.get(k, k) for k, own in regions if not own.get("converged", True)]:
        lines.append(f"The fit did not converge in {joined(stuck)}.")
    if (worst := errors["total_rmse_over_range"].max()) > _POOR_FIT:
        lines.append(f"The model follows the totals poorly, missing by {worst:.0%} of their range.")
    uniform = summary["method"] == "pde" and not summary.get("field_rates")
    if uniform and (worst := errors["region_error"].max()) > _POOR_FIT:
        moving = set(summary.get("transport_rates", ())) & set(fit.active_rates)
        lines.append(
            f"Uniform rates miss the regions' counts by up to {worst:.0%}"
            + ", so movement may be standing in for local differences" * bool(moving)
            + ". To let the rates vary by place, fit with --rates field."
        )
    lines += _assumptions(fit, words) + _reporting(fit) + _doubts(fit, words)
    lines += [
        "The data hardly tell {} from {}: a change of one can mimic the other.".format(
            *map(words.rate, pair["rates"])
        )
        for pair in summary.get("overlaps", [])
        if (pair["overlap"] or 0) > _OVERLAP
    ]
    return lines + summary.get("caveats", [])


def _assumptions(fit: Fit, words: Glossary) -> list[str]:
    assumed, curves = fit.summary.get("assumed_rates", []), fit.summary.get("curves", {})
    lines = [
        f"{words.title(name)} is assumed, not inferred: the data do not report it."
        for name in assumed
    ]
    fixed = [name for name in curves if curves[name].endswith("(fixed)") and name not in assumed]
    if fixed:
        lines.append(
            f"The model takes {joined(map(words.rate, fixed))} as known exactly, so the other "
            "rates are less certain than their intervals say."
        )
    return lines


def _reporting(fit: Fit) -> list[str]:
    """Where the way of counting, and not the disease, shapes the rates."""
    rates, lines = rates_of(fit, "all"), []
    if days := (rates.loc[rates["rate"] == "Rt", "value"] > _IMPLAUSIBLE_RT).sum():
        lines.append(
            f"Rt is above {_IMPLAUSIBLE_RT} on {days} day{'s' * int(days > 1)}, when the model has "
            "hardly anyone recovering. Late reports of recoveries can do that, and would also make "
            "the outbreak seem to turn later than it did."
        )
    repairs = fit.summary.get("repairs", [])
    if any(repair["kind"] == "shared" and "recoveries" in repair["message"] for repair in repairs):
        lines.append(
            "The regions' recoveries are shares of a larger area's, not their own counts, so "
            "their active cases and rates are partly assumed."
        )
    return lines


def _doubts(fit: Fit, words: Glossary) -> list[str]:
    """Terms whose presence or absence the counts leave open."""
    lines, fragile = [], []
    for name, known in fit.summary.get("evidence", {}).items():
        share = known["inclusion_frequency"]
        if share < _OFTEN_KEPT if name in fit.active_rates else share > _SELDOM_KEPT:
            fragile.append(f"{words.rate(name)} in {share:.0%}")
        if others := known.get("confounded_with"):
            lines.append(
                f"{words.title(name)} is not needed, but not ruled out: changes of "
                f"{joined(map(words.rate, others))} over time can mimic it."
            )
    if fragile:
        lines.append(f"The choice of terms is not firm: resampled counts keep {joined(fragile)}.")
    return lines


def _reproduction(fit: Fit) -> list[str]:
    rows = _defined(fit, "Rt")
    if rows.empty:
        return []
    last, sure = rows.iloc[-1], np.logical_or(*_sides(rows))
    line = (
        f"On {day(last['date'])} each case was causing {last['value']:.2f} new ones"
        f"{_interval(last)}. This is the reproduction number Rt: below 1, active cases fall."
    )
    if sure[-1] or not sure.any():
        return [line]
    latest = rows[sure].iloc[-1]
    return [
        f"{line} That interval includes 1, so the trend at the end is uncertain; Rt was last "
        f"clearly {'below' if latest['value'] < 1 else 'above'} 1 on {day(latest['date'])}."
    ]


def _mechanisms(fit: Fit, words: Glossary) -> str:
    active, evidence = fit.active_rates, fit.summary.get("evidence")
    if not active:
        return "No term is needed: the counts hardly change."
    if not evidence:
        return f"The model describes the counts by {joined(map(words.rate, active))}."
    line = f"The counts are explained by {joined(map(words.rate, active))}."
    transport = fit.summary.get("transport_rates", [])
    dropped = [name for name in evidence if name not in active]
    if local := [words.rate(name) for name in dropped if name not in transport]:
        line += f" They do not need {joined(local, 'or')}."
    if set(transport) & set(dropped) and not set(transport) & set(active):
        line += " They do not support diffusion between places: the fit is as good without it."
    return line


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


def _match(fit: Fit, words: Glossary) -> str:
    name = main_series(fit)
    if pd.isna(error := fit.errors.loc[name, "region_error"]):
        return ""
    where = " in the regions" if fit.fitted["region"].nunique() > 1 else ""
    return f"The model's {words.series(name)}{where} are {error:.1%} off the counts, on average."


def _defined(fit: Fit, name: str) -> pd.DataFrame:
    """The whole domain's rows of a ratio, but for the days when its divisor is 0."""
    rows = rates_of(fit, "all")
    return rows[(rows["rate"] == name) & np.isfinite(rows["value"])]


def _sides(rows: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """The days when the whole interval, or lacking one the value, is above 1, and below."""
    lower, upper = (rows[side].fillna(rows["value"]).to_numpy() for side in ("lower", "upper"))
    return lower > 1, upper < 1


def _crossings(rows: pd.DataFrame, fell: bool) -> np.ndarray:
    beyond = (rows["value"] < 1).to_numpy() == fell
    return (beyond[1:] & ~beyond[:-1]).nonzero()[0] + 1


def _interval(row: pd.Series) -> str:
    known = row["lower"] < row["upper"]
    return f" (90% interval {interval(row['lower'], row['upper'])})" if known else ""
