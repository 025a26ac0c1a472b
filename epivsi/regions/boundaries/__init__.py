"""Region polygons: read, match to the counts, project and repair."""

from epivsi.regions.boundaries._atlas import us_counties

__all__ = ["us_counties"]
