"""Tables of a waiting time's daily probabilities."""

import numpy as np

from epivsi.errors import InputError
from epivsi.regions._options import DEFAULTS, ReadOptions
from epivsi.regions.tables._numbers import parse_numbers
from epivsi.regions.tables._read import read_table
from epivsi.regions.tables._sources import Source
from epivsi.regions.tables._vocabulary import column_named

_LONGEST = 365


def read_distribution(source: Source, options: ReadOptions = DEFAULTS) -> list[float]:
    """The chances of 0, 1, 2, ... days, from a table of `day,p`. A day without a row has none."""
    table = read_table(source, options)
    day, chance = column_named(table, "day", "days"), column_named(table, "p", "probability")
    if day is not None and chance is not None:
        table = table.with_columns([day, chance])
    if len(table.header) != 2:
        raise InputError(f"{table.label} has {len(table.header)} columns. Give two: day,p.")
    days, p = (parse_numbers(table, [column], options, persons=False)[0] for column in (0, 1))
    repeated = np.ones(len(days), bool)
    repeated[np.unique(days, return_index=True)[1]] = False
    if (bad := ~np.isin(days, np.arange(_LONGEST + 1)) | repeated).any():
        place = table.place(int(np.argmax(bad)), 0)
        raise InputError(f"{place}: give each day once, as a whole number from 0 to {_LONGEST}.")
    if (bad := ~(p >= 0)).any():
        raise InputError(f"{table.place(int(np.argmax(bad)), 1)}: give a probability, 0 or more.")
    if not p.any():
        raise InputError(f"{table.label} has no probability above 0. Give day,p.")
    return np.bincount(days.astype(int), p).tolist()
