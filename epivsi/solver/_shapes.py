"""The solver's boundary. Kernels do not check their indices, so shapes are checked before them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from epivsi._types import Array


def require_shape(name: str, array: Any, **axes: int | None) -> None:
    """Raise ValueError unless the array has these axes. None stands for any size."""
    shape = np.shape(array)
    if len(shape) != len(axes) or any(
        size not in (None, found) for size, found in zip(axes.values(), shape, strict=True)
    ):
        wanted = (axis if size is None else f"{axis}={size}" for axis, size in axes.items())
        raise ValueError(f"{name} has the shape {shape}, but must have ({', '.join(wanted)}).")


def doubles(name: str, values: Any, **axes: int | None) -> Array:
    """The values as a contiguous array of native doubles; a copy only if they are not that yet."""
    array = np.asarray(values)
    if array.dtype.kind not in "biuf":
        raise TypeError(f"{name} must hold real numbers, not {array.dtype}.")
    require_shape(name, array, **axes)
    return np.ascontiguousarray(array, float)


@dataclass(frozen=True)
class CheckedRows:
    """An array whose rows are made on demand."""

    name: str
    row: Callable[[int], Array]
    axes: Mapping[str, int]

    def __getitem__(self, i: int) -> Array:
        row = np.asarray(self.row(i))
        require_shape(f"{self.name}[{i}]", row, **self.axes)
        return row
