"""A self-contained HTML page, built block by block. All text is escaped."""

import base64
import io
from collections.abc import Iterable
from pathlib import Path
from typing import Any, Self

import pandas as pd
from jinja2 import Environment, PackageLoader
from matplotlib.figure import Figure

_TEMPLATES = Environment(
    loader=PackageLoader("epivsi.report"), autoescape=True, trim_blocks=True, lstrip_blocks=True
)


class Page:
    """Each method appends a block and returns the page."""

    def __init__(self, title: str) -> None:
        self._title = title
        self._blocks: list[dict[str, Any]] = []

    def heading(self, text: str) -> Self:
        return self._add("heading", text=text)

    def text(self, text: str) -> Self:
        return self._add("text", text=text)

    def notice(self, text: str) -> Self:
        """Something that the reader must not miss, such as that the data are simulated."""
        return self._add("notice", text=text)

    def bullets(self, lines: Iterable[str]) -> Self:
        return self._add("bullets", lines=list(lines))

    def equations(self, lines: Iterable[str]) -> Self:
        return self._add("equations", lines=list(lines))

    def table(self, table: pd.DataFrame, caption: str = "") -> Self:
        """The columns, without the index; floats get three significant figures."""
        rows = [[_cell(value) for value in row] for row in table.itertuples(index=False)]
        return self._add("table", header=list(table.columns), rows=rows, caption=caption)

    def figure(self, figure: Figure, caption: str) -> Self:
        return self._add("figure", data=base64.b64encode(png(figure)).decode(), caption=caption)

    def html(self) -> str:
        return _TEMPLATES.get_template("page.html").render(title=self._title, blocks=self._blocks)

    def write(self, path: Path) -> None:
        path.write_text(self.html(), encoding="utf-8")

    def _add(self, kind: str, **content: Any) -> Self:
        self._blocks.append({"kind": kind, **content})
        return self


def png(figure: Figure, dpi: int = 150) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=dpi)
    return buffer.getvalue()


def _cell(value: Any) -> str:
    if pd.isna(value):
        return ""
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.3g}"
    return str(value)
