"""What a table's labels name: regions, totals, or people who were placed in no region."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple

from epivsi.regions._names import bare_id, name_key, normalise_id, tidy_text
from epivsi.regions.places import _us
from epivsi.regions.places._words import kind_of

ALL = "all"
BLANK = "(blank)"


@dataclass(frozen=True)
class Place:
    """`parents` go from the nearest outwards. Places of one `id` and different `part` add up."""

    id: str
    name: str
    parents: tuple[str, ...] = ()
    kind: Literal["region", "total", "unplaced", "unselected"] = "region"
    aliases: tuple[str, ...] = ()
    part: str = ""
    # Whether only a column's heading names it, which may as well name another series.
    presumed: bool = field(default=False, compare=False)

    def __str__(self) -> str:
        return self.id if self.id.startswith(self.name) else f"{self.name} ({self.id})"

    def containers(self) -> list["Place"]:
        """Its state, its country and so on."""
        return [Place(name, name, self.parents[i + 1 :]) for i, name in enumerate(self.parents)]

    @property
    def is_county(self) -> bool:
        return self.id.isdigit() and self.parents[1:] == (_us.NATION,)


class Label(NamedTuple):
    """A row's code and its names from the finest level outwards; any may be empty."""

    code: str
    names: tuple[str, ...]


class _Setting(NamedTuple):
    """What all of a table's labels show: FIPS codes, names of US states, or of US counties."""

    fips: bool
    states: bool
    counties: bool
    home: _us.State | None


def places_of(ids: Iterable[object]) -> list[Place]:
    """The places that bare ids or names stand for."""
    return identify([Label("", (tidy_text(name),)) for name in ids])


def identify(
    labels: Sequence[Label], *, fips: bool = False, states: bool = False, state: str | None = None
) -> list[Place]:
    """A place for each label.

    `fips` says that the codes are FIPS codes, `states` that the finest names are of states or
    provinces, and `state` which US state the table is about.
    """
    labels = [_moved_code(label) for label in labels]
    coded = any(label.code for label in labels)
    finest = {
        x.names[0] for x in labels if x.names and x.names[0] and kind_of(x.names[0]) == "region"
    }
    home = _us.state_named(state) if state else None
    if not (home or coded) and len(finest) >= 8 and all(len(x.names) == 1 for x in labels):
        home = _us.state_of_counties(finest)
    fips = fips or _look_like_fips(labels)
    setting = _Setting(
        fips=fips,
        states=states and (fips or (not coded and all(map(_us.state_named, finest)))),
        counties=fips or home is not None or _look_like_counties(labels),
        home=home,
    )
    five = max((len(label.code.removesuffix(".0")) for label in labels), default=0) == 5
    named = any(label.code and label.names and label.names[0] for label in labels)
    places = [_us_place(x, setting) or _other_place(x, five, named) for x in labels]
    return _told_apart(_with_states_in_nation(places))


def _with_states_in_nation(places: list[Place]) -> list[Place]:
    """Beside a row for the US, states lie in it, under the ids that the table gives them."""
    others = [p for p in places if p.id != _us.NATION and p.kind == "region" and not p.parents]
    states = {p: state for p in others if (state := _us.state_named(p.name))}
    if all(p.id != _us.NATION for p in places) or 3 * len(states) <= 2 * len(others):
        return places
    if [p.name for p in states] == ["Georgia"]:  # It may well be the country.
        return places
    return [
        replace(p, name=s.name, parents=(_us.NATION,), aliases=(s.postal, s.fips))
        if (s := states.get(p))
        else p
        for p in places
    ]


def _look_like_fips(labels: Sequence[Label]) -> bool:
    """Other countries have five-digit codes too, but not the same ones with the same names."""
    coded = {normalise_id(x.code): " ".join(x.names).strip() for x in labels if x.code}
    fits = [
        (found := _us.county(code)) is not None
        and (not names or name_key(found[0])[:4] in name_key(f"{names} x"))
        for code, names in coded.items()
        if len(code) > 2
    ]
    return sum(fits) > 0.66 * len(fits)


def _look_like_counties(labels: Sequence[Label]) -> bool:
    """A state's name alone is no proof: Georgia is also a country, and MI is Milan."""
    pairs = [names for label in labels if len(names := _names(label)) > 1]
    in_states = [(name, state) for name, home, *_ in pairs if (state := _us.state_named(home))]
    return 2 * sum(_us.county_named(*pair) is not None for pair in in_states) >= len(in_states) > 0


def _names(label: Label) -> list[str]:
    names = [name for name in label.names if name]
    return [name.strip() for name in names[0].split(",")] if len(names) == 1 else names


def _moved_code(label: Label) -> Label:
    """A number in the place of a name is a code."""
    if not label.code and label.names and re.fullmatch(r"\d+([.,]0*)?", label.names[0]):
        return Label(label.names[0], ("", *label.names[1:]))
    return label


def _us_place(label: Label, setting: _Setting) -> Place | None:
    names = _names(label)
    american = bool(names) and names[-1].upper() in map(str.upper, _us.NATION_NAMES)
    names = names[:-1] if american else names
    code = normalise_id(label.code) if setting.fips else ""
    if (found := _us.county(code)) and not (names and kind_of(names[0]) == "unplaced"):
        return _county(code, names[0] if names else "", found[1])
    if re.fullmatch(r"0*\d\d?|\d\d000", code) and (
        whole := _us.state_named(code.removesuffix("000"))
    ):
        if names and kind_of(names[0]) == "unplaced":
            return _in_state(names[0], whole, "")
        return _state_place(whole)
    if american and len(names) == 1 and kind_of(names[0]) == "unplaced":
        return Place(names[0], names[0], (_us.NATION,), "unplaced")
    if american and not names:
        return Place(_us.NATION, _us.NATION, aliases=_us.NATION_NAMES)
    own = setting.home
    if len(names) > 1 and (american or setting.counties) and not names[-1].isdigit():
        own = _us.state_named(names[-1]) or own
    if not own and len(code) == 5 and code.isdigit():
        # JHU numbers a state's outsiders 800xx and its unassigned 900xx.
        own = _us.state_named(code[3:] if code[:3] in ("800", "900") else code[:2])
    if own and (names or code):
        return _in_state(names[0] if names else code, own, code)
    is_state = len(names) == 1 and (
        american or ((setting.states or setting.counties) and label.names[0])
    )
    return _state_place(whole) if is_state and (whole := _us.state_named(names[0])) else None


def _county(code: str, written: str, state: _us.State) -> Place:
    """The county with this code, or the one that a city or a changed code is counted in."""
    city = _us.city_named(written, state)[0]
    if code in _us.CHANGED:
        city, code = _us.CHANGED[code]
    name = (_us.county(code) or (written,))[0]
    area = _us.joint_area_named(written, state)
    joint = (
        (area,) if code in _us.JOINT_AREAS.get(area, "").split() and code in _us.POPULATIONS else ()
    )
    return Place(code, name, (state.name, _us.NATION), aliases=joint, part=city)


def _state_place(state: _us.State) -> Place:
    return Place(state.name, state.name, (_us.NATION,), aliases=(state.postal, state.fips))


def _in_state(name: str, state: _us.State, code: str) -> Place:
    parents = (state.name, _us.NATION)
    if fips := _us.city_named(name, state)[1] or _us.county_named(name, state):
        return _county(fips, name, state)
    kind = "unplaced" if re.fullmatch(r"[89]00\d\d|\d\d999", code) else kind_of(name)
    if kind == "total" or name_key(name) == name_key(state.name):
        return replace(_state_place(state), kind="total")
    full = f"{name}, {state.name}"
    # A county that is newer than the built-in list still has its code.
    coded = kind == "region" and len(code) == 5 and full not in _us.JOINT_AREAS
    return Place(code if coded else full, name, parents, kind)


def _other_place(label: Label, five_digits: bool, named: bool) -> Place:
    """`named` says that other rows have a name at the finest level beside their code."""
    names = [name for name in label.names if name]
    code = normalise_id(label.code) if five_digits else bare_id(label.code)
    if not names and not code:
        return Place(BLANK, BLANK, kind="unplaced")
    if label.code and label.names and not label.names[0] and not named:
        names = [code, *names]
    name = names[0] if names else code
    # Unknowns may have their state's code, or one code in every state.
    own = name if kind_of(name) == "unplaced" else code or name
    return Place(own, name, tuple(names[1:]), kind_of(name))


def _told_apart(places: list[Place]) -> list[Place]:
    """One name in two states is two places."""
    homes = Counter(own for own, *_ in {tuple(map(name_key, (p.id, *p.parents))) for p in places})
    return [
        replace(p, id=", ".join((p.id, *p.parents)))
        if homes[name_key(p.id)] > 1 and p.id == p.name
        else p
        for p in places
    ]
