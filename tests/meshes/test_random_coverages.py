"""The mesher on seeded random maps with lakes, islands, enclaves, slivers and rough coasts."""

import geopandas as gpd
import numpy as np
import pytest
import shapely

from epivsi.meshes import build_mesh, smooth_transfer
from epivsi.regions import read_boundaries


def blob(rng, centre, radius, vertices=40):
    angles = np.linspace(0, 2 * np.pi, vertices, endpoint=False)
    waves = sum(np.sin(k * angles + rng.uniform(0, 7)) / k for k in range(2, 2 + vertices // 4))
    radii = radius * np.exp(0.25 * waves) * rng.uniform(0.98, 1.02, vertices)
    return shapely.Polygon(centre + radii[:, None] * np.c_[np.cos(angles), np.sin(angles)])


def random_map(seed):
    rng = np.random.default_rng(seed)

    def somewhere():
        return rng.uniform(-80, 80, 2)

    def strip():
        line = shapely.LineString([somewhere(), somewhere()])
        return line.buffer(10 ** rng.uniform(-3, 0), cap_style="flat")

    islands = [blob(rng, 2 * somewhere(), 10 ** rng.uniform(-1.5, 1.2)) for _ in range(8)]
    land = shapely.union_all([blob(rng, np.zeros(2), 100, rng.choice([12, 100, 600])), *islands])
    lakes = [blob(rng, somewhere(), 10 ** rng.uniform(-1.5, 1.2)) for _ in range(rng.integers(4))]
    land = land - shapely.union_all([*lakes, strip()])
    towns = shapely.multipoints(rng.normal(0, 1, (rng.integers(2, 25), 2)) ** 3 * 20)
    shapes = shapely.get_parts(shapely.voronoi_polygons(towns, extend_to=land)) & land
    for enclave in (blob(rng, somewhere(), 10 ** rng.uniform(-2, 1)), strip()):
        shapes = np.append(shapes - enclave, enclave & land)
    shapes = shapes[shapely.area(shapes) > 0]
    # Digitised one by one: gaps and overlaps along every border, and some crossed rings.
    error = rng.choice([0, 1e-6, 0.02])
    shapes = shapely.transform(shapes, lambda xy: xy + error * np.sin(xy[:, ::-1] * 1e4))
    shapes = [shapely.affinity.translate(s, *rng.normal(0, error, 2)) for s in shapes]
    frame = gpd.GeoDataFrame({"id": [f"r{i}" for i in range(len(shapes))]}, geometry=shapes)
    return frame, rng.choice([None, 4.0, 40.0])


def neighbours(frame):
    shapes = frame.geometry.to_numpy()
    pairs = shapely.STRtree(shapes).query(shapes, predicate="intersects").T
    return {(i, j): (shapes[i] & shapes[j]).length for i, j in pairs if i < j}


@pytest.mark.parametrize("seed", range(20))
def test_random_map(seed):
    given, size = random_map(seed)
    boundaries = read_boundaries(given, crs="km")
    assert shapely.coverage_is_valid(boundaries.frame.geometry.to_numpy())
    region_mesh = build_mesh(boundaries, size)
    assert {*region_mesh.regions, *region_mesh.merged} == set(given["id"])

    mesh, frame = region_mesh.triangulation, region_mesh.boundaries.frame
    triangles = shapely.polygons(mesh.points[mesh.cells])
    assert shapely.is_ccw(shapely.get_exterior_ring(triangles)).all()
    assert shapely.coverage_is_valid(triangles), "cells overlap, or a node hangs"
    meshed = gpd.GeoDataFrame(geometry=triangles).dissolve(by=mesh.tags)
    np.testing.assert_allclose(meshed.area, frame.area, rtol=0.02)
    touching = neighbours(meshed)
    mainlands = frame.geometry.map(lambda shape: max(shapely.get_parts(shape), key=shapely.area))
    for pair, length in neighbours(gpd.GeoDataFrame(geometry=mainlands)).items():
        assert length == 0 or touching.get(pair, 0) > 0

    rng = np.random.default_rng(seed)
    totals = rng.lognormal(3, 3, (3, len(frame))) * (rng.random((3, len(frame))) < 0.7)
    density = smooth_transfer(region_mesh, totals)
    assert density.min() >= 0
    np.testing.assert_allclose(region_mesh.operators.totals(density), totals, rtol=1e-9)
