"""Region polygons: read, match to the counts, project and repair."""

from epivsi.regions.boundaries._atlas import us_counties
from epivsi.regions.boundaries._boundaries import Boundaries
from epivsi.regions.boundaries._read import read_boundaries

__all__ = ["Boundaries", "read_boundaries", "us_counties"]
