"""Refusals that suggest flags, and the trial of those flags before the user sees them."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

from epivsi.errors import InputError
from epivsi.regions._options import ReadOptions
from epivsi.regions._repair import Repair

# Notes by which a reading doubts itself. Of flags that work, those with the fewest are suggested.
_DOUBTS = ("cumulative", "unreconciled", "implausible", "fractions")


@dataclass(frozen=True)
class Remedy:
    """Values for fields of `ReadOptions`, and what must be true for them to be right."""

    changes: Mapping[str, Any]
    condition: str = ""

    def __str__(self) -> str:
        words = []
        for name, value in self.changes.items():
            flag = f"--{name.replace('_', '-')}"
            if isinstance(value, Mapping):
                words += [f"{flag} {_quoted(f'{key}={text}')}" for key, text in value.items()]
            else:
                values = value if isinstance(value, tuple) else () if value is True else (value,)
                words += [flag, *map(_quoted, values)]
        return " ".join(filter(None, [*words, self.condition]))

    def applied(self, options: ReadOptions) -> ReadOptions:
        return replace(options, **_extended(vars(options), self.changes))

    def followed_by(self, other: "Remedy") -> "Remedy":
        condition = " and ".join(filter(None, (self.condition, other.condition)))
        return Remedy({**self.changes, **_extended(self.changes, other.changes)}, condition)


class RefusalError(InputError):
    """A refusal whose message ends in `remedies`, and then in what `otherwise` helps."""

    remedies: tuple[Remedy, ...] = ()
    otherwise = ""

    @classmethod
    def of(cls, finding: str, remedies: Iterable[Remedy], otherwise: str = "") -> Self:
        remedies = tuple(remedies)
        error = cls(finding + _advice(remedies, otherwise))
        error.remedies, error.otherwise = remedies, otherwise
        return error

    @property
    def finding(self) -> str:
        return str(self).removesuffix(_advice(self.remedies, self.otherwise))


def tried(
    refusal: RefusalError,
    read: Callable[[ReadOptions], Sequence[Repair]],
    options: ReadOptions,
    most_trials: int,
) -> InputError:
    """The refusal with only those remedies under which `read` succeeds.

    Where one refusal hides another, a remedy is extended by that one's.
    """
    trials, obstacles = iter(range(most_trials)), []

    def working(
        remedies: Iterable[Remedy], findings: tuple[str, ...]
    ) -> Iterator[tuple[int, Remedy]]:
        met = set()  # Of remedies for one case, the first that works is enough.
        for remedy in remedies:
            if remedy.condition in met or next(trials, None) is None:
                continue
            try:
                found = [(sum(r.kind in _DOUBTS for r in read(remedy.applied(options))), remedy)]
            except InputError as error:
                obstacles.append((remedy, error))
                found = []
                if isinstance(error, RefusalError) and error.finding not in findings:
                    longer = map(remedy.followed_by, error.remedies)
                    found = [*working(longer, (*findings, error.finding))]
            met |= {remedy.condition} if found else set()
            yield from found

    found = list(working(refusal.remedies, (refusal.finding,)))
    fewest = min((doubts for doubts, _ in found), default=0)
    remedies = [remedy for doubts, remedy in found if doubts == fewest]
    message = refusal.finding + _advice(remedies, refusal.otherwise)
    for remedy, error in [] if found else obstacles[:1]:
        if (next_finding := getattr(error, "finding", str(error))) != refusal.finding:
            message += f" It is not enough to pass {remedy}, as the reading then stops again. "
            message += next_finding
    return InputError(message)


def _advice(remedies: Sequence[Remedy], otherwise: str) -> str:
    passing = f" Pass {', or '.join(map(str, remedies))}." if remedies else ""
    if remedies and otherwise:
        return f"{passing} Otherwise {otherwise}."
    return passing + (f" {otherwise[0].upper()}{otherwise[1:]}." if otherwise else "")


def _extended(old: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """`changes`, in which tables and lists add to the `old` ones."""
    new = dict(changes)
    for name in changes.keys() & old.keys():
        if isinstance(old[name], Mapping):
            new[name] = {**old[name], **changes[name]}
        elif isinstance(old[name], tuple):
            new[name] = tuple(dict.fromkeys(old[name] + changes[name]))
    return new


def _quoted(text: str) -> str:
    if re.fullmatch(r"[\w=.,+-]+", text):
        return text
    return '"{}"'.format(re.sub(r'(["$`\\])', r"\\\1", text))
