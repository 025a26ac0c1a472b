"""The options that a forecast and a backtest add to a study's."""

from typing import Annotated, Literal, get_args

from pydantic import BeforeValidator

from epivsi.workflow._study import Date, Options, Study, as_list, option

Extra = Literal["steady", "sindy", "ude", "dnn", "bnn"]
Method = Literal["pde", "ode", Extra, "trend", "baseline", "ensemble"]
Weekday = Literal["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"]
WEEKDAYS: tuple[str, ...] = get_args(Weekday)


class ForecastOptions(Options):
    """Forecast"""

    weeks: int = option(4, "N", "how many weeks ahead", ge=1, le=12)
    week_ends: Weekday | None = option(
        None, "DAY", "a week's last day; by default saturday, or the day of weekly reports"
    )
    compare: Annotated[list[Extra], BeforeValidator(as_list)] = option(
        [], "NAME", "further methods to score and to ensemble: steady, sindy, ude, dnn, bnn"
    )
    publish: Method | None = option(
        None,
        "NAME",
        "whose quantiles to write: pde, ode, trend, baseline, ensemble or as --compare",
    )
    calibration_weeks: int = option(
        12, "N", "earlier origins whose errors set the intervals' width", ge=0, le=104
    )


class BacktestOptions(Options):
    """Backtest"""

    first_origin: Date = option(None, "DATE", "by default, eight weeks into the outbreak")
    last_origin: Date = option(None, "DATE", "by default, the last that can be scored")


# These two have no docstring, which `--help` would take for a heading.
class ForecastStudy(ForecastOptions, Study):
    pass


class BacktestStudy(BacktestOptions, ForecastStudy):
    pass
