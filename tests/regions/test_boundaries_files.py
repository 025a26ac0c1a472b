"""Every way of saving the same four districts gives the same boundaries."""

import gzip
import json
import zipfile

import geopandas as gpd
import numpy as np
import pytest
import shapely
from pyproj import Geod

from epivsi.errors import InputError
from epivsi.regions import read_boundaries

NAMES = ["Köln", "Düren", "Aachen", "Bonn"]
CODES = ["K", "DN", "AC", "BN"]


def geodesic_km2(shape):
    dense = shapely.orient_polygons(shapely.segmentize(shape, 0.01))
    return Geod(ellps="WGS84").geometry_area_perimeter(dense)[0] / 1e6


@pytest.fixture
def districts():
    boxes = [shapely.box(x, y, x + 0.2, y + 0.2) for x in (6.0, 6.2) for y in (50.0, 50.2)]
    table = {"OBJECTID": [1, 2, 3, 4], "code": CODES, "name": NAMES}
    return gpd.GeoDataFrame(table, geometry=shapely.set_precision(boxes, 1e-3), crs=4326)


def check(path, districts, **options):
    boundaries = read_boundaries(path, **options)
    assert boundaries.regions == tuple(sorted(CODES))
    assert list(boundaries.frame.loc[CODES, "name"]) == NAMES
    expected = [geodesic_km2(shape) for shape in districts.geometry]
    np.testing.assert_allclose(boundaries.frame.area[CODES], expected, rtol=2e-3)
    assert len(shapely.get_parts(boundaries.frame.union_all())) == 1
    return boundaries


@pytest.mark.parametrize("crs", [4326, 3857, 25832, 4807])
@pytest.mark.parametrize("suffix", ["geojson", "gpkg", "shp", "fgb", "parquet"])
def test_formats_and_coordinate_systems(tmp_path, districts, suffix, crs):
    path, projected = tmp_path / f"map.{suffix}", districts.to_crs(crs)
    projected.to_parquet(path) if suffix == "parquet" else projected.to_file(path)
    assert check(path, districts).repairs == ()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_geojson_encodings(tmp_path, districts, encoding):
    path = tmp_path / "map.json"
    path.write_text(districts.to_json(drop_id=True, ensure_ascii=False), encoding=encoding)
    assert bool(check(path, districts).repairs) == (encoding == "cp1252")


@pytest.mark.parametrize(
    ("written", "declared"),
    [
        ("latin1", "ISO 88591"),
        ("cp1252", "ANSI 1252"),
        ("cp850", "OEM 850"),
        ("utf-8", "65001"),
        ("utf-8", None),
        ("latin1", None),
        ("latin1", "UTF-8"),
        ("latin1", "nonsense"),
    ],
)
def test_zipped_shapefile_with_z_and_odd_code_page(tmp_path, districts, written, declared):
    districts.set_geometry(districts.force_3d(7)).to_file(tmp_path / "map.shp", encoding=written)
    with zipfile.ZipFile(tmp_path / "map.zip", "w") as archive:
        for suffix in ("shp", "shx", "dbf", "prj"):
            archive.write(tmp_path / f"map.{suffix}", f"folder/map.{suffix}")
        archive.writestr("__MACOSX/folder/._map.shp", "")
        if declared:
            archive.writestr("folder/map.cpg", declared)
    check(tmp_path / "map.zip", districts)


def test_gzip_and_its_unpacked_size(tmp_path, districts):
    path = tmp_path / "map.geojson.gz"
    path.write_bytes(gzip.compress(districts.to_json(drop_id=True).encode() + b" " * 200_000))
    check(path, districts)
    with pytest.raises(InputError, match="--max-file-mb"):
        read_boundaries(path, max_file_mb=0.1)


def test_topojson_with_a_polygon_simplified_to_a_line(tmp_path):
    arcs = [[[1, 0], [1, 1]], [[1, 1], [0, 1], [0, 0], [1, 0]], [[1, 0], [2, 0], [2, 1], [1, 1]]]
    rings = {"west": [0, 1], "east": [2, -1], "town": [3, -4]}
    members = [{"type": "Polygon", "id": name, "arcs": [ring]} for name, ring in rings.items()]
    topology = {
        "type": "Topology",
        "arcs": [*arcs, [[1.5, 0.5], [1.6, 0.5]]],
        "objects": {"areas": {"type": "GeometryCollection", "geometries": members}},
    }
    (tmp_path / "map.topojson").write_text(json.dumps(topology))
    boundaries = read_boundaries(tmp_path / "map.topojson")
    assert (boundaries.regions, boundaries.merged) == (("east", "west"), {"town": "east"})
    np.testing.assert_allclose(boundaries.frame.area, geodesic_km2(shapely.box(0, 0, 1, 1)), 1e-5)


def test_numeric_feature_ids_and_open_rings(tmp_path):
    features = [
        {
            "type": "Feature",
            "id": code,
            "properties": {},
            "geometry": {"type": "Polygon", "coordinates": [[[x, 0], [x + 1, 0], [x, 1]]]},
        }
        for x, code in enumerate([70, 30])
    ]
    path = tmp_path / "map.geojson"
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    centres = read_boundaries(path).frame.centroid.x
    assert centres["70"] < centres["30"]


def test_layers(tmp_path, districts):
    path = tmp_path / "map.gpkg"
    districts.set_geometry(districts.representative_point()).to_file(path, layer="towns")
    districts.to_file(path, layer="districts")
    check(path, districts)
    districts.dissolve().to_file(path, layer="country")
    with pytest.raises(InputError, match=r"--layer from: .*districts"):
        read_boundaries(path)
    check(path, districts, layer="districts")


def test_missing_or_wrong_coordinate_system(tmp_path, districts):
    districts.to_crs(25832).to_file(tmp_path / "map.shp")
    (tmp_path / "map.prj").unlink()
    (tmp_path / "map.json").write_text(
        districts.to_crs(25832).set_crs(None, allow_override=True).to_json(drop_id=True)
    )
    for path in (tmp_path / "map.shp", tmp_path / "map.json"):
        with pytest.raises(InputError, match=rf"{path.name}.*--crs"):
            read_boundaries(path)
        with pytest.raises(InputError, match="--crs EPSG:none"):
            read_boundaries(path, crs="EPSG:none")
        check(path, districts, crs="EPSG:25832")


@pytest.mark.parametrize("suffix", ["geojson", "gpkg", "shp", "zip", "parquet", "json.gz", "csv"])
@pytest.mark.parametrize("content", [b"", b"\x00\xff junk", b'{"a": 1}', None])
def test_unreadable_files_are_named(tmp_path, suffix, content):
    path = tmp_path / f"map.{suffix}"
    if content is not None:
        path.write_bytes(content)
    with pytest.raises(InputError, match=path.name):
        read_boundaries(path)


@pytest.mark.parametrize("cut", ["shp", "dbf"])
def test_truncated_shapefile(tmp_path, districts, cut):
    districts.to_file(tmp_path / "map.shp")
    part = tmp_path / f"map.{cut}"
    part.write_bytes(part.read_bytes()[:-100])
    with pytest.raises(InputError, match=r"map\.shp"):
        read_boundaries(tmp_path / "map.shp")


@pytest.mark.parametrize("form", ["split", "jump", "past 180"])
def test_antimeridian(form):
    shape = {
        "split": shapely.MultiPolygon(
            [shapely.box(179, -17, 180, -16), shapely.box(-180, -17, -179, -16)]
        ),
        "jump": shapely.box(179, -17, -179, -16),
        "past 180": shapely.box(179, -17, 181, -16),
    }[form]
    given = gpd.GeoDataFrame(
        {"name": ["Across", "West"]}, geometry=[shape, shapely.box(178, -17, 179, -16)], crs=4326
    )
    frame = read_boundaries(given).frame
    degree = geodesic_km2(shapely.box(0, -17, 1, -16))
    np.testing.assert_allclose(frame.area, [2 * degree, degree], rtol=1e-5)
    assert frame.union_all().geom_type == "Polygon"
    assert frame.union_all().length == pytest.approx(2 * 110.7 + 6 * 106.8, rel=2e-3)


@pytest.mark.parametrize("name", ["michigan-counties.geojson", "shapefile"])
def test_real_michigan_files(real_data, name):
    frame = read_boundaries(real_data / "michigan" / name).frame
    assert frame["name"].equals(read_boundaries("us:MI").frame["name"])
    given = gpd.read_file(real_data / "michigan" / name).drop_duplicates("NAME").set_index("NAME")
    expected = [geodesic_km2(shape) for shape in given.geometry[frame["name"]]]
    np.testing.assert_allclose(frame.area, expected, rtol=1e-3)
