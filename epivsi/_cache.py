"""The folder for downloads, meshes, and compiled forms and kernels."""

import os
import tempfile
from functools import cache
from pathlib import Path

from platformdirs import user_cache_path


def cache_root() -> Path:
    """`$EPIVSI_CACHE` or the user's cache; deleting it is safe."""
    return Path(os.environ.get("EPIVSI_CACHE") or user_cache_path("epivsi"))


def cache_folder(name: str, *, private: bool = False) -> Path:
    """A writable folder, under `cache_root` if that can be.

    No other user can read or write a `private` one.
    """
    folder = cache_root() / name
    try:
        folder.mkdir(parents=True, exist_ok=True)
        if private:
            folder.chmod(0o700)  # It fails on another user's folder.
    except OSError:
        return _temporary(name)
    return folder if os.access(folder, os.W_OK) else _temporary(name)


@cache
def _temporary(name: str) -> Path:
    """Containers and batch nodes often have a read-only home."""
    return Path(tempfile.mkdtemp(prefix=f"epivsi-{name}-"))
