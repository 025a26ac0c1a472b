"""Downloads, and the cached copy that serves when a server does not."""

import hashlib
import os
import time
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from epivsi._cache import cache_folder
from epivsi._credentials import split_login, without_credentials
from epivsi.errors import InputError
from epivsi.regions._repair import Repair
from epivsi.regions.tables._notices import is_notice
from epivsi.regions.tables._pages import fills_a_page, whole_reply

if TYPE_CHECKING:
    from epivsi.regions.tables._requests import Reader

_FRESH_SECONDS = 3600
_TRY_LATER = (408, 425, 429)


def download(
    url: str, read: "Reader", check_size: Callable[[int], None], repairs: list[Repair]
) -> bytes:
    """All pages of the file at `url`."""
    data = _current(url, read, check_size, repairs)
    if rows := fills_a_page(split_login(url)[1], data):
        message = (
            f"{without_credentials(url)} sent exactly {rows:,} rows, so it may have more. If so, "
            "raise the limit in the address, or name a saved copy of the whole table."
        )
        repairs.append(Repair("download", message))
    return data


def _current(
    url: str, read: "Reader", check_size: Callable[[int], None], repairs: list[Repair]
) -> bytes:
    """Counts change daily, so a copy serves for an hour, and after that only in an outage."""
    from http.client import HTTPException

    from epivsi.regions.tables._requests import Client

    label, (login, address) = without_credentials(url), split_login(url)
    name = hashlib.sha256(url.encode(errors="replace")).hexdigest()
    copy = cache_folder("downloads", private=True) / name
    fresh = copy.exists() and time.time() - copy.stat().st_mtime < _FRESH_SECONDS
    if fresh and (kept := _kept(copy, read)):
        return kept
    try:
        data = whole_reply(address, Client(address, login, read).get, label, check_size)
    except InputError:
        raise
    except (OSError, HTTPException, ValueError) as error:
        if not (_is_outage(error) and (kept := _kept(copy, read))):
            raise InputError(
                f"Cannot download {label}: {_reason(error)}. Check the address, or name a saved "
                "copy."
            ) from None
        problem = "did not answer"
    else:
        if not is_notice(data):
            _keep(data, copy)
            return data
        if not (kept := _kept(copy, read)):
            return data  # Its reader says what is wrong with it.
        problem = "sent a notice in place of the data"
    saved = time.strftime("%Y-%m-%d", time.gmtime(copy.stat().st_mtime))
    repairs.append(Repair("download", f"{label} {problem}; used the copy of {saved}."))
    return kept


def _reason(error: Exception) -> str:
    """Without the addresses that some errors quote, token and all."""
    from http.client import InvalidURL, responses
    from urllib.error import HTTPError

    if isinstance(error, HTTPError):
        return f"HTTP Error {error.code}: {responses.get(error.code, 'unknown')}"
    invalid = isinstance(error, InvalidURL | ValueError) and not isinstance(error, OSError)
    return "it is no valid URL" if invalid else str(error)


def _is_outage(error: Exception) -> bool:
    """A file that is gone or forbidden is no outage: an old copy would hide that."""
    from urllib.error import HTTPError

    if not isinstance(error, HTTPError):
        return True
    return error.code >= 500 or error.code in _TRY_LATER or "Retry-After" in error.headers


def _kept(copy: Path, read: "Reader") -> bytes | None:
    try:
        with copy.open("rb") as stream:
            data = read(stream, copy.stat().st_size)
    except OSError:
        return None
    return None if is_notice(data) else data


def _keep(data: bytes, copy: Path) -> None:
    partial = copy.with_suffix(f".{os.getpid()}")
    try:
        partial.touch(0o600)
        partial.write_bytes(data)
        partial.replace(copy)
    except OSError:  # A full disk costs the cache, not the run.
        partial.unlink(missing_ok=True)
