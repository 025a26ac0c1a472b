"""Compiled kernels on disk, each under a digest of all that went into it.

A file is renamed into place once it is whole, and begins with a checksum. One that is missing,
damaged or cannot be written costs only the time to compile.
"""

import hashlib
import re
import sys
import uuid
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from enum import Enum
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import numpy as np

from epivsi._cache import cache_root
from epivsi.solver._machine_code import processor

_ROOT = Path(__file__).parents[2]
_IMPORT = re.compile(
    rb"^ *(?:from (epivsi[\w.]*) import (\([^)]*\)|.*)|import (epivsi[\w.]*))", re.M
)
_CHECKSUM = hashlib.sha256().digest_size


def source_digest(function: Callable[..., Any]) -> str | None:
    """Of the function's file and all of epivsi that this imports, or None if it has no file."""
    seen, pending = {}, [Path(function.__code__.co_filename)]
    try:
        while pending:
            if (path := pending.pop()) not in seen:
                seen[path], imported = _read(path)
                pending += imported
    except OSError:
        return None
    return hashlib.sha256(b"".join(sorted(seen.values()))).hexdigest()


def cached(
    name: str, source: str | None, constants: Mapping[str, Any], build: Callable[[], bytes]
) -> bytes:
    """What `build` returns, or once returned for the same source, constants and machine."""
    described = _described(tuple(sorted(constants.items())))
    if source is None or described is None:
        return build()
    versions = sys.version, sys.abiflags, np.__version__, llvmlite.__version__
    key = repr((name, source, described, versions, processor())).encode()
    path = cache_root() / "kernels" / hashlib.sha256(key).hexdigest()[:32]
    with suppress(OSError):
        stored = path.read_bytes()
        checksum, content = stored[:_CHECKSUM], stored[_CHECKSUM:]
        if checksum == hashlib.sha256(key + content).digest():
            return content
    content, draft = build(), path.with_name(f"{uuid.uuid4().hex}.draft")
    with suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            draft.write_bytes(hashlib.sha256(key + content).digest() + content)
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
    return content


def _described(value: Any) -> str | None:
    """A text that is the same in every process, or None for a kind of value that has none."""
    if value is None or isinstance(value, int | float | str | Enum | np.number):
        return repr(value)
    if hasattr(value, "fingerprint"):
        return value.fingerprint
    if isinstance(value, tuple):
        parts = list(map(_described, value))
        return None if None in parts else repr(parts)
    return None


@cache
def _read(path: Path) -> tuple[bytes, list[Path]]:
    """The file's digest, and the files of epivsi that it imports."""
    text = path.read_bytes()
    files = (_file_of(module.decode()) for module in _imports(text))
    return hashlib.sha256(text).digest(), [file for file in files if file]


def _imports(text: bytes) -> Iterator[bytes]:
    """Every name that may be a module."""
    for package, names, module in _IMPORT.findall(text):
        yield package or module
        yield from (package + b"." + name for name in re.findall(rb"\b[a-z_]\w*", names))


@cache
def _file_of(module: str) -> Path | None:
    stem = _ROOT.joinpath(*module.split("."))
    return next((f for f in (stem.with_suffix(".py"), stem / "__init__.py") if f.is_file()), None)
