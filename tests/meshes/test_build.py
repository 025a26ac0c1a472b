import json
import subprocess
import sys

import geopandas as gpd
import gmsh
import numpy as np
import pytest
import shapely

from epivsi.errors import InputError
from epivsi.meshes import build_mesh
from epivsi.regions import read_boundaries
from epivsi.regions.boundaries import us_counties


def flat(**shapes):
    table = gpd.GeoDataFrame({"id": list(shapes)}, geometry=list(shapes.values()))
    return read_boundaries(table, crs="km")


def check(region_mesh):
    mesh, frame = region_mesh.triangulation, region_mesh.boundaries.frame
    triangles = shapely.polygons(mesh.points[mesh.cells])
    assert shapely.is_ccw(shapely.get_exterior_ring(triangles)).all()
    assert shapely.coverage_is_valid(triangles)
    meshed = gpd.GeoSeries(triangles).to_frame("geometry").dissolve(by=mesh.tags).geometry.values
    np.testing.assert_allclose(meshed.area, frame.area, rtol=1e-4)
    shapes = frame.geometry.to_numpy()
    assert np.median(shapely.area(shapes & np.array(meshed)) / frame.area) > 0.93
    first, second = shapely.STRtree(shapes).query(shapes, predicate="touches")
    border = shapely.length(shapes[first] & shapes[second]) > region_mesh.size / 4
    assert np.all(meshed[first[border]].intersection(meshed[second[border]]).length > 0)
    stiffness = region_mesh.operators.stiffness.tocoo()
    assert stiffness.data[stiffness.row != stiffness.col].max() < 1e-8
    assert json.loads(json.dumps(region_mesh.quality()))["min_angle_degrees"] > 12


@pytest.mark.parametrize("state", ["MI", "AK", "HI", "VA", "DC", "PR"])
def test_states(state):
    region_mesh = build_mesh(read_boundaries(f"us:{state}"))
    check(region_mesh)
    counties = us_counties().query("state == @state")["fips"]
    assert {*region_mesh.regions, *region_mesh.merged} == set(counties)
    assert list(region_mesh.merged) == (["51610"] if state == "VA" else [])


@pytest.mark.parametrize("name", ["michigan-counties.geojson", "shapefile"])
def test_real_michigan_files(real_data, name):
    check(build_mesh(read_boundaries(real_data / "michigan" / name)))


def test_a_fine_coast_costs_no_cells():
    angles = np.linspace(0, 2 * np.pi, 20_000, endpoint=False)
    circle = np.c_[np.cos(angles), np.sin(angles)]
    rough = shapely.Polygon(circle * (50 + 0.3 * np.sin(1500 * angles))[:, None])
    region_mesh = build_mesh(flat(rough=rough), 5)
    check(region_mesh)
    assert region_mesh.quality()["cells"] < 1.5 * rough.area / (np.sqrt(3) / 4 * 5**2)


def test_a_town_is_graded_and_a_speck_merged():
    town, speck = shapely.Point(20, 20).buffer(1), shapely.box(70, 70, 70.01, 70.01)
    land = shapely.box(0, 0, 100, 100) - town - speck
    region_mesh = build_mesh(flat(land=land, town=town, speck=speck), 10)
    assert region_mesh.merged == {"speck": "land"}
    assert [repair.region for repair in region_mesh.repairs] == ["speck"]
    assert shapely.contains_xy(town.buffer(-0.2), region_mesh.triangulation.points).any()
    check(region_mesh)


def test_cache_and_a_fresh_build_agree(halves, tmp_path, monkeypatch):
    monkeypatch.setenv("EPIVSI_CACHE", str(tmp_path))
    first, cached = build_mesh(halves, 9), build_mesh(halves, 9)
    (stored,) = (tmp_path / "meshes").iterdir()
    stored.write_bytes(stored.read_bytes()[:200])
    for again in (cached, build_mesh(halves, 9)):
        np.testing.assert_array_equal(again.triangulation.points, first.triangulation.points)
        np.testing.assert_array_equal(again.triangulation.cells, first.triangulation.cells)


@pytest.mark.parametrize(
    ("size", "flag"), [(0, "--size"), (np.nan, "--size"), (1e-3, "--max-cells"), (1e-300, "--max")]
)
def test_bad_sizes(halves, size, flag):
    with pytest.raises(InputError, match=flag):
        build_mesh(halves, size)


def test_a_callers_gmsh_session_survives(halves):
    gmsh.initialize(interruptible=False)
    try:
        gmsh.model.add("mine")
        gmsh.option.setNumber("Mesh.MeshSizeMax", 0.25)
        build_mesh(halves, 17)
        assert gmsh.model.getCurrent() == "mine"
        assert gmsh.option.getNumber("Mesh.MeshSizeMax") == 0.25
    finally:
        gmsh.finalize()


def test_without_dolfinx_the_message_says_what_to_install():
    script = (
        "import sys; sys.modules.update(dolfinx=None, gmsh=None, mpi4py=None, h5py=None)\n"
        "import epivsi.meshes; epivsi.meshes.read_mesh('mesh.msh')"
    )
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert "InputError: Reading a mesh needs mpi4py, dolfinx, gmsh" in result.stderr
