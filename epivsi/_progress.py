"""Progress bars and warnings, on rank 0's standard error."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

from epivsi._parallel import world

log = logging.getLogger("epivsi")
console = Console(stderr=True, highlight=False, markup=False, soft_wrap=True)
_open_bars: list[str] = []


@contextmanager
def progress(description: str, total: int | None = None) -> Iterator[Callable[..., None]]:
    """Show a bar while the block runs; yields `advance(note="", steps=1)`.

    Only the outermost bar shows. Off a terminal, the description is logged instead.
    """
    outermost = not _open_bars and world().rank == 0
    if outermost and not console.is_terminal:
        log.info(description)
    bar = Progress(
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TimeElapsedColumn(),
        TextColumn("{task.fields[note]}", markup=False),
        console=console,
        disable=not (outermost and (console.is_terminal or console.is_jupyter)),
    )
    task = bar.add_task(description, total=total, note="")

    def advance(note: str = "", steps: int = 1) -> None:
        bar.update(task, advance=steps, note=note)
        if outermost:
            log.debug(note)

    _open_bars.append(description)
    try:
        if bar.disable:
            yield advance
        else:
            with bar:
                yield advance
                bar.update(task, total=1, completed=1)
    finally:
        _open_bars.pop()
