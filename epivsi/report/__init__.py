"""Figures and the HTML report."""

from epivsi.report._explorer import Chart
from epivsi.report._fit_page import fit_brief, fit_page
from epivsi.report._fit_text import describe_fit
from epivsi.report._forecast_page import describe_forecast, forecast_brief, forecast_page
from epivsi.report._page import Page
from epivsi.report._plots import plot_fit, plot_forecast
from epivsi.report._scenario_page import describe_scenarios, scenario_page
from epivsi.report._style import COLOURS, date_ticks, panels, title

__all__ = [
    "COLOURS",
    "Chart",
    "Page",
    "date_ticks",
    "describe_fit",
    "describe_forecast",
    "describe_scenarios",
    "fit_brief",
    "fit_page",
    "forecast_brief",
    "forecast_page",
    "panels",
    "plot_fit",
    "plot_forecast",
    "scenario_page",
    "title",
]
