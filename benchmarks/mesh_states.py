"""Mesh every US state and the contiguous US, then time and score the transfers.

    python benchmarks/mesh_states.py [states] [national] [transfer]

Times are CPU seconds on one core, with an empty mesh cache. The last line is JSON.
"""

import json
import os
import resource
import sys
import tempfile
import time

import numpy as np
import shapely

from epivsi.meshes import RegionMesh, build_mesh, gaussian_transfer, smooth_transfer
from epivsi.regions import read_boundaries
from epivsi.regions.boundaries import us_counties

TERRITORIES = {"AS", "GU", "MP", "VI"}
FIELDS = 400


def meshed(source: str, size: float | None = None) -> tuple[RegionMesh, dict]:
    start = time.process_time()
    region_mesh = build_mesh(read_boundaries(source), size)
    figures = {"seconds": time.process_time() - start, **region_mesh.quality()}
    figures |= {"merged": region_mesh.merged, "lost_borders": lost_borders(region_mesh)}
    print(source, json.dumps(figures), file=sys.stderr)
    return region_mesh, figures


def lost_borders(region_mesh: RegionMesh) -> list[tuple[str, str, float]]:
    """Regions whose polygons share a border, with its km, but whose cells share no edge."""
    mesh, regions = region_mesh.triangulation, region_mesh.regions
    sides: dict[tuple[int, int], set[int]] = {}
    for (a, b, c), tag in zip(np.sort(mesh.cells).tolist(), mesh.tags.tolist(), strict=True):
        for edge in ((a, b), (b, c), (a, c)):
            sides.setdefault(edge, set()).add(tag)
    kept = {tuple(sorted(tags)) for tags in sides.values()}
    shapes = region_mesh.boundaries.frame.geometry.to_numpy()
    pairs = shapely.STRtree(shapes).query(shapes, predicate="touches").T.tolist()
    lost = [
        (i, j, (shapes[i] & shapes[j]).length) for i, j in pairs if i < j and (i, j) not in kept
    ]
    return [(regions[i], regions[j], length) for i, j, length in lost if length > 0]


def states() -> dict:
    counties = us_counties()
    results, missing = [], 0
    for state in sorted(set(counties["state"]) - TERRITORIES):
        region_mesh, figures = meshed(f"us:{state}")
        present = {*region_mesh.regions, *region_mesh.merged}
        missing += len(set(counties["fips"][counties["state"] == state]) - present)
        results.append(figures)
    worst = ("seconds", "max_area_error", "inverted_cells", "positive_off_diagonals")
    return {
        "meshed": len(results),
        "missing_counties": missing,
        "lost_borders": [border for figures in results for border in figures["lost_borders"]],
        "min_angle_degrees": min(figures["min_angle_degrees"] for figures in results),
        "worst": {name: max(figures[name] for figures in results) for name in worst},
    }


def transfer_seconds(region_mesh: RegionMesh, batch: int) -> dict:
    """Set-up and `FIELDS` fields, `batch` at a time."""
    shape = (FIELDS // batch, batch, len(region_mesh.regions))
    totals = np.random.default_rng(0).lognormal(3, 2, shape)
    seconds = {}
    for transfer in (smooth_transfer, gaussian_transfer):
        start = time.process_time()
        for some in totals:
            transfer(region_mesh, some)
        seconds[transfer.__name__] = time.process_time() - start
    return seconds


def national() -> dict:
    default = meshed("us:contiguous")[1]
    region_mesh, fine = meshed("us:contiguous", 7.5)
    fine["transfer_seconds"] = transfer_seconds(region_mesh, 16)
    peak_gb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    return {"default": default, "fine": fine, "peak_gb": peak_gb}


def transfer() -> dict:
    """Relative L2 error for simulated Gaussian outbreaks that are seen as county totals."""
    region_mesh = build_mesh(read_boundaries("us:MI"))
    operators = region_mesh.operators
    results: dict = {"seconds_one_by_one": transfer_seconds(region_mesh, 1)}
    weights = operators.mass / operators.mass.sum()
    centres = np.random.default_rng(2020).choice(operators.points, (100, 1), p=weights)
    squared_distance = ((operators.points - centres) ** 2).sum(axis=2)
    methods = {"smooth": smooth_transfer, "tobler": tobler, "gaussian": gaussian_transfer}
    for width, background in ((15, 0), (30, 0), (15, 0.01), (30, 0.01)):
        true = np.exp(-squared_distance / (2 * width**2)) + background
        errors = {}
        for name, method in methods.items():
            misfit = method(region_mesh, operators.totals(true)) - true
            errors[name] = np.sqrt(misfit**2 @ weights / (true**2 @ weights)).mean()
        results[f"width {width} km, background {background}"] = errors
    return results


def tobler(region_mesh: RegionMesh, totals: np.ndarray) -> np.ndarray:
    """Tobler's pycnophylactic method: smooth, clip at zero, restore the totals, repeat."""
    operators = region_mesh.operators
    shares = operators.observation.T / operators.mass[:, None]
    areas = operators.observation.sum(axis=1)[:, None]
    field = shares @ (totals.T / areas)
    for _ in range(500):
        field -= 0.8 * (operators.stiffness @ field) / operators.stiffness.diagonal()[:, None]
        field = np.maximum(field + shares @ ((totals.T - operators.observation @ field) / areas), 0)
    return field.T


def main() -> None:
    parts = {part.__name__: part for part in (states, national, transfer)}
    with tempfile.TemporaryDirectory() as cache:
        os.environ["EPIVSI_CACHE"] = cache
        print(json.dumps({name: parts[name]() for name in sys.argv[1:] or parts}))


if __name__ == "__main__":
    main()
