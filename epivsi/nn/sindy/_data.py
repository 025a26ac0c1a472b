"""Users' frames and arrays, checked and turned into trajectories."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from epivsi._progress import log
from epivsi._types import Array
from epivsi.errors import InputError
from epivsi.nn.sindy._calendar import time_column

FEWEST_SAMPLES = 7  # of a trajectory, for its derivatives


@dataclass(frozen=True)
class Trajectory:
    """States `x`, controls `u` and any given `x_dot`, at `times`: numbers, or dates."""

    times: pd.Index
    t: Array
    x: pd.DataFrame
    u: pd.DataFrame
    x_dot: pd.DataFrame | None

    @property
    def names(self) -> list[str]:
        return [*self.x, *self.u]

    @property
    def values(self) -> Array:
        return np.hstack([self.x.to_numpy(), self.u.to_numpy()])


def trajectories(
    x: Any, t: Any, u: Any, x_dot: Any, like: Trajectory | None = None
) -> list[Trajectory]:
    """One for each frame in `x`, with the variables of `like`, or else of the first."""
    several = isinstance(x, list | tuple) and len(x) > 0 and np.ndim(x[0]) == 2
    xs = x if several else [x]

    def each(value: Any, name: str) -> Sequence[Any]:
        if not (several and isinstance(value, list | tuple) and value and np.ndim(value[0])):
            return [value] * len(xs)
        if len(value) != len(xs):
            raise InputError(f"x has {len(xs)} trajectories but {name} has {len(value)}.")
        return value

    found: list[Trajectory] = []
    for parts in zip(xs, each(t, "t"), each(u, "u"), each(x_dot, "x_dot"), strict=True):
        found.append(_trajectory(*parts, like=like))
        like = like or found[0]
    return found


def unless_labels(t: Any) -> Any:
    """`t`, or None if it is scikit-learn's `y`, which comes in the same place and has no use here.

    Labels repeat, and have too few values to be the times of even one trajectory.
    """
    if not (hasattr(t, "__array__") or (isinstance(t, list) and all(map(np.isscalar, t)))):
        return t
    values = np.asarray(t)
    if values.ndim != 1 or len(set(values.tolist())) >= min(len(values), FEWEST_SAMPLES):
        return t
    log.warning("The second argument repeats a few values, so it is no time and is ignored.")
    return None


def elapsed(times: pd.Index, like: Trajectory | None) -> Array:
    """`times` as numbers; dates count days from the first date of `like`, or from their own."""
    if isinstance(times, pd.DatetimeIndex):
        dated = like is not None and isinstance(like.times, pd.DatetimeIndex)
        origin = like.times[0] if like and dated else times[0]
        return ((times - origin) / pd.Timedelta(days=1)).to_numpy()
    return times.to_numpy(dtype=float)


def time_index(times: Any) -> pd.Index:
    """Numbers stay numbers; anything else must be dates."""
    index = pd.Index(np.atleast_1d(times) if np.ndim(times) == 0 else times)
    try:
        if not pd.api.types.is_numeric_dtype(index):
            index = pd.DatetimeIndex(pd.to_datetime(index.astype(str), format="ISO8601"))
    except ValueError:
        raise InputError(f"Times are numbers or dates like 2020-03-23, not {index[0]!r}.") from None
    if index.hasnans:
        raise InputError(f"The time in row {index.isna().argmax()} is missing. Drop that row.")
    return index


def check_increasing(times: pd.Index) -> None:
    back = np.flatnonzero(times[1:] <= times[:-1])
    if back.size:
        raise InputError(
            f"Times must increase, but {times[back[0] + 1]} follows {times[back[0]]}. "
            "Sort the rows, and give separate trajectories as a list of frames."
        )


def numbers(data: Any, role: str, names: Sequence[str] | None = None) -> pd.DataFrame:
    """`data` as a frame of finite floats; its columns are `names`, if given, in that order."""
    frame = _frame(data, role)
    if any(dtype.kind == "c" for dtype in frame.dtypes):
        raise InputError(f"Complex data not supported: give {role}'s real and imaginary parts.")
    if all(isinstance(name, int) for name in frame):
        numbered = [f"{role}{k}" for k in range(frame.shape[1])]
        frame.columns = list(names) if names and len(names) == frame.shape[1] else numbered
    frame.columns = [str(name) for name in frame]
    if frame.columns.has_duplicates:
        raise InputError(f"{role} has two columns of one name. Rename one.")
    if names is not None:
        if missing := [name for name in names if name not in frame]:
            raise InputError(f"{role} lacks {', '.join(missing)}. It needs {', '.join(names)}.")
        frame = frame[list(names)]
    converted = frame.apply(pd.to_numeric, errors="coerce").astype(float)
    for row, column in np.argwhere(~np.isfinite(converted.to_numpy()))[:1]:
        raise InputError(
            f"Column {frame.columns[column]!r} of {role} has '{frame.iat[row, column]}' in row "
            f"{frame.index[row]}. Text, NaN and inf cannot be fitted. Drop the column, or that "
            "row: times need not be evenly spaced."
        )
    return converted


def _frame(data: Any, role: str) -> pd.DataFrame:
    if sparse.issparse(data):
        raise InputError(f"{role} is a sparse matrix, which is not supported. Use .toarray().")
    if hasattr(data, "__array__") and not isinstance(data, pd.DataFrame | pd.Series):
        data = data.to_pandas() if hasattr(data, "to_pandas") else np.asarray(data)
    try:
        return pd.DataFrame(data if isinstance(data, Mapping) or np.ndim(data) else np.nan)
    except ValueError:
        raise InputError(f"{role} must be a DataFrame, or an array with a row per time.") from None


def _trajectory(x: Any, t: Any, u: Any, x_dot: Any, *, like: Trajectory | None) -> Trajectory:
    frame = _frame(x, "x")
    if frame.empty:
        # Here and below, the words are those that scikit-learn's users and checks know.
        lacking = "feature" if len(frame) else "sample"
        raise InputError(
            f"x is empty: 0 {lacking}(s) (shape={frame.shape}) while a minimum of 1 is required. "
            "Give a row for each time and a column for each variable."
        )
    frame, times = _split_time(frame, t, like)
    if u is None and like and like.u.columns.size:
        u = list(like.u) if set(like.u) <= set(frame) else frame[[]]
    named = [u] if isinstance(u, str) else u
    if isinstance(named, list | tuple) and all(isinstance(name, str) for name in named):
        u = numbers(frame, "x", named)
        frame = frame.drop(columns=list(named))
    unnamed = all(isinstance(name, int) for name in frame)
    if like and unnamed and frame.shape[1] != like.x.shape[1]:
        raise InputError(
            f"X has {frame.shape[1]} features, but SINDy is expecting {like.x.shape[1]} features "
            f"as input. Reshape your data to a row for each time, of {', '.join(like.x)}."
        )
    states = numbers(frame, "x", list(like.x) if like else None)
    controls = numbers(frame[[]] if u is None else u, "u", list(like.u) if like else None)
    targets = None if x_dot is None else _targets(x_dot, list(states), like)
    for role, part in {"t": times, "u": controls, "x_dot": targets}.items():
        if part is not None and len(part) != len(states):
            raise InputError(f"x has {len(states)} rows but {role} has {len(part)}.")
    names = ["t", *states, *controls]
    if len(set(names)) < len(names):
        raise InputError(f"Two of {', '.join(names)} share a name; t is the time. Rename one.")
    return Trajectory(times, elapsed(times, like), states, controls, targets)


def _targets(x_dot: Any, states: list[str], like: Trajectory | None) -> pd.DataFrame:
    frame = _frame(x_dot, "x_dot")
    if like:
        return numbers(frame, "x_dot", states if like.x_dot is None else list(like.x_dot))
    unnamed = list(frame) == list(range(len(states)))
    return numbers(frame, "x_dot", states if unnamed else None)


def _split_time(
    frame: pd.DataFrame, t: Any, like: Trajectory | None
) -> tuple[pd.DataFrame, pd.Index]:
    if t is None:
        known = like and like.times.name in frame and like.times.name not in like.names
        column = like.times.name if like and known else time_column(frame)
        if column is not None:
            return frame.drop(columns=column), time_index(frame[column])
        t = frame.index
    if isinstance(t, str):
        if t not in frame:
            raise InputError(f"x has no time column {t!r}; it has {', '.join(map(str, frame))}.")
        return frame.drop(columns=t), time_index(frame[t])
    return frame, time_index(t * np.arange(len(frame)) if np.ndim(t) == 0 else t)
