"""Paths and URLs to bytes: size limits, the download cache and decompression."""

import bz2
import gzip
import hashlib
import io
import lzma
import os
import re
import time
import zipfile
import zlib
from collections.abc import Sequence
from pathlib import Path, PurePath
from typing import Any

import pandas as pd

from epivsi._cache import cache_folder
from epivsi.errors import InputError
from epivsi.regions._options import ReadOptions
from epivsi.regions._repair import Repair, listing

type Source = str | os.PathLike[str] | pd.DataFrame
type Sources = Source | Sequence[Source]

_FRESH_SECONDS = 3600
_OPENERS: dict[bytes, Any] = {
    b"\x1f\x8b": gzip.open,
    b"BZh[1-9]": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_DAMAGED = (OSError, EOFError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)


def named_sources(sources: Sources) -> list[tuple[str | None, Source]]:
    """Each source with the name from its `NAME=` prefix, if it has one."""
    listed = [sources] if isinstance(sources, str | os.PathLike | pd.DataFrame) else list(sources)
    if not listed:
        raise InputError("No file was given. Name at least one.")
    named: list[tuple[str | None, Source]] = []
    for source in listed:
        text = "" if isinstance(source, pd.DataFrame) else str(source)
        prefix = re.fullmatch(r"(\w{1,60})=(.+)", text)
        if prefix and not os.path.exists(text):  # noqa: PTH110 (Path.exists raises on long names)
            named.append((prefix[1], prefix[2]))
        else:
            named.append((None, source))
    return named


def file_name(source: str) -> str:
    """The name of the file, or of the sheet if the user gave one."""
    return PurePath(source.partition("?")[0]).name.rpartition("#")[2]


def fetch(source: str, options: ReadOptions, repairs: list[Repair]) -> bytes:
    """The bytes at a path or URL, as stored."""
    if re.match("https?://", source, re.IGNORECASE):
        return _download(source, options, repairs)
    path = Path(os.path.expanduser(source))  # noqa: PTH111 (Path's raises on an unknown user)
    try:
        _check_size(path.stat().st_size, source, options)
        with path.open("rb") as stream:
            return _read_limited(stream, source, options)
    except FileNotFoundError:
        raise InputError(f"{source} does not exist. Check the path.") from None
    except OSError as error:
        raise InputError(f"Cannot read {source}: {error.strerror}. Name a readable file.") from None


def unpack(data: bytes, label: str, options: ReadOptions) -> bytes:
    """Undo gzip, bzip2, xz or a zip of one file. A workbook is only checked for size."""
    try:
        for magic, opener in _OPENERS.items():
            if re.match(magic, data):
                data = _read_limited(opener(io.BytesIO(data)), label, options)
        if not data.startswith(b"PK\x03\x04"):
            return data
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            _check_size(sum(item.file_size for item in archive.infolist()), label, options)
            names = [n for n in archive.namelist() if not re.search(r"/$|__MACOSX|\.DS_Store", n)]
            if {"[Content_Types].xml", "mimetype"} & set(names):
                return data
            if len(names) != 1:
                raise InputError(f"{label} holds {listing(names)}. Unzip it and name one file.")
            return archive.read(names[0])
    except _DAMAGED as error:
        raise InputError(f"{label} is damaged or cut short ({error}). Fetch it again.") from None


def _check_size(size: int, label: str, options: ReadOptions) -> None:
    if size > options.max_file_mb * 1e6:
        raise InputError(
            f"{label} is over the limit of {options.max_file_mb:g} MB (once decompressed). "
            "Raise --max-file-mb."
        )


def _read_limited(stream: Any, label: str, options: ReadOptions) -> bytes:
    buffer = io.BytesIO()
    while block := stream.read(1 << 20):
        buffer.write(block)
        _check_size(buffer.tell(), label, options)
    return buffer.getvalue()


def _download(url: str, options: ReadOptions, repairs: list[Repair]) -> bytes:
    """Counts change daily, so a copy serves for an hour, and after that only when offline."""
    from http.client import HTTPException, IncompleteRead
    from urllib.error import HTTPError
    from urllib.parse import quote
    from urllib.request import Request, urlopen

    copy = cache_folder("downloads") / hashlib.sha256(url.encode(errors="replace")).hexdigest()
    if copy.exists() and time.time() - copy.stat().st_mtime < _FRESH_SECONDS:
        return fetch(str(copy), options, repairs)
    try:
        request = Request(quote(url, safe="%/:=&?~#+!$,;'@()*[]"), headers={"User-Agent": "epivsi"})
        with urlopen(request, timeout=30) as response:
            promised = int(response.headers.get("Content-Length") or 0)
            _check_size(promised, url, options)
            data = _read_limited(response, url, options)
        if len(data) < promised:
            raise IncompleteRead(data, promised - len(data))
    except InputError:
        raise
    except (OSError, HTTPException, ValueError) as error:
        if not copy.exists() or (isinstance(error, HTTPError) and error.code < 500):
            raise InputError(
                f"Cannot download {url}: {error}. Check the address, or name a saved copy."
            ) from None
        saved = time.strftime("%Y-%m-%d", time.gmtime(copy.stat().st_mtime))
        repairs.append(Repair("download", f"{url} did not answer; used the copy of {saved}."))
        return fetch(str(copy), options, repairs)
    partial = copy.with_suffix(f".{os.getpid()}")
    try:
        partial.write_bytes(data)
        partial.replace(copy)
    except OSError:  # A full disk costs the cache, not the run.
        partial.unlink(missing_ok=True)
    return data
