"""One request to a server: its login, its redirects, and further tries when it is busy."""

import base64
import time
from collections.abc import Callable
from email.message import Message
from email.utils import parsedate_to_datetime
from http.client import IncompleteRead
from typing import Any, NamedTuple
from urllib.error import HTTPError, URLError
from urllib.parse import quote, unquote, urlsplit
from urllib.request import HTTPCookieProcessor, HTTPRedirectHandler, Request, build_opener

_BUSY = (429, 502, 503, 504)
_PAUSES = (0.5, 2.0)  # seconds before each further try, where the server names none
_LONGEST_WAIT = 60  # seconds in all, after which an old copy or an error serves the user better
# Reads a stream of the stated size, or refuses it as too large.
type Reader = Callable[[Any, int], bytes]


class Reply(NamedTuple):
    """`url` is the one that answered, after any redirects."""

    url: str
    headers: Message
    body: bytes


class Client(HTTPRedirectHandler):
    """Fetches URLs. `login` goes to the host of `home`, and to no other."""

    def __init__(self, home: str, login: str, read: Reader) -> None:
        self._home, self._login, self._read = urlsplit(home), login, read
        self._opener = build_opener(self, HTTPCookieProcessor())

    def get(self, url: str) -> Reply:
        waited = 0.0
        for pause in _PAUSES:
            try:
                return self._once(url)
            except HTTPError as error:
                error.close()
                wait = _retry_after(error.headers.get("Retry-After", ""), pause)
                waited += wait
                if error.code not in _BUSY or waited > _LONGEST_WAIT:
                    raise
            time.sleep(wait)
        return self._once(url)

    def _once(self, url: str) -> Reply:
        address = quote(url, safe="%/:=&?~#+!$,;'@()*[]")
        request = self._prepared(Request(address, headers={"User-Agent": "epivsi"}))
        with self._opener.open(request, timeout=30) as response:
            promised = int(response.headers.get("Content-Length") or 0)
            body = self._read(response, promised)
        if len(body) < promised:
            raise IncompleteRead(body, promised - len(body))
        return Reply(response.url, response.headers, body)

    def redirect_request(self, *arguments: Any, **named: Any) -> Request | None:
        request = super().redirect_request(*arguments, **named)
        return request and self._prepared(request)

    def _prepared(self, request: Request) -> Request:
        home, there = self._home, urlsplit(request.full_url)
        if there.scheme not in ("http", "https"):
            raise URLError("the server leads on to an address that is not http or https")
        upgraded = (there.scheme, there.port, home.port) == ("https", None, None)
        same = upgraded or (there.scheme, there.port) == (home.scheme, home.port)
        if self._login and same and there.hostname == home.hostname:
            pair = unquote(self._login if ":" in self._login else f"{self._login}:").encode()
            basic = f"Basic {base64.b64encode(pair).decode()}"
            request.add_unredirected_header("Authorization", basic)
        return request


def _retry_after(value: str, default: float) -> float:
    """The seconds to wait, which a server gives as a number or as a time."""
    if value.strip().isdecimal():
        return float(value)
    try:
        return max(parsedate_to_datetime(value).timestamp() - time.time(), 0.0)
    except (ValueError, OverflowError):
        return default
