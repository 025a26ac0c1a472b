"""The name of the area that some regions make up."""

from collections.abc import Mapping, Sequence

from epivsi.regions.places import _us
from epivsi.regions.places._places import ALL, Place, places_of

_MOST_LISTED = 3
# Publishers join some counties and codes outlive others, so a whole state may lack a few.
_WHOLE = 0.9
_CONTIGUOUS_COUNTIES, _CONTIGUOUS_STATES = 3108, 48


def area_name(names: Mapping[str, str], members: Sequence[Place] = ()) -> str:
    """As in "Georgia", "Wayne, Michigan" or "20 regions of Italy"; empty if it has no name.

    `names` are the regions' by id. `members` are the places that were read into them, which may
    know their state or country; by default, what the ids alone show.
    """
    places = [place for place in members or places_of(names) if place.id != ALL]
    if not places:
        return ""
    shared = (name for name in places[0].parents if all(name in p.parents for p in places))
    parent = next(shared, "")
    if _is_whole(parent, places):
        return "United States" if parent == _us.NATION else parent
    parent = "the United States" if parent == _us.NATION else parent
    if len(names) == 1 and ALL not in names:
        (name,) = names.values()
        return f"{name}, {parent}" if places[0].is_county and parent not in name else name
    counted = f"{len(places):,} {'counties' if all(p.is_county for p in places) else 'regions'}"
    if 1 < len(names) <= _MOST_LISTED:
        *first, last = names.values()
        return f"{', '.join(first)} and {last}"
    return f"{counted} of {parent}" if parent else counted


def _is_whole(parent: str, places: Sequence[Place]) -> bool:
    counties = sum(len(_us.JOINT_AREAS.get(p.id, "").split()) or p.is_county for p in places)
    if parent == _us.NATION:
        states = sum(place.parents == (_us.NATION,) for place in places)
        return counties >= _WHOLE * _CONTIGUOUS_COUNTIES or states >= _CONTIGUOUS_STATES
    state = _us.state_named(parent) if counties else None
    return state is not None and counties >= _WHOLE * _us.county_count(state)
