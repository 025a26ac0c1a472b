"""The regions' polygons in an output folder, for a result that has any."""

from pathlib import Path
from typing import TYPE_CHECKING

from epivsi.errors import InputError

if TYPE_CHECKING:
    from geopandas import GeoDataFrame

_NAME = "regions.parquet"


def write_polygons(polygons: "GeoDataFrame | None", folder: Path) -> None:
    if polygons is not None:
        polygons.to_parquet(folder / _NAME)


def read_polygons(folder: Path) -> "GeoDataFrame | None":
    if not (path := folder / _NAME).exists():
        return None
    import geopandas

    try:
        return geopandas.read_parquet(path)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot read {path}: {error}. Restore it, or run again.") from None
