"""A result's figures and its page. All is collective, and every rank gets the whole."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from dolfinx import fem
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.tri import Triangulation

from epivsi._types import Array
from epivsi.inverse._text import findings, headline
from epivsi.inverse._unknowns import Curve, Field
from epivsi.report import COLOURS, Page, panels, title
from epivsi.solver.forms import Dofs

_MOST_DOTS = 5000
_OBSERVED = {"Sensors": "value", "Snapshots": "value", "Totals": "count", "Arrivals": "t"}
_TRIANGLES = {3: [[0, 1, 2]], 4: [[0, 1, 2], [1, 3, 2]]}

type Drawing = Callable[[Axes], None]


def overview(found: Any) -> Figure:
    return _figure(
        [*(each for name in found.unknowns for each in _of_unknown(found, name)), *_of_data(found)]
    )


def page(found: Any) -> Page:
    report = Page("The unknowns of a weak form").text(headline(found)).caveats(found.caveats)
    report.bullets(findings(found))
    if len(found.estimates):
        report.heading("Numbers").table(found.estimates.reset_index(), "With 90% intervals.")
    for name in found.unknowns:
        if drawings := _of_unknown(found, name):
            caption = (
                "Where the data say nothing, the estimate and its uncertainty are the prior's."
            )
            report.heading(name).figure(_figure(drawings), caption)
    return report.heading("The fit").figure(
        _figure(_of_data(found)), "The data, and the model at the mode."
    )


def _figure(drawings: list[Drawing]) -> Figure:
    figure, axes = panels(len(drawings), height=3.0)
    for draw, axis in zip(drawings, axes, strict=True):
        draw(axis)
    return figure


def _of_unknown(found: Any, name: str) -> list[Drawing]:
    unknown = found.unknowns[name]
    if isinstance(unknown, Curve):
        mean = found.mean(name)
        return [partial(_band, name, "t", mean.index, mean, *found.interval(name))]
    if not isinstance(unknown, Field):
        return []
    points, cells, (mean, sd) = _on_vertices(unknown.mesh, [found.mean(name), found.sd(name)])
    if points.shape[1] == 1:
        lower, upper = _on_vertices(unknown.mesh, found.interval(name))[2]
        return [partial(_band, name, "x", points[:, 0], mean, lower, upper)]
    places = [table[["x", "y"]].drop_duplicates() for table in found.tables if "y" in table]
    places = [each for each in places if len(each) < len(points) / 2]
    return [
        partial(_map, f"{name}: mean", points, cells, mean, "viridis", []),
        partial(_map, f"{name}: SD", points, cells, sd, "magma", places),
    ]


def _of_data(found: Any) -> list[Drawing]:
    pairs = zip(found._record.data, found.tables, strict=True)
    return [partial(_against_fit, data.kind, data.expression, table) for data, table in pairs]


def _on_vertices(mesh: Any, functions: Any) -> tuple[Array, Array, list[Array]]:
    space = fem.functionspace(mesh, ("Lagrange", 1))
    dofs, linear, values = Dofs(space), fem.Function(space), []
    for function in functions:
        linear.interpolate(function)
        values.append(dofs.whole(linear.x.array))
    own = space.dofmap.list[: mesh.topology.index_map(mesh.topology.dim).size_local]
    return (
        dofs.whole(dofs.coordinates),
        np.concatenate(mesh.comm.allgather(dofs.places[own])),
        values,
    )


def _band(name: str, along: str, x: Any, mean: Any, lower: Any, upper: Any, axis: Axes) -> None:
    axis.fill_between(x, lower, upper, alpha=0.25, color=COLOURS[0], linewidth=0)
    axis.plot(x, mean)
    axis.set_xlabel(along)
    title(axis, f"{name}, with its 90% band")


def _map(
    name: str,
    points: Array,
    cells: Array,
    values: Array,
    colours: str,
    places: list[Any],
    axis: Axes,
) -> None:
    """A solid is shown by the nodes near its middle plane in z."""
    if points.shape[1] == 3:
        gaps = np.abs(points[:, 2] - (middle := np.median(points[:, 2])))
        near, name = (
            gaps <= np.quantile(gaps, len(points) ** (-1 / 3)),
            f"{name}, near z = {middle:.3g}",
        )
        shown: Any = axis.scatter(points[near, 0], points[near, 1], c=values[near], cmap=colours)
    else:
        triangles = cells[:, _TRIANGLES[cells.shape[1]]].reshape(-1, 3)
        shown = axis.tripcolor(
            Triangulation(points[:, 0], points[:, 1], triangles),
            values,
            shading="gouraud",
            cmap=colours,
            rasterized=True,
        )
    for table in places:
        axis.plot(table["x"], table["y"], ".", color="white", markersize=2)
    axis.set(aspect="equal", xlabel="x", ylabel="y")
    axis.figure.colorbar(shown, ax=axis, shrink=0.8).ax.tick_params(labelsize=8)
    title(axis, name)


def _against_fit(kind: str, expression: str, table: pd.DataFrame, axis: Axes) -> None:
    table = table.sample(min(len(table), _MOST_DOTS), random_state=0)
    if kind in _OBSERVED:
        axis.plot(table["fitted"], table[_OBSERVED[kind]], ".", markersize=3, alpha=0.6)
        axis.axline((table["fitted"].mean(),) * 2, slope=1, color="grey", linewidth=0.8)
        axis.set(xlabel="fitted", ylabel="observed")
    else:
        axis.semilogy(
            table[along := "t" if "t" in table else "x"], table["fitted"], ".", markersize=3
        )
        axis.set(xlabel=along, ylabel="intensity at each case")
    title(axis, f"{kind} of {expression}"[:45])
