"""The options of `epivsi scenario`, and how a change is written in a flag or a study file."""

import re
from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Any

from pydantic import BeforeValidator, ValidationError

from epivsi.errors import InputError
from epivsi.workflow._study import Names, Options, Time, as_list, option

if TYPE_CHECKING:
    from epivsi.results import Change

_FORM = "[NAME:] RATE*FACTOR [from DATE] [in REGION; ...] [among STRATUM; ...]"
_WRITTEN = re.compile(
    r"""(?:(?P<name>.*):\s*)? (?P<rate>\w+) \s*\*\s* (?P<factor>\S+)
    (?:\s+from\s+(?:day\s+)?(?P<start>\S+))?
    (?:\s+in\s+(?P<regions>.+?))?
    (?:\s+from\s+(?:day\s+)?(?P<later>\S+))?
    (?:\s+among\s+(?P<strata>.+))?""",
    re.VERBOSE,
)


class _NamedChange(Options):
    name: str = ""
    rate: str
    factor: float
    start: Time = None
    regions: Names | None = None
    strata: Names | None = None


class ScenarioOptions(Options):
    """Scenarios"""

    change: Annotated[list[Any], BeforeValidator(as_list)] = option(
        ...,
        "CHANGE",
        f"{_FORM}, in quotes; changes of one name make one scenario",
        min_length=1,
    )
    days: int = option(0, "DAYS", "how far to run past the fit's window", ge=0)

    def scenarios(self) -> "dict[str, list[Change]] | list[Change]":
        """As `Fit.compare` takes them: by name, if any has one."""
        from epivsi.results import Change

        found: dict[str, list[Change]] = {}
        for given in self.change:
            own = _read(given)
            where = {"regions": own.regions or None, "strata": own.strata or None}
            change = Change(own.rate, own.factor, start=own.start, **where)
            found.setdefault(own.name.strip(), []).append(change)
        if "" in found and len(found) > 1:
            raise InputError('Name every change or none, as in --change "masks: beta*0.7".')
        return found.get("") or found


def _read(given: Any) -> _NamedChange:
    """A study file's table, or the written form."""
    values = dict(given) if isinstance(given, Mapping) else _parsed(str(given))
    try:
        return _NamedChange.model_validate(values)
    except ValidationError as error:
        first = error.errors()[0]
    key, reason = first["loc"][0], first["msg"].removeprefix("Value error, ").lower()
    keys = ", ".join(_NamedChange.model_fields)
    remedy = f" The keys are {keys}." * isinstance(given, Mapping)
    raise InputError(f"The change {given!r} has a fault in {key}: {reason}.{remedy}")


def _parsed(text: str) -> dict[str, Any]:
    match = _WRITTEN.fullmatch(text.strip())
    if not match or (match["start"] and match["later"]):
        raise InputError(
            f'Cannot read the change {text!r}. Write {_FORM}, as in --change "masks: beta*0.7 '
            'from 2020-05-01 in Wayne; Kent".'
        )
    values: dict[str, Any] = {key: part for key, part in match.groupdict().items() if part}
    if "later" in values:
        values["start"] = values.pop("later")
    for key in values.keys() & {"regions", "strata"}:
        values[key] = [name.strip() for name in values[key].split(";") if name.strip()]
    return values
