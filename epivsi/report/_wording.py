"""Dates, numbers and lists as a sentence has them, and a finding as a terminal shows it."""

import math
import shutil
import textwrap
from collections.abc import Iterable

import pandas as pd

SIMULATED = "These data are simulated. They describe no real outbreak."
_WIDEST = 100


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


def as_text(blocks: list[list[str]], headline: str, findings: list[str], caveats: list[str]) -> str:
    """`blocks` of lines, and then the finding, which stays in sight as the terminal scrolls."""
    blocks = [*blocks, [f"{headline}.", *map(_item, findings)]]
    if caveats:
        blocks.append(["Read with care:", *map(_item, caveats)])
    return "\n\n".join("\n".join(block) for block in blocks)


def _item(text: str) -> str:
    width = max(min(shutil.get_terminal_size((_WIDEST, 0)).columns, _WIDEST), 40)
    return textwrap.fill(
        text, width, initial_indent="  - ", subsequent_indent="    ", break_on_hyphens=False
    )
