"""Dates, numbers and lists as a sentence has them."""

import math
from collections.abc import Iterable

import pandas as pd

SIMULATED = "These data are simulated. They describe no real outbreak."


def day(date: pd.Timestamp) -> str:
    return f"{date.day} {date.month_name()} {date.year}"


def number(value: float, figures: int = 3) -> str:
    return f"{value:,.0f}" if abs(value) >= 10**figures - 1 else f"{value:.{figures}g}"


def interval(lower: float, upper: float) -> str:
    """Of a reproduction number, which has no bound where nobody recovers."""
    return f"{lower:.2f} to {upper:.2f}" if math.isfinite(upper) else f"{lower:.2f} or more"


def joined(items: Iterable[str], last: str = "and", most: int = 6) -> str:
    texts = list(items)
    if len(texts) > most:
        texts[most - 1 :] = [f"{len(texts) - most + 1:,} more"]
    return f" {last} ".join(filter(None, [", ".join(texts[:-1]), *texts[-1:]]))
