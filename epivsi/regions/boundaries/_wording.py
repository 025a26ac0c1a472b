"""Pieces of messages."""

from collections.abc import Iterable


def listed(items: Iterable[object], most: int = 8) -> str:
    """`a, b, c and 5 more`."""
    words = [str(item) for item in items]
    rest = f" and {len(words) - most} more" if len(words) > most else ""
    return ", ".join(words[:most]) + rest
