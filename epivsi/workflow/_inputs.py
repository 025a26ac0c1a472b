"""A study's counts, boundaries and mesh, read and lined up with each other."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from epivsi._parallel import on_root
from epivsi._progress import progress
from epivsi.errors import InputError, require
from epivsi.regions import (
    Boundaries,
    Counts,
    Outbreak,
    ReadOptions,
    load_outbreak,
    read_boundaries,
    read_counts,
    read_groups,
)
from epivsi.workflow._study import MeshOptions, Study, TableOptions

if TYPE_CHECKING:
    from epivsi.meshes import RegionMesh

_TAKE_OFF = 20  # cases: before so many, an outbreak is chance rather than rates


@dataclass(frozen=True)
class Inputs:
    outbreak: Outbreak
    mesh: "RegionMesh | None"


def read_options(options: TableOptions) -> ReadOptions:
    values = {name: getattr(options, name) for name in TableOptions.model_fields}
    return ReadOptions(**values)


def boundaries_of(source: Any, options: MeshOptions, counts: Counts | None = None) -> Boundaries:
    return read_boundaries(
        source,
        region_key=options.region_key,
        regions=None if counts is None else counts.names,
        layer=options.layer,
        crs=options.crs,
        largest_landmass=options.largest_landmass and counts is None,
        max_file_mb=options.max_file_mb,
    )


def groups_of(study: Study, outbreak: Outbreak) -> dict[str, str]:
    """Each region's group."""
    given = isinstance(study.groups, Mapping | pd.Series)
    table = study.groups if given else read_groups(study.groups, read_options(study))
    return outbreak.groups_by_id(table)


def polygon_ids(boundaries: Boundaries, counts: Counts) -> list[str]:
    """The regions that the polygons cover. One that was merged away matters only with counts."""
    merged = sorted(boundaries.merged.keys() & counts.names.keys())
    return [*boundaries.regions, *boundaries.dropped, *merged]


def load_inputs(study: Study) -> Inputs:
    """Collective: rank 0 reads the files, and the mesh is distributed."""
    if study.boundaries is None:
        with progress("Reading the data"):
            return Inputs(on_root(lambda: _tables(study, None)[0]), None)
    require("pde", "A fit with boundaries")
    from epivsi.meshes import build_mesh, read_mesh

    stored = isinstance(study.boundaries, str | Path) and Path(study.boundaries).suffix.lower()
    mesh = read_mesh(study.boundaries) if stored in (".msh", ".xdmf") else None
    with progress("Reading the data"):
        given = None if mesh is None else mesh.boundaries
        outbreak, boundaries = on_root(lambda: _tables(study, given))
    if mesh is None:
        assert boundaries is not None
        with progress("Meshing"):
            mesh = build_mesh(boundaries, study.size, max_cells=study.max_cells)
    outbreak = _merged(outbreak, mesh.merged)
    if outbreak.regions != tuple(mesh.regions):
        raise InputError(
            f"The mesh {study.boundaries} has other regions than the study, such as "
            f"{min(set(mesh.regions) ^ set(outbreak.regions))}. Give the polygons instead."
        )
    repairs = [*outbreak.repairs, *mesh.repairs]
    inputs = {**outbreak.inputs, **mesh.boundaries.inputs}
    return Inputs(replace(outbreak, repairs=tuple(repairs), inputs=inputs), mesh)


def _tables(study: Study, boundaries: Boundaries | None) -> tuple[Outbreak, Boundaries | None]:
    options = read_options(study)
    counts = read_counts(study.counts, options)
    if boundaries is None and study.boundaries is not None:
        boundaries = boundaries_of(study.boundaries, study, counts)

    def load(start: Any) -> Outbreak:
        return load_outbreak(
            counts,
            population=number_or_source(study.population),
            recovered=study.recovered,
            groups=study.groups if boundaries is None else None,
            covariates=study.covariates or None,
            start=start,
            end=study.end,
            infectious_period=study.infectious_period,
            smoothing=study.smoothing,
            options=options,
            within=None if boundaries is None else polygon_ids(boundaries, counts),
        )

    outbreak = load(study.start)
    if study.start is None and (day := _take_off(outbreak)):
        outbreak = load(outbreak.dates[day])
    if boundaries is None:
        return outbreak, None
    boundaries = boundaries.select(outbreak.regions)
    if study.largest_landmass:
        boundaries = boundaries.largest_landmass()
    kept = [region for region in outbreak.regions if region not in boundaries.dropped]
    outbreak = _merged(outbreak.select(kept), boundaries.merged)
    if study.groups is not None:
        groups = groups_of(study, outbreak)
        outbreak, boundaries = outbreak.grouped(groups), boundaries.grouped(groups)
    return outbreak, boundaries


def _merged(outbreak: Outbreak, merged: dict[str, str]) -> Outbreak:
    """Regions too small to mesh give their counts to a neighbour."""
    if not merged.keys() & set(outbreak.regions):
        return outbreak
    joined = outbreak.grouped({region: merged.get(region, region) for region in outbreak.regions})
    return replace(joined, names={r: outbreak.names.get(r, r) for r in joined.regions})


def _take_off(outbreak: Outbreak) -> int:
    total = next(iter(outbreak.counts.values())).sum(axis=1)
    return int(np.argmax(total >= min(_TAKE_OFF, total[-1] / 100)))


def number_or_source(population: Any) -> Any:
    try:
        return float(population) if isinstance(population, str) else population
    except ValueError:
        return population
