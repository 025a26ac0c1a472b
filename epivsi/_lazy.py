"""Exports that are imported on first use."""

from collections.abc import Callable, Sequence
from importlib import import_module
from typing import Any


def lazy_exports(package: str, **homes: Sequence[str]) -> Callable[[str], Any]:
    """A module `__getattr__` that finds each name in the submodule that lists it."""

    def find(name: str) -> Any:
        for home, names in homes.items():
            if name in names:
                return getattr(import_module(f"{package}.{home}"), name)
        raise AttributeError(f"module {package!r} has no attribute {name!r}")

    return find
