"""A look at what tables hold, before their columns are given a meaning."""

import os

from epivsi.regions._options import DEFAULTS, ReadOptions
from epivsi.regions.tables._read import read_table
from epivsi.regions.tables._sources import Sources, named_sources


def read_columns(sources: Sources, options: ReadOptions = DEFAULTS) -> dict[str, list[str]]:
    """Each heading of the tables, with the distinct texts under it.

    A pipe is passed over, as it can be read only once.
    """
    found: dict[str, dict[str, None]] = {}
    for _, source in named_sources(sources):
        if isinstance(source, str | os.PathLike) and _is_pipe(source):
            continue
        table = read_table(source, options)
        for heading, cells in zip(table.header, table.columns, strict=True):
            found.setdefault(heading, {}).update(dict.fromkeys(cells.texts.tolist()))
    return {heading: list(texts) for heading, texts in found.items()}


def _is_pipe(path: str | os.PathLike[str]) -> bool:
    # Unlike Path's, these tests do not raise on a long URL.
    return os.path.exists(path) and not os.path.isfile(path)  # noqa: PTH110, PTH113
