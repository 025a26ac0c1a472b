import geopandas as gpd
import pytest
from shapely import box

from epivsi.meshes import build_mesh
from epivsi.regions import read_boundaries


@pytest.fixture(scope="module", autouse=True)
def _empty_cache(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("EPIVSI_CACHE", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture(scope="module")
def michigan(_empty_cache):
    return build_mesh(read_boundaries("us:MI"))


@pytest.fixture(scope="module")
def halves():
    """The rectangle [0, 100] x [0, 60], cut at x = 40."""
    table = gpd.GeoDataFrame(
        {"id": ["a", 'Ö "b"'], "name": ["West", "East"]},
        geometry=[box(0, 0, 40, 60), box(40, 0, 100, 60)],
    )
    return read_boundaries(table, crs="km")
