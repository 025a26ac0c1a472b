"""Reading stored networks and checkpoints."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np

from epivsi.errors import InputError


@contextmanager
def reading(path: Path, remedy: str) -> Iterator[None]:
    """Whatever a missing or damaged file raises in the block becomes an `InputError`."""
    try:
        yield
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError, EOFError, BadZipFile) as error:
        raise InputError(f"Cannot read {path}: {error}. {remedy}") from None


def read_arrays(path: Path) -> dict[str, Any]:
    # Given a path, NumPy leaves a damaged file open.
    with path.open("rb") as file:
        return dict(np.load(file))


def check_version(path: Path, stored: int, known: int) -> None:
    if stored > known:
        raise InputError(
            f"{path} has format version {stored}, and this epivsi reads up to {known}. "
            "Upgrade epivsi."
        )
