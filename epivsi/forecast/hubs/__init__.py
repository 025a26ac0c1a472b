"""Forecast hubs: what their tasks.json asks for, their target data, and submission files."""

from epivsi.forecast.hubs._submission import Hub, joined_submissions
from epivsi.forecast.hubs._target_data import Selection, selections
from epivsi.forecast.hubs._tasks import read_tasks

__all__ = ["Hub", "Selection", "joined_submissions", "read_tasks", "selections"]
