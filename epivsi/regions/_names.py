"""Ids and names, as different people spell them."""

import re
import unicodedata
from collections.abc import Iterable
from difflib import get_close_matches
from functools import lru_cache

_WHOLE_NUMBER = re.compile(r"(\d+)(?:[.,]0*)?")
_SUFFIX = re.compile(
    r"^county (of )?| (county|co|parish|city and borough|borough|census area|municipio)$"
)
# Letters that Unicode does not split into a base and an accent.
_LETTERS = str.maketrans(
    {"đ": "d", "ð": "d", "ø": "o", "ł": "l", "\u0131": "i", "æ": "ae", "œ": "oe"}
    | dict.fromkeys("'`.\u2018\u2019\u02bb\u02bc")
)
_SHORT_WORDS = {"saint": "st", "sainte": "ste"}


def tidy_text(value: object) -> str:
    """`value` as composed Unicode, with single spaces and without invisible marks."""
    if (text := str(value)).isascii() and text.isprintable():
        return " ".join(text.split())
    text = re.sub("[\0\ufeff\u200b\u200e\u200f]|\x1b\\[[\\d;]*m", "", text)
    return " ".join(unicodedata.normalize("NFC", text).split())


def bare_id(value: object) -> str:
    """An id as text, without the `.0` of a whole number that was stored as a float."""
    text = tidy_text(value)
    return number[1] if (number := _WHOLE_NUMBER.fullmatch(text)) else text


def normalise_id(value: object) -> str:
    """An id as text: `1001.0`, `1001` and `01001` all give `01001`; names are only trimmed.

    To compare ids of other widths, such as `01` and `1`, compare their `name_key`.
    """
    text = bare_id(value)
    return text.zfill(5) if len(text) == 4 and text.isdecimal() else text


def fold(text: object) -> str:
    """Lower-case words without accents or punctuation."""
    return _folded(str(text))


@lru_cache(maxsize=1 << 14)
def _folded(text: str) -> str:
    letters = unicodedata.normalize("NFKD", tidy_text(text).casefold().translate(_LETTERS))
    # Only Latin, Greek and Cyrillic accents go: in other scripts the marks are letters.
    bare = re.sub("[\u0300-\u036f]", "", letters).replace("&", " and ")
    words = "".join(c if unicodedata.category(c)[0] in "LMN" else " " for c in bare)
    return " ".join(words.split())


def name_key(text: object) -> str:
    """What two spellings of a name or id share: `Saint Clair County`, `ST. CLAIR` -> `stclair`."""
    return _key(str(text))


@lru_cache(maxsize=1 << 16)
def _key(text: str) -> str:
    if number := _WHOLE_NUMBER.fullmatch(tidy_text(text)):
        return number[1].lstrip("0") or "0"
    # Separators vary in names (De Kalb, DeKalb) but matter between digits (1.11, 11.1).
    marked = re.sub(r"(?<=\d)[\W_]+(?=\d)", "x", text)
    words = [_SHORT_WORDS.get(word, word) for word in _SUFFIX.sub("", fold(marked)).split()]
    return "".join(words) or tidy_text(text)


def nearest(name: str, candidates: Iterable[str]) -> list[str]:
    """Up to three of `candidates` that look most like `name`, the best first."""
    by_key = {name_key(candidate): candidate for candidate in candidates}
    return [by_key[key] for key in get_close_matches(name_key(name), by_key, n=3, cutoff=0.5)]
