"""What was measured. Each kind reads a few series of an expression, and has a law of noise."""

from epivsi.inverse.data._arrivals import Arrivals
from epivsi.inverse.data._base import FINEST, Data, check_timing, listed, spread_of
from epivsi.inverse.data._counts import Events, Totals
from epivsi.inverse.data._values import Sensors, Snapshots

__all__ = [
    "FINEST",
    "Arrivals",
    "Data",
    "Events",
    "Sensors",
    "Snapshots",
    "Totals",
    "check_timing",
    "listed",
    "spread_of",
]
