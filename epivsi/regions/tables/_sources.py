"""Paths and URLs to bytes: size limits and decompression."""

import bz2
import gzip
import io
import lzma
import os
import re
import zipfile
import zlib
from collections.abc import Sequence
from pathlib import Path, PurePath
from typing import Any

import pandas as pd

from epivsi._credentials import without_credentials
from epivsi.errors import InputError
from epivsi.regions._options import ReadOptions
from epivsi.regions._repair import Repair, listing
from epivsi.regions.tables._downloads import download
from epivsi.regions.tables._pages import is_cut_short

type Source = str | os.PathLike[str] | pd.DataFrame
type Sources = Source | Sequence[Source]

_MOST_WRAPPINGS = 4  # An archive can be made to hold itself.
# Tables shrink tenfold or so. What shrinks far more is stopped at a tenth of the limit.
_GREATEST_PACKING, _SMALL_BYTES = 200, 1e8
_OPENERS: dict[bytes, Any] = {
    b"\x1f\x8b": gzip.open,
    b"BZh[1-9]": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_TAR_MARKS = (b"ustar\0", b"ustar ")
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


def is_stream(source: Source) -> bool:
    """Whether a source may give its bytes only once, as a pipe or a signed URL does."""
    return not isinstance(source, pd.DataFrame) and not os.path.isfile(source)  # noqa: PTH113


def file_name(source: str) -> str:
    """The name of the file, or of the sheet if the user gave one."""
    return PurePath(source.partition("?")[0]).name.rpartition("#")[2]


def fetch(source: str, options: ReadOptions, repairs: list[Repair]) -> bytes:
    """The bytes at a path or URL, as stored."""
    label = without_credentials(source)

    def read(stream: Any, size: int) -> bytes:
        check_size(size, label, options)
        return _read_limited(stream, label, options)

    if re.match("https?://", source, re.IGNORECASE):
        return download(source, read, lambda size: check_size(size, label, options), repairs)
    if re.match(r"[\w+.:-]{2,}://", source):
        raise InputError(f"{label}: only http and https are fetched. Name a saved copy.")
    path = Path(os.path.expanduser(source))  # noqa: PTH111 (Path's raises on an unknown user)
    try:
        with path.open("rb") as stream:
            return read(stream, path.stat().st_size)
    except FileNotFoundError:
        raise InputError(f"{label} does not exist. Check the path.") from None
    except OSError as error:
        raise InputError(f"Cannot read {label}: {error.strerror}. Name a readable file.") from None


def check_whole(data: bytes, label: str) -> None:
    if is_cut_short(data):
        raise InputError(
            f"{label} is only the first page of an ArcGIS reply (exceededTransferLimit). Give the "
            "query's address, so that every page is fetched."
        )


def unpack(data: bytes, label: str, options: ReadOptions) -> bytes:
    """Undo gzip, bzip2, xz or a zip of one file, also one within another."""
    for _ in range(_MOST_WRAPPINGS + 1):
        try:
            inner = _unwrapped(data, label, options)
        except _DAMAGED as error:
            raise InputError(
                f"{label} is damaged or cut short ({error}). Fetch it again."
            ) from None
        if inner is None:
            return data
        data = inner
    raise InputError(f"{label} is packed over {_MOST_WRAPPINGS} times. Unpack it first.")


def _unwrapped(data: bytes, label: str, options: ReadOptions) -> bytes | None:
    """What an archive holds; None for anything else. A workbook is only checked for size."""
    for magic, opener in _OPENERS.items():
        if re.match(magic, data):
            return _read_limited(opener(packed := io.BytesIO(data)), label, options, packed)
    if re.match(b"7z\xbc\xaf|Rar!\x1a|\\(\xb5/\xfd", data) or data[257:263] in _TAR_MARKS:
        raise InputError(f"{label} is a 7z, rar, tar or zstd archive. Unpack it and name one file.")
    if not data.startswith(b"PK\x03\x04"):
        return None
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        check_size(sum(item.file_size for item in archive.infolist()), label, options)
        names = [n for n in archive.namelist() if not re.search(r"/$|__MACOSX|\.DS_Store", n)]
        if {"[Content_Types].xml", "mimetype"} & set(names):
            return None
        if len(names) != 1:
            raise InputError(f"{label} holds {listing(names)}. Unzip it and name one file.")
        return archive.read(names[0])


def check_size(size: int, label: str, options: ReadOptions) -> None:
    if size > options.max_file_mb * 1e6:
        raise InputError(
            f"{label} is over the limit of {options.max_file_mb:g} MB (once decompressed). "
            "Raise --max-file-mb."
        )


def _read_limited(stream: Any, label: str, options: ReadOptions, packed: Any = None) -> bytes:
    buffer = io.BytesIO()
    while block := stream.read(1 << 20):
        buffer.write(block)
        size = buffer.tell()
        inflated = packed is not None and size > max(
            _SMALL_BYTES, _GREATEST_PACKING * packed.tell()
        )
        check_size(10 * size if inflated else size, label, options)
    return buffer.getvalue()
