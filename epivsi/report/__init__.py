"""Figures and the HTML report."""

from epivsi.report._page import Page
from epivsi.report._style import COLOURS, date_ticks, panels, title

__all__ = ["COLOURS", "Page", "date_ticks", "panels", "title"]
