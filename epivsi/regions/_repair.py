"""The record of what was done to the data."""

from collections.abc import Iterable
from dataclasses import dataclass


@dataclass(frozen=True)
class Repair:
    """One kind of change to the input, or one warning about it.

    Attributes:
        kind: A label in snake case, for programs.
        message: A sentence, for people.
        region: The id of the region concerned; None if there are several.
        count: How many rows, days or regions.
    """

    kind: str
    message: str
    region: str | None = None
    count: int = 1


def listing(items: Iterable[object], most: int = 6, width: int = 70) -> str:
    """`a, b, c and 4 more`, for messages."""
    texts = [str(item) for item in items]
    shown = ", ".join(t if len(t) <= width else t[: width - 3] + "..." for t in texts[:most])
    return shown if len(texts) <= most else f"{shown} and {len(texts) - most:,} more"
