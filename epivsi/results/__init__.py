"""The one kind of result that every method returns, and the folder it is stored in."""

from epivsi.results._change import Change, Scenarios, named_scenarios, resolve_change
from epivsi.results._errors import error_table, rmse_over_range
from epivsi.results._fit import Fit, Simulator
from epivsi.results._folder import check_output, output_folder, reserved_output
from epivsi.results._polygons import read_polygons, write_polygons
from epivsi.results._summary import (
    CovariateEffect,
    FitSummary,
    LeftOutSummary,
    MovementSummary,
    Overlap,
    ReproductionSummary,
    SearchSummary,
    SeriesSummary,
    TermEvidence,
)
from epivsi.results._tables import (
    long_table,
    read_summary,
    read_table,
    write_summary,
    write_table,
)
from epivsi.results._time import day_numbers, numbered

__all__ = [
    "Change",
    "CovariateEffect",
    "Fit",
    "FitSummary",
    "LeftOutSummary",
    "MovementSummary",
    "Overlap",
    "ReproductionSummary",
    "Scenarios",
    "SearchSummary",
    "SeriesSummary",
    "Simulator",
    "TermEvidence",
    "check_output",
    "day_numbers",
    "error_table",
    "long_table",
    "named_scenarios",
    "numbered",
    "output_folder",
    "read_polygons",
    "read_summary",
    "read_table",
    "reserved_output",
    "resolve_change",
    "rmse_over_range",
    "write_polygons",
    "write_summary",
    "write_table",
]
