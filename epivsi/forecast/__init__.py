"""Quantile forecasts from a declared model, their yardsticks, scores and backtests.

`epivsi.predict` and `epivsi.backtest` are the ways in. The solver loads on first use.
"""

from typing import TYPE_CHECKING

from epivsi._lazy import lazy_exports
from epivsi.forecast._result import Forecast
from epivsi.forecast._scores import weighted_interval_score
from epivsi.forecast._spread import LEVELS

if TYPE_CHECKING:
    from epivsi.forecast._assemble import forecast_from
    from epivsi.forecast._rolling import Plan

__all__ = ["LEVELS", "Forecast", "Plan", "forecast_from", "weighted_interval_score"]

__getattr__ = lazy_exports(__name__, _assemble=["forecast_from"], _rolling=["Plan"])
