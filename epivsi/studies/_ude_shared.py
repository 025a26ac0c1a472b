"""What the three studies of universal differential equations share."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from epivsi._parallel import on_root
from epivsi.errors import InputError
from epivsi.report import Page
from epivsi.results import write_summary, write_table


def read_columns(path: Path, columns: Sequence[str] = (), index: str | None = None) -> pd.DataFrame:
    """A study's CSV file, which must have `columns`; indexed by the dates in `index`."""
    try:
        table = pd.read_csv(path)
        if missing := [name for name in (*columns, index) if name and name not in table]:
            raise ValueError(f"it has no column {missing[0]!r}")
        if index is not None:
            table.index = pd.DatetimeIndex(pd.to_datetime(table.pop(index), format="ISO8601"))
    except (OSError, ValueError) as error:
        raise unreadable(path, error) from None
    return table


def unreadable(path: Path, error: Exception | str) -> InputError:
    reason = "it is missing" if isinstance(error, FileNotFoundError) else error
    return InputError(
        f"Cannot use {path}: {reason}. Give --data a folder laid out as docs/papers.md says."
    )


def opening(title: str, summary: Mapping[str, Any]) -> Page:
    """A page that starts with the findings, of which a quick run's first is its warning."""
    page, lines = Page(title), list(summary["findings"])
    if summary["quick"]:
        page.notice(lines.pop(0))
    return page.bullets(lines)


def _training_table(summaries: Mapping[str, Mapping[str, Any]]) -> pd.DataFrame:
    """Each `Ensemble.summary` as a row."""
    table = pd.DataFrame.from_dict(dict(summaries), orient="index").rename_axis("model")
    return table.reset_index().rename(columns=lambda name: name.replace("_", " "))


def publish(
    out: Path, summary: dict[str, Any], tables: Mapping[str, pd.DataFrame], page: Page
) -> dict[str, Any]:
    """Collective: write the summary, the tables and the report, which ends with the training."""

    def write() -> None:
        out.mkdir(parents=True, exist_ok=True)
        page.heading("Training").table(
            _training_table(summary["training"]),
            "The step error is the most that halving the solver's step moves a fitted series, as "
            "a share of its size. A member that did not converge ran out of iterations.",
        )
        for name, table in tables.items():
            write_table(table, out / f"{name}.csv")
        page.write(out / "report.html")
        write_summary(summary, out)

    on_root(write)
    return summary
