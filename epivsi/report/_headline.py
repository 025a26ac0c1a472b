"""A fit's subject, and its finding in one sentence."""

import math

import numpy as np

from epivsi.report._account import Account
from epivsi.report._course import Wave
from epivsi.report._curve import WEEK, Curve
from epivsi.report._movement import is_pde, selected_movement
from epivsi.report._wording import capitalised, day, days, joined
from epivsi.results import Fit

_METHODS = {
    "ude": "{} model with neural networks for rates (UDE)",
    "dnn": "{} rates from a neural network (DNN)",
    "bnn": "{} rates from a Bayesian neural network (BNN)",
}
_COUPLED = {
    "gravity": "{} model coupled by gravity (ODEs)",
    "commuting": "{} model coupled by commuting (ODEs)",
}
_COUNTS = {2: "two", 3: "three"}  # more waves than these do not fit in a headline


def subject(fit: Fit) -> str:
    """The model, the regions and the window."""
    dates, summary = fit.fitted["date"], fit.summary
    regions = (fit.fitted["region"].unique() != "all").sum()
    names = list(summary.get("region_names", {}).values())
    model = _COUPLED.get(selected_movement(fit), "{} model (ODE)")
    if is_pde(fit):
        model = "{} reaction-diffusion model (PDE)"
    model = _METHODS.get(summary["method"], model).format(summary.get("model", "custom"))
    where = f", {regions:,} regions" if regions > 1 else ""
    if regions <= 1 and len(names) == 1 and names != ["all"]:
        where = f", {names[0]}"
    return f"{capitalised(model)}{where}, {day(dates.min())} to {day(dates.max())}"


def headline(account: Account) -> str:
    """The main waves and the present state; or else why there is no finding."""
    if account.failed:
        return f"{account.faults[0].statement}, so there are no findings"
    curve = account.curve
    if not curve.rows["observed"].abs().sum():
        return f"There were no {curve.noun} in this window"
    if account.waves:
        return f"{capitalised(curve.noun)} {_waves(curve, account.waves)}. {_present(account)}"
    return f"{capitalised(curve.noun)} have passed no clear peak. {_present(account)}"


def pace(growth: float) -> str:
    """As in "doubling every 12 days"."""
    return f"{'doubling' if growth > 0 else 'halving'} every {days(math.log(2) / abs(growth))}"


def peak(curve: Curve, wave: Wave) -> str:
    when = "at the start" if wave.cut else curve.when(wave.peak)
    return f"{when} at {curve.amount(wave.size)}"


def _waves(curve: Curve, waves: list[Wave]) -> str:
    if len(waves) == 1:
        (wave,) = waves
        start = f"fell from {curve.amount(wave.size)} at the start"
        return start if wave.cut else f"peaked {peak(curve, wave)}"
    if len(waves) not in _COUNTS:
        highest = max(waves, key=lambda wave: wave.size)
        return f"came in {len(waves)} waves, and peaked highest {peak(curve, highest)}"
    peaks = (f"{'the start' if w.cut else day(w.peak)} ({curve.amount(w.size)})" for w in waves)
    return f"came in {_COUNTS[len(waves)]} waves, with peaks around {joined(peaks)}"


def _present(account: Account) -> str:
    curve, trend = account.curve, account.trend
    level = curve.level["observed"]
    ending = f"They ended at {curve.amount(curve.last_level)}"
    if curve.corrected.any():
        ending += " (apart from corrections)"
    if trend is None:
        # Without a growth rate and its interval, the counts speak for themselves.
        row = int(np.abs(curve.days - (curve.days[-1] - WEEK)).argmin())
        earlier = (
            f", against {curve.amount(level.iloc[row])} on {day(curve.rows['date'].iloc[row])}"
        )
        return ending + earlier * (row < len(level) - 1)
    if trend.present is None:
        return f"{ending}, with no clear trend"
    growth, date = trend.present["value"], trend.present["date"]
    course = "growing" + " again" * bool(account.waves) if growth > 0 else "shrinking"
    return f"As of {day(date)} the outbreak was {course}, {pace(growth)}"
