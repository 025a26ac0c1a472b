"""URLs as they may be shown and stored: results get passed on, and tokens must not go with them."""

import hashlib
import re
from urllib.parse import unquote

# A URL that was made into a Path has one slash after its scheme.
_URL = re.compile(r"((?:\w+=)?[a-z][a-z\d+.:-]+://?)(.*)", re.IGNORECASE | re.DOTALL)
_HOST = r"(?:[\w-]+(?:\.[\w-]+)*\.[a-z][\w-]+|[\d.]{7,15}|localhost|\[[\w:.]+\])(?::\d+)?"
_BEFORE_HOST = re.compile(rf"@(?={_HOST}(?:[/?#]|$))", re.IGNORECASE)
_PARAMETER = re.compile(r"(?<=[?&;#])(?:([^?&;#=]*)=)?([^&;#]+)")
# Some services sign a URL within its path.
_SIGNED_PATH = re.compile(
    r"(?<=[/~&,])(\w*(?:sig|token|hmac|key|auth|policy|secret)[\w-]*)=([^/~&,]+)", re.IGNORECASE
)
# Services call their tokens anything, so the list is of what is known to be harmless.
_HARMLESS = re.compile(
    r"\$?(where|select|limit|offset|order|group)|f|v|dl|raw|ref|gid|sheet|version|download"
    r"|(output|file)?_?format|output|accesstype|outfields|outsr|metric|area(type|code|name)",
    re.IGNORECASE,
)


def split_login(url: str) -> tuple[str, str]:
    """`user:password`, which may hold `/`, `#`, `?` or `@`, and the URL without it."""
    scheme, slashes, rest = url.partition("://")
    authority = re.split("[/?#]", rest, maxsplit=1)[0]
    # In `host:8000/a@b` the digits are a port, and the path holds the `@`.
    plain = re.fullmatch(r"(\[.*\]|[^:@]*)(:\d+)?", authority)
    end = -1 if plain else _end_of_login(rest)
    return rest[: max(end, 0)], scheme + slashes + rest[end + 1 :]


def _end_of_login(rest: str) -> int:
    """Where the `@` before the host stands; -1 if there is none."""
    if (found := _BEFORE_HOST.search(rest)) and "=" not in rest[: found.start()].partition("?")[2]:
        return found.start()
    authority = re.split("[/?#]", rest, maxsplit=1)[0]
    return authority.rfind("@") if "@" in authority else rest.rfind("@")


def without_credentials(source: str) -> str:
    """A URL, perhaps after `NAME=`, without its login and query values; other text as it is."""
    if not (url := _URL.fullmatch(source)):
        return source
    rest = split_login(f"://{url[2]}")[1].removeprefix("://")
    # A password that begins with digits and a slash reads like a port, so both are hidden.
    if re.match(r"[^:/?#@]*:\d+[/?#][^=]*?" + _BEFORE_HOST.pattern, rest, re.IGNORECASE):
        rest = rest[_end_of_login(rest) + 1 :]
    path = re.split("[?#;]", rest, maxsplit=1)[0]
    return url[1] + _SIGNED_PATH.sub(_hidden, path) + _PARAMETER.sub(_hidden, rest[len(path) :])


def _hidden(parameter: re.Match[str]) -> str:
    name, value = parameter.groups()
    is_sheet = name is None and parameter.string[parameter.start() - 1] == "#"
    if is_sheet or _HARMLESS.fullmatch(unquote(name or "")) or re.fullmatch(r"\*{3}\w{4}", value):
        return parameter[0]
    # Four digits of a digest keep apart two addresses that differ only here.
    digest = hashlib.sha256(value.encode(errors="replace")).hexdigest()[:4]
    return f"{parameter[0].removesuffix(value)}***{digest}"
