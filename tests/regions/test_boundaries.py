"""Matching polygons to counts, and mending them into a coverage."""

import pickle

import geopandas as gpd
import numpy as np
import pytest
import shapely
from shapely import box

from epivsi.errors import InputError
from epivsi.regions import read_boundaries
from epivsi.regions.boundaries import us_counties


def row(**attributes):
    """Squares of 10 km side by side."""
    count = len(next(iter(attributes.values())))
    return gpd.GeoDataFrame(
        attributes, geometry=[box(10 * i, 0, 10 * i + 10, 10) for i in range(count)]
    )


def from_west(table, **options):
    return list(read_boundaries(table, crs="km", **options).frame.centroid.x.sort_values().index)


def flat(*, regions=None, largest_landmass=False, **shapes):
    table = gpd.GeoDataFrame({"id": list(shapes)}, geometry=list(shapes.values()))
    return read_boundaries(table, crs="km", regions=regions, largest_landmass=largest_landmass)


def kinds(boundaries):
    return [repair.kind for repair in boundaries.repairs]


def test_built_in_counties():
    counties = us_counties().set_index("fips")
    assert list(counties.loc["26163"]) == ["Wayne", "MI", "Michigan", "26"]
    assert len(read_boundaries("US:mi, Ohio").regions) == 83 + 88
    with pytest.raises(InputError, match=r"Michigun.*nearest: Michigan"):
        read_boundaries("us:Michigun")


def test_lower_peninsula():
    lower = read_boundaries("us:MI", largest_landmass=True)
    assert (len(lower.regions), len(lower.dropped)) == (68, 15)
    assert "26103" in lower.dropped
    assert lower.frame.area.sum() == pytest.approx(107_040, rel=2e-3)
    assert pickle.loads(pickle.dumps(lower)).frame.equals(lower.frame)


def test_falls_church_joins_fairfax_and_cities_differ_from_counties():
    names = ["Falls Church city", "Richmond city", "Richmond County"]
    virginia = read_boundaries("us:VA", regions={name: name for name in names})
    assert virginia.merged == {"Falls Church city": "51059"}
    assert virginia.frame.area["Richmond city"] < 200 < virginia.frame.area["Richmond County"]


def test_a_fips_code_never_matches_by_name():
    with pytest.raises(InputError, match="39169 Wayne"):
        read_boundaries("us:MI", regions={"26161": "Washtenaw", "39169": "Wayne"})


@pytest.mark.parametrize(
    "attributes",
    [
        {"STATE": [1, 1], "COUNTY": [3, 1]},
        {"GEO_ID": ["0500000US01003", "0500000US01001"]},
        {"OBJECTID": [1, 2], "x": [1003.0, 1001.0]},
    ],
)
def test_fips_is_found(attributes):
    assert from_west(row(**attributes)) == ["01003", "01001"]


def test_only_five_digit_codes_regain_a_zero():
    assert from_west(row(code=[261, 1002, 2196])) == ["261", "1002", "2196"]
    assert from_west(row(code=[1002, 11000, 9162])) == ["01002", "11000", "09162"]


def test_polygons_take_the_ids_of_the_counts():
    table = row(code=["a", "b", "c"], NAME_1=["St. Clair", "Đồng Nai", "Other"])
    regions = {"7": "dong nai", "SAINT CLAIR COUNTY": "SAINT CLAIR COUNTY"}
    assert from_west(table, regions=regions) == ["SAINT CLAIR COUNTY", "7", "Other"]
    assert from_west(table, region_key="name_1") == ["St. Clair", "Đồng Nai", "Other"]
    assert from_west(table.set_index("code")) == ["a", "b", "c"]
    with pytest.raises(InputError, match=r"--region-key from: code \(a\), NAME_1"):
        from_west(table, region_key="nope")


def test_an_unmatched_name_gets_candidates_not_a_guess():
    with pytest.raises(InputError, match=r"Washtenau \(nearest: Washtenaw"):
        from_west(row(name=["Wayne", "Washtenaw"]), regions={"Wayne": "", "Washtenau": ""})


def test_rival_numberings():
    regions = {"1": "1", "2": "2"}
    assert from_west(row(OBJECTID=[1, 2], ward=["02", "01"]), regions=regions) == ["2", "1"]
    table = row(zone=[1, 2], ward=[2, 1], name=["Two", "One"])
    with pytest.raises(InputError, match=r"zone, ward.*--region-key"):
        from_west(table, regions=regions)
    assert from_west(table, regions=regions, region_key="ward") == ["2", "1"]
    assert from_west(table, regions={"1": "One", "2": "Two"}) == ["2", "1"]


def test_names_overrule_a_numbering_that_contradicts_them():
    table = row(OBJECTID=[1, 2, 3], ID_1=[1, 2, 3], name=["Two", "One", "Drei"])
    with pytest.raises(InputError, match=r"One.*--region-key"):
        from_west(table, regions={"1": "One", "2": "Two", "3": "Three"})


def test_namesakes_are_not_joined_unasked():
    table = row(code=["a", "b", "c"], name=["Lake", "Hill", "Lake"])
    with pytest.raises(InputError, match="2 polygons match Lake"):
        from_west(table, regions={"Lake": "Lake"})
    joined = read_boundaries(table, crs="km", regions={"Lake": "Lake"}, region_key="name")
    assert (joined.frame.area["Lake"], kinds(joined)) == (200, ["joined_features"])


def test_gaps_and_overlaps_close_but_a_lake_stays():
    lake = box(3, 3, 6, 6)
    mended = flat(a=box(0, 0, 10.3, 10) - lake, b=box(10, 0, 20, 10), c=box(20.01, 0, 30, 10))
    land = mended.frame.union_all()
    assert shapely.coverage_is_valid(mended.frame.geometry.to_numpy())
    assert [shapely.Polygon(ring).area for ring in land.interiors] == [9]
    assert mended.frame.area.sum() == pytest.approx(291)
    assert kinds(mended) == ["gaps_and_overlaps"]


def test_an_enclave_is_cut_out_of_its_county():
    areas = flat(county=box(0, 0, 10, 10), town=box(4, 4, 6, 6)).frame.area
    assert areas.to_dict() == {"county": 96, "town": 4}


def test_an_outline_of_the_whole_is_no_region():
    shapes = {"a": box(0, 0, 10, 10), "b": box(10, 0, 20, 10), "all": box(0, 0, 20, 10)}
    assert (flat(**shapes).regions, kinds(flat(**shapes))) == (("a", "b"), ["covered_polygon"])
    with pytest.raises(InputError, match="all lies under"):
        flat(**shapes, regions={"all": "all"})


def test_crossed_rings_and_features_without_polygons():
    bow_tie = shapely.Polygon([(0, 0), (10, 10), (10, 0), (0, 10)])
    mended = flat(a=bow_tie, b=None, c=shapely.Point(1, 1))
    assert mended.frame.area.to_dict() == {"a": 50}
    assert kinds(mended) == ["no_polygon", "invalid_polygon"]


def test_select_and_group():
    boundaries = flat(
        a=box(0, 0, 10, 10),
        b=box(10, 0, 20, 10),
        c=box(20, 0, 30, 10),
        island=box(40, 0, 45, 5),
        dot=shapely.Polygon([(25, 5), (26, 5), (25, 5), (25, 5)]),
        largest_landmass=True,
    )
    chosen = boundaries.select(["a", "dot", "island"])
    assert (chosen.regions, chosen.merged, chosen.dropped) == (
        ("a", "c"),
        {"dot": "c"},
        ("island",),
    )
    grouped = boundaries.grouped({"a": "W", "b": "W", "c": "E", "dot": "D", "island": "I"})
    assert grouped.frame.area.to_dict() == {"E": 100, "W": 200}
    assert (grouped.merged, grouped.dropped) == ({"D": "E"}, ("I",))
    with pytest.raises(InputError, match="no polygon for z"):
        boundaries.select(["z"])
    with pytest.raises(InputError, match="No group is given for b, c"):
        boundaries.grouped({"a": "W"})


def test_a_distant_selection_is_projected_afresh():
    alone = read_boundaries("us:HI")
    both = read_boundaries("us:HI,ME")
    assert "distorted_distances" in kinds(both)
    chosen = both.select(alone.regions)
    np.testing.assert_allclose(chosen.frame.length, alone.frame.length, rtol=1e-6)
    assert "distorted_distances" not in kinds(chosen)
