"""Replies that hold only the first page of a table: Socrata's, ArcGIS's, and those with links."""

import json
import re
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any
from urllib.parse import parse_qs, unquote, urljoin, urlsplit

from epivsi.errors import InputError

if TYPE_CHECKING:
    from epivsi.regions.tables._requests import Reply

_SOCRATA = re.compile(r"/resource/[\w-]+\.(csv|tsv|json|geojson)$")
_USUAL_PAGE = 1000  # rows that Socrata, and many another service, sends unless asked for more
_LARGE_PAGE = 50_000  # the most that every version of Socrata allows
_MOST_PAGES = 10_000
_EXCEEDED = re.compile(rb'"exceededTransferLimit"\s*:\s*true')
_MARGIN = 100_000  # bytes at either end of a reply, where that mark stands
_NEXT = re.compile(r'<([^>]+)>[^,]*rel="?next\b')
_SAVE_IT = "Export the whole table from its site, and name the saved file."
type Get = Callable[[str], Reply]


def whole_reply(url: str, get: Get, label: str, check_size: Callable[[int], None]) -> bytes:
    """All pages as one file."""
    first = get(url)
    if is_cut_short(first.body):
        pages = _arcgis_pages(first, get)
    elif _is_socratas_first_page(first):
        pages = _socrata_pages(first.url, get)
    elif _NEXT.search(first.headers.get("Link", "")):
        pages = _linked_pages(first, get)
    else:
        return first.body
    bodies: dict[bytes, None] = {}
    size = 0
    try:
        for body in pages:
            if body in bodies or len(bodies) >= _MOST_PAGES:
                raise InputError(
                    f"{label} sends only a part of its rows, and its pages never end. {_SAVE_IT}"
                )
            bodies[body] = None
            check_size(size := size + len(body))
        return _joined(list(bodies))
    except (json.JSONDecodeError, LookupError, TypeError, RecursionError):
        raise InputError(
            f"{label} sends its rows in pages, and a page holds something else. {_SAVE_IT}"
        ) from None


def is_cut_short(data: bytes) -> bool:
    """Whether an ArcGIS server says that it has more rows than these."""
    return bool(_EXCEEDED.search(data[:_MARGIN]) or _EXCEEDED.search(data[-_MARGIN:]))


def fills_a_page(url: str, data: bytes) -> int | None:
    """The number of rows, if it is just the limit that the address sets, or the usual one."""
    query = parse_qs(urlsplit(url).query)
    limits = [own[0] for name, own in query.items() if name.lstrip("$_").lower() == "limit"]
    limit = int(limits[0]) if limits and limits[0].isdecimal() else _USUAL_PAGE
    if not limits and len(data) > _USUAL_PAGE * _MARGIN / 10:
        return None  # No thousand rows are so long, and counting them takes time.
    return limit if _rows(data) == limit else None


def _is_socratas_first_page(reply: "Reply") -> bool:
    address = urlsplit(reply.url)
    socrata = "X-SODA2-Fields" in reply.headers or _SOCRATA.search(address.path)
    limited = {"$limit", "$query"} & parse_qs(address.query).keys()
    return bool(socrata) and not limited and _rows(reply.body) == _USUAL_PAGE


def _socrata_pages(url: str, get: Get) -> Iterator[bytes]:
    query = parse_qs(urlsplit(url).query)
    # Rows that tie in the order could change places from one page to the next.
    order = ",".join([*query.get("$order", []), *query.get("$group", [":id"])])
    start = offset = int(query.get("$offset", ["0"])[0])
    while True:
        body = get(_with(url, {"$order": order, "$limit": _LARGE_PAGE, "$offset": offset})).body
        if not (rows := _rows(body)) and offset > start and _is_empty_page(body):
            return
        if not rows:
            raise LookupError
        yield body
        offset += rows


def _is_empty_page(body: bytes) -> bool:
    return not _is_json(body) or _records(json.loads(body)) == []


def _arcgis_pages(first: "Reply", get: Get) -> Iterator[bytes]:
    body = first.body
    offset = int(parse_qs(urlsplit(first.url).query).get("resultOffset", ["0"])[0])
    yield body
    while is_cut_short(body):
        offset += _rows(body)
        yield (body := get(_with(first.url, {"resultOffset": offset})).body)


def _linked_pages(reply: "Reply", get: Get) -> Iterator[bytes]:
    yield reply.body
    while link := _NEXT.search(reply.headers.get("Link", "")):
        reply = get(urljoin(reply.url, link[1]))
        yield reply.body


def _with(url: str, parameters: dict[str, object]) -> str:
    address = urlsplit(url)
    kept = [p for p in address.query.split("&") if unquote(p.split("=")[0]) not in parameters]
    query = "&".join(filter(None, [*kept, *(f"{k}={v}" for k, v in parameters.items())]))
    return address._replace(query=query).geturl()


def _is_json(body: bytes) -> bool:
    return body[:100].lstrip().startswith((b"[", b"{"))


def _records(content: Any) -> list[Any]:
    return content if isinstance(content, list) else content["features"]


def _rows(body: bytes) -> int:
    if not _is_json(body):
        # A line break within quotes ends no row.
        return max(b"x".join(body.strip().split(b'"')[::2]).count(b"\n"), 0)
    try:
        return len(_records(json.loads(body)))
    except (ValueError, LookupError, TypeError, RecursionError):
        return 0


def _joined(bodies: list[bytes]) -> bytes:
    if not _is_json(bodies[0]):
        split = [body.rstrip(b"\r\n").partition(b"\n") for body in bodies]
        if len({header.strip() for header, _, _ in split}) > 1:
            raise LookupError
        return b"\n".join([split[0][0], *(rows for _, _, rows in split if rows), b""])
    whole = json.loads(bodies[0])
    for body in bodies[1:]:
        _records(whole).extend(_records(json.loads(body)))
    return _EXCEEDED.sub(b'"exceededTransferLimit": false', json.dumps(whole).encode())
