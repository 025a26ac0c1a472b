"""Integration of identified equations."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy.integrate import LSODA
from scipy.interpolate import PchipInterpolator

from epivsi._progress import log
from epivsi._types import Array
from epivsi.errors import InputError
from epivsi.nn.sindy._data import Trajectory, check_increasing, elapsed, numbers, time_index
from epivsi.nn.sindy._libraries import Library

_BLOW_UP = 1e9
_STEPS_PER_SAMPLE = 5000


def integrate(
    library: Library, coefficients: Array, data: Trajectory, x0: Any, t: Any, u: Any
) -> pd.DataFrame:
    """Solve dx/dt = `coefficients` Theta(x, u, t). What is None is taken from `data`."""
    states = list(data.x)
    times = data.times if t is None else time_index(t)
    if len(times) < 2:
        raise InputError("t must hold at least two times: the start, then those to report.")
    check_increasing(times)
    days = elapsed(times, data)
    first = data.x.iloc[0] if x0 is None else x0
    start = numbers(pd.Series(first).to_frame().T, "x0", states).to_numpy()[0]
    controls = _controls(data.u if u is None and t is None else u, days, list(data.u))
    size = np.maximum(data.x.abs().max().to_numpy(), np.abs(start)).clip(1e-30)

    def slope(time: float, x: Array) -> Array:
        theta = library(np.array([time]), np.append(x, controls(time))[None])[0]
        return coefficients[:, active] @ theta[active]

    active = coefficients.any(axis=0)
    # A long step could pass over a short pulse in a control.
    longest = np.median(np.diff(days)) if data.u.columns.size else np.inf
    solver = LSODA(slope, days[0], start, days[-1], max_step=longest, rtol=1e-9, atol=1e-12 * size)
    solution = np.full((len(days), len(states)), np.nan)
    solution[0], done, idle = start, 1, 0
    while solver.status == "running" and idle < _STEPS_PER_SAMPLE * (1 + 100 // len(days)):
        if solver.step() is not None or not (np.abs(solver.y) < _BLOW_UP * size).all():
            break
        reached = int(np.searchsorted(days, solver.t, side="right"))
        if reached > done:
            solution[done:reached] = solver.dense_output()(days[done:reached]).T
        done, idle = reached, 0 if reached > done else idle + 1
    if done < len(days):
        log.warning("The identified equations blow up after t = %g.", days[done - 1])
    return pd.DataFrame(solution, times, states)


def _controls(u: Any, days: Array, names: list[str]) -> Callable[[float], Any]:
    if not names:
        return lambda time: ()
    if callable(u):
        return u
    if u is None or len(values := numbers(u, "u", names)) != len(days):
        raise InputError(f"Give u: {', '.join(names)} at each time in t, or a function of time.")
    return PchipInterpolator(days, values.to_numpy())
