"""Run a study's forecast or backtest."""

import time
from functools import partial
from typing import Any

import pandas as pd

from epivsi._progress import log
from epivsi.errors import InputError, require
from epivsi.forecast import Forecast, Plan, forecast_from
from epivsi.workflow._fit import model_of, provenance
from epivsi.workflow._forecast_inputs import History, load_history
from epivsi.workflow._forecast_options import WEEKDAYS, BacktestStudy, ForecastStudy
from epivsi.workflow._networks import fit_networks

_NETWORKS = ("ude", "dnn", "bnn")
_FIT_ONLY = ("rates", "basis", "likelihood", "transfer", "sigma", "memory_gb")
_NETWORKS_ONLY = ("networks", "members", "epochs", "preset", "steps_per_day")
_WEEK = pd.Timedelta(weeks=1)


def predict(counts: Any, **options: Any) -> Forecast:
    """Forecast weekly cases and deaths from the last full week of `counts`. Collective under MPI.

    The `options` are those of `fit`, and the flags of `epivsi forecast`.
    """
    return run_forecast(ForecastStudy.checked({"counts": counts, **options}, "epivsi.predict"))


def backtest(counts: Any, **options: Any) -> Forecast:
    """Forecast from each week between two origins, and score the methods. Collective under MPI.

    The `options` are those of `fit`, and the flags of `epivsi backtest`.
    """
    return run_forecast(BacktestStudy.checked({"counts": counts, **options}, "epivsi.backtest"))


def run_forecast(study: ForecastStudy) -> Forecast:
    """Collective: a forecast or, for a `BacktestStudy`, a backtest."""
    started = time.perf_counter()
    model, (methods, published) = model_of(study), _methods(study)
    history, read = load_history(study), time.perf_counter()
    trainers = {
        name: partial(
            fit_networks, study.model_copy(update={"method": name}), model=model, formulas=False
        )
        for name in methods
        if name in _NETWORKS
    }
    plan = Plan(
        as_of=history.as_of,
        model=model,
        infectious_period=study.infectious_period,
        methods=methods,
        published=published,
        weeks=study.weeks,
        calibration_weeks=study.calibration_weeks,
        mesh=history.mesh,
        trainers=trainers,
    )
    scored = isinstance(study, BacktestStudy)
    result = forecast_from(plan, _origins(study, history), history.latest, scored=scored)
    result.summary |= provenance(study, history.latest)
    result.summary["timings"] = {"inputs": read - started, "forecast": time.perf_counter() - read}
    return result


def _methods(study: ForecastStudy) -> tuple[list[str], str]:
    """The methods to run, and the one to publish."""
    equations = ["ode"] if study.boundaries is None else ["pde", "ode"]
    published = study.publish or (equations[0] if study.method == "vsi" else study.method)
    if published == "pde" and study.boundaries is None:
        raise InputError("--publish pde needs --boundaries.")
    methods = [*equations, *study.compare, study.method, published, "trend"]
    if not isinstance(study, BacktestStudy) and published != "ensemble":
        methods = [published]
        if study.compare:
            log.warning("--compare acts only on a backtest, or with --publish ensemble.")
    methods = [m for m in dict.fromkeys(methods) if m not in ("vsi", "ensemble", "baseline")]
    if networks := set(methods) & set(_NETWORKS):
        require("nn", f"A forecast by the {min(networks).upper()}")
    for name in _FIT_ONLY if networks else _FIT_ONLY + _NETWORKS_ONLY:
        if getattr(study, name) != ForecastStudy.model_fields[name].default:
            log.warning(f"--{name.replace('_', '-')} shapes a fit, but not this forecast.")
    return methods, published


def _origins(study: ForecastStudy, history: History) -> pd.DatetimeIndex:
    start, end = history.latest.dates[[0, -1]]
    day = WEEKDAYS[history.weekday].title()
    last = end - pd.Timedelta(days=(end.day_of_week - history.weekday) % 7)
    if not isinstance(study, BacktestStudy):
        if last < end:
            log.info(
                f"The last full week ends on {day} {last:%Y-%m-%d}, so later days are not used. "
                f"--week-ends {WEEKDAYS[end.day_of_week]} would use them."
            )
        return pd.DatetimeIndex([last])
    until = pd.Timestamp(study.last_origin or last - _WEEK)
    usual = max(
        min(history.take_off + 8 * _WEEK, min(until, last - _WEEK) - 3 * _WEEK), start + 3 * _WEEK
    )
    since = pd.Timestamp(study.first_origin or usual)
    span = f"The counts run from {start:%Y-%m-%d} to {end:%Y-%m-%d}"
    for flag, given in (("--first-origin", study.first_origin), ("--last-origin", until)):
        if given and not start <= pd.Timestamp(given) <= end:
            raise InputError(f"{span}, so {flag} cannot be {given:%Y-%m-%d}.")
    origins = pd.date_range(since, until, freq=f"W-{day[:3].upper()}")
    if origins.empty:
        raise InputError(
            f"There is no {day} from {since:%Y-%m-%d} to {until:%Y-%m-%d} to forecast from. "
            f"{span}; an origin needs three weeks before it and one after. Set --first-origin and "
            "--last-origin, in that order."
        )
    if origins[0] >= last:
        raise InputError(f"{span}, which leaves no week to score. Give an earlier --first-origin.")
    return origins
