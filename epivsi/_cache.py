"""The folder for downloads, meshes and compiled forms."""

import os
import tempfile
from functools import cache
from pathlib import Path

from platformdirs import user_cache_path


def cache_folder(name: str) -> Path:
    """A writable folder under `$EPIVSI_CACHE` or the user's cache; deleting it is safe."""
    folder = Path(os.environ.get("EPIVSI_CACHE") or user_cache_path("epivsi")) / name
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError:
        return _temporary(name)
    return folder if os.access(folder, os.W_OK) else _temporary(name)


@cache
def _temporary(name: str) -> Path:
    """Containers and batch nodes often have a read-only home."""
    return Path(tempfile.mkdtemp(prefix=f"epivsi-{name}-"))
