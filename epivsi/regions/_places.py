"""What a table's labels name: regions, totals, or people who were placed in no region."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

from epivsi.regions import _us
from epivsi.regions._names import fold, name_key, normalise_id, tidy_text

ALL = "all"
_TOTAL = re.compile(
    r"(grand |sub ?|state |national )?(totals?|sum)|all( (regions|counties|areas|states))?|overall"
    r"|statewide|national|nationwide|whole country|world|(ins)?gesamt|summe|totaa?le?|ensemble"
    r"|.+ (sub ?)?total|(sub ?)?total .+"
)
_UNPLACED = re.compile(
    r"(statewide )?(unknown|unassigned|unallocated|unspecified|undetermined|pending|missing)"
    r"( (county|region|area|assignment))?|not (reported|assigned|stated|specified|available)"
    r"|out of .+|non ?residents?|under investigation|unbekannt|inconnu|desconocido|onbekend"
    r"|.*\b(corrections?|correctional|prisons?|cruise ship)\b.*|mdoc|fci|recovered"
    r"|(diamond|grand) princess|ms zaandam|repatriated travellers|(summer|winter) olympics \d+"
)


@dataclass(frozen=True)
class Place:
    """`parents` go from the nearest outwards. Places of one `id` and different `part` add up."""

    id: str
    name: str
    parents: tuple[str, ...] = ()
    kind: Literal["region", "total", "unplaced", "unselected"] = "region"
    aliases: tuple[str, ...] = ()
    part: str = ""

    def __str__(self) -> str:
        return self.id if self.id.startswith(self.name) else f"{self.name} ({self.id})"

    @property
    def is_county(self) -> bool:
        return self.id.isdigit() and self.parents[1:] == (_us.NATION,)


class Label(NamedTuple):
    """A row's code and its names from the finest level outwards; any may be empty."""

    code: str
    names: tuple[str, ...]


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
    codes = {normalise_id(label.code) for label in labels if label.code}
    known = sum(_us.county(code) is not None for code in codes)
    named = [label for label in labels if label.code and any(label.names)]
    # Other countries have five-digit codes too, but not with the same names.
    agree = sum(_is_county_of_that_name(label) for label in named) >= len(named) / 2
    fips = fips or (known >= 0.8 * len(codes) > 0 and agree)
    names = {
        label.names[0] for label in labels if label.names and _kind(label.names[0]) == "region"
    }
    home = _us.state_named(state) if state else None
    if not home and not codes and len(names) >= 8 and all(len(x.names) == 1 for x in labels):
        home = _us.state_of_counties(names)
    states = states and all(map(_us.state_named, names - {""})) and not codes or states and fips
    wide = max(map(len, (label.code.removesuffix(".0") for label in labels)), default=0) == 5
    places = [_us_place(label, fips, states, home) or _other_place(label, wide) for label in labels]
    return _told_apart(places)


def _moved_code(label: Label) -> Label:
    """A number in the place of a name is a code."""
    if not label.code and label.names and re.fullmatch(r"\d+([.,]0*)?", label.names[0]):
        return Label(label.names[0], ("", *label.names[1:]))
    return label


def _is_county_of_that_name(label: Label) -> bool:
    found = _us.county(normalise_id(label.code))
    return found is not None and name_key(found[0])[:4] in name_key(" ".join(label.names) + " x")


def _kind(name: str) -> Literal["region", "total", "unplaced"]:
    text = fold(name)
    return (
        "total" if _TOTAL.fullmatch(text) else "unplaced" if _UNPLACED.fullmatch(text) else "region"
    )


def _us_place(label: Label, fips: bool, states: bool, home: _us.State | None) -> Place | None:
    names = [name for name in label.names if name]
    if len(names) == 1 and "," in names[0]:
        names = [name.strip() for name in names[0].split(",")]
    american = bool(names) and names[-1].upper() in map(str.upper, _us.NATION_NAMES)
    names = names[:-1] if american else names
    code = normalise_id(label.code) if fips else ""
    if fips and (found := _us.county(code)):
        name, state = found
        city = names[0] if names and _us.county_of_city(names[0], state) else ""
        return Place(code, name, (state.name, _us.NATION), part=city)
    if american and not names:
        return Place(_us.NATION, _us.NATION, aliases=_us.NATION_NAMES)
    own = home or (
        _us.state_named(names[-1]) if len(names) > 1 and names[-1][:1].isalpha() else None
    )
    if own and names:
        # Two letters alone are no proof: MI is also Milan.
        proven = home or american or fips or len(names[-1]) > 2 or _us.county_named(names[0], own)
        return _in_state(names[0], own, code) if proven else None
    whole = _us.state_named(code.removesuffix("000")[-2:]) if _is_state_code(code) else None
    if not whole and (states or american or fips) and len(names) == 1:
        whole = _us.state_named(names[0])
    if whole:
        return _state_place(whole)
    if code.isdigit() and len(code) == 5:
        # JHU numbers a state's outsiders 800xx and its unassigned 900xx; others use xx999.
        own = _us.state_named(code[3:] if code[:3] in ("800", "900") else code[:2])
        return _in_state(names[0] if names else code, own, code) if own else None
    return None


def _is_state_code(code: str) -> bool:
    return bool(re.fullmatch(r"0*\d\d?|\d\d000", code)) and int(code) > 0


def _state_place(state: _us.State) -> Place:
    return Place(state.name, state.name, (_us.NATION,), aliases=(state.postal, state.fips))


def _in_state(name: str, state: _us.State, code: str) -> Place:
    parents = (state.name, _us.NATION)
    city = _us.county_of_city(name, state)
    if _is_state_code(code):
        return _state_place(state)
    if (fips := city or _us.county_named(name, state)) and (found := _us.county(fips)):
        return Place(fips, found[0], parents, part=name if city else "")
    kind = "unplaced" if re.fullmatch(r"[89]00\d\d|\d\d999", code) else _kind(name)
    if kind == "total" or name_key(name) == name_key(state.name):
        return replace(_state_place(state), kind="total")
    full = f"{name}, {state.name}"
    # A county that is newer than the built-in list still has its code.
    coded = kind == "region" and len(code) == 5 and full not in _us.JOINT_AREAS
    return Place(code if coded else full, name, parents, kind)


def _other_place(label: Label, wide: bool) -> Place:
    names = [name for name in label.names if name]
    code = normalise_id(label.code) if wide else re.sub(r"^(\d+)[.,]0*$", r"\1", label.code)
    if not names and not code:
        return Place("(blank)", "(blank)", kind="unplaced")
    if label.code and label.names and not label.names[0]:
        names = [code, *names]
    name = names[0] if names else code
    return Place(code or name, name, tuple(names[1:]), _kind(name))


def _told_apart(places: list[Place]) -> list[Place]:
    """One name in two states is two places."""
    homes = Counter(place_id for place_id, _ in {(p.id, p.parents) for p in places})
    return [
        replace(p, id=", ".join((p.id, *p.parents))) if homes[p.id] > 1 and p.id == p.name else p
        for p in places
    ]
