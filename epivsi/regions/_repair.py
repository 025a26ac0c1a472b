"""The record of what was done to the data."""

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
