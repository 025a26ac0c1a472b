"""Which candidate terms stay: backward elimination by the evidence."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from epivsi.inverse._belief import Belief
from epivsi.inverse._curvature import FormPosterior
from epivsi.inverse._equation import Equation, unknowns_among
from epivsi.inverse._search import OUT_OF_TIME, Outcome, Search
from epivsi.inverse._unknowns import Scalar


@dataclass
class Selection:
    """The fit with the terms that were `kept`.

    Attributes:
        gains: Each term's log Bayes factor in its last comparison; None if there was none.
        if_present: For the unknowns of a dropped term, what the last fit with it found.
        doubtful: The terms whose comparison rests on a search that did not converge.
    """

    outcome: Outcome
    kept: list[str]
    gains: dict[str, float | None]
    if_present: dict[Any, Belief] = field(default_factory=dict)
    doubtful: set[str] = field(default_factory=set)


def selected(equation: Equation, whole: Outcome, search: Search, seen: Sequence[Any]) -> Selection:
    """Collective. All fits keep the time step of the `whole` one, so their evidences compare.

    `seen` are the data's expressions.
    """
    found = Selection(whole, list(equation.candidates), dict.fromkeys(equation.candidates))
    held, untried = replace(search, adapts=False), list(found.kept)

    def own(name: str) -> list[Any]:
        others = equation.symbols(set(found.kept) - {name}, seen)
        return [u for u in unknowns_among(equation.symbols(found.kept)) if u not in set(others)]

    while untried and found.outcome.status != OUT_OF_TIME:
        belief = Belief.of(found.outcome.fit)
        name = min(untried, key=lambda name: _clearness(belief, own(name)))
        untried.remove(name)
        equation.keep(rest := [each for each in found.kept if each != name])
        without = _refitted(found.outcome, held, own(name))
        if without is not None and without.status == OUT_OF_TIME:
            found.outcome = found.outcome._replace(status=OUT_OF_TIME)
        elif without is not None:
            gain = found.gains[name] = found.outcome.fit.evidence - without.fit.evidence
            found.doubtful -= {name}
            found.doubtful |= (
                {name} if {without.status, found.outcome.status} != {"converged"} else set()
            )
            if gain <= 0:
                found.if_present |= dict.fromkeys(own(name), belief)
                found.outcome, found.kept, untried = without, rest, list(rest)
    equation.keep(found.kept)
    # Fewer unknowns have narrower intervals, which may need a shorter step.
    changed = found.outcome is not whole and found.outcome.status != OUT_OF_TIME
    if changed and search.adapts and found.outcome.step_error.excess > 1:
        found.outcome = _refitted(found.outcome, search, []) or found.outcome
    return found


def _refitted(start: Outcome, search: Search, unused: Sequence[Any]) -> Outcome | None:
    """None if the form has no solution without the term."""
    before: Any = start.fit.posterior
    layout, x = before.prior.layout, start.fit.point.x.copy()
    for unknown, rows in zip(layout.unknowns, layout.slices, strict=True):
        if unknown in set(unused):
            x[rows] = before.prior.mean[rows]
    forward = before.forward.on(before.forward.grid)
    posterior = FormPosterior(forward, before.prior, before.likelihood)
    return search.run(posterior, x, start.steps) if np.isfinite(posterior.trial(x).value) else None


def _clearness(belief: Belief, unknowns: Sequence[Any]) -> float:
    """About how many SDs a term's coefficients are from 0. The least clear is tried first."""
    scalars = [unknown for unknown in unknowns if isinstance(unknown, Scalar)]
    return max((abs(belief.mean(each)) / belief.sd(each) for each in scalars), default=np.inf)
