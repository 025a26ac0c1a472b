"""The record of what was done to the data."""

from collections.abc import Iterable
from dataclasses import dataclass


@dataclass(frozen=True)
class Repair:
    """One kind of change to the input, or one warning about it.

    `region` is None when several regions are concerned; `count` is how many rows, days or regions.
    """

    kind: str
    message: str
    region: str | None = None
    count: int = 1


def listing(items: Iterable[object], most: int = 6) -> str:
    """`a, b, c and 4 more`, for messages."""
    texts = [str(item) for item in items]
    shown = ", ".join(text if len(text) <= 70 else text[:67] + "..." for text in texts[:most])
    return shown if len(texts) <= most else f"{shown} and {len(texts) - most:,} more"
