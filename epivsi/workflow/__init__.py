"""From a study's files and options to a result: what the commands and `epivsi.fit` share.

The options load at once, for `epivsi --help`; the rest loads on first use.
"""

from typing import TYPE_CHECKING

from epivsi._lazy import lazy_exports
from epivsi.workflow._forecast_options import BacktestStudy, ForecastStudy
from epivsi.workflow._scenario_options import ScenarioOptions
from epivsi.workflow._study import MeshOptions, Options, Study, TableOptions

if TYPE_CHECKING:
    from epivsi.workflow._fit import fit, run_fit
    from epivsi.workflow._forecast import backtest, predict, run_forecast
    from epivsi.workflow._inputs import boundaries_of, load_inputs, read_options

__all__ = [
    "BacktestStudy",
    "ForecastStudy",
    "MeshOptions",
    "Options",
    "ScenarioOptions",
    "Study",
    "TableOptions",
    "backtest",
    "boundaries_of",
    "fit",
    "load_inputs",
    "predict",
    "read_options",
    "run_fit",
    "run_forecast",
]

__getattr__ = lazy_exports(
    __name__,
    _fit=["fit", "run_fit"],
    _forecast=["backtest", "predict", "run_forecast"],
    _inputs=["boundaries_of", "load_inputs", "read_options"],
)
