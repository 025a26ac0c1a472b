"""Regional effects and lasting errors, as far as the evidence asks for them."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from epivsi.epidemic.dynamics import Courses
from epivsi.epidemic.elimination import RegionalFit
from epivsi.epidemic.fitting._assembly import Start, varied
from epivsi.epidemic.fitting._problem import Problem
from epivsi.epidemic.fitting._terms import DECISIVE, WORTHWHILE

_ERRORS = "lasting errors"  # no rate's name holds a space
_FIRST_SD = 0.01  # of an effect that is put on trial: it grows if it is needed
_NO_SD = 1e-3  # an effect this small is as good as none, and leaves the algebra its digits


def without_effects(problem: Problem, start: Start, names: Collection[str] | None = None) -> Start:
    """Without these rates' effects, or the lasting errors; by default, without any."""
    posterior, names = start.posterior, _present(start) if names is None else names
    fields = {k: e for k, e in posterior.unknowns.fields.items() if k not in names}
    lasting = posterior.likelihood.lasting and _ERRORS not in names
    likelihood = replace(posterior.likelihood, lasting=lasting)
    return varied(problem, start, fields=fields, likelihood=likelihood)


def settle_effects(problem: Problem, fit: RegionalFit, possible: Courses) -> RegionalFit:
    """Collective: with those `possible` effects, and lasting errors, that earn their place."""
    if problem.geography.count == 1:
        return fit
    if not _present(start := Start.of(fit)):
        likelihood = replace(fit.posterior.likelihood, lasting=True)
        posterior, x = varied(problem, start, fields=possible, likelihood=likelihood)
        small = dict.fromkeys(_penalties(Start(posterior, x), None), _FIRST_SD**-2)
        posterior = replace(posterior, prior=posterior.prior.knowing(small))
        richer = problem.explore("Trying regional effects", posterior, x, rival=fit.evidence)
        if richer.evidence < fit.evidence + WORTHWHILE:
            return fit
        fit = richer
    support = {name: _linearised(fit, name) for name in _present(Start.of(fit))}
    doubtful = sorted((k for k in support if support[k] < DECISIVE), key=support.__getitem__)
    # Those that nothing speaks for go together, if they can.
    needless = [name for name in doubtful if support[name] < 0]
    for names in [needless] * (len(needless) > 1) + [[name] for name in doubtful]:
        if set(names) <= set(_present(Start.of(fit))):
            simpler = without_effects(problem, Start.of(fit), names)
            without = problem.explore("Trying fewer regional effects", *simpler, rival=fit.evidence)
            fit = without if fit.evidence - without.evidence < WORTHWHILE else fit
    return fit


def _present(start: Start) -> list[str]:
    return [*start.posterior.unknowns.fields, *[_ERRORS] * bool(start.posterior.likelihood.spells)]


def _penalties(start: Start, name: str | None) -> list[str]:
    """The names of those of one rate's effects, or of the lasting errors, or of all."""
    prior = start.posterior.prior
    effects = (*prior.independent.strengths, *prior.smooth.strengths)
    own = [penalty for penalty in effects if name in (None, penalty.split()[0])]
    return own + list(prior.errors.strengths) * (name in (None, _ERRORS))


def _linearised(fit: RegionalFit, name: str) -> float:
    """The log Bayes factor for these effects, on the linearised fit."""
    prior, x, curvature = fit.posterior.prior, fit.point.x, fit.curvature
    tight = prior.knowing(dict.fromkeys(_penalties(Start.of(fit), name), _NO_SD**-2))
    (before, gradient), (after, pull) = prior.evaluate(x), tight.evaluate(x)
    held = curvature.refactorised(tight, np.zeros_like(x))
    after -= float((pull - gradient) @ held.solve(pull - gradient)) / 2
    volume = held.half_log_det - curvature.half_log_det
    return float(after - tight.penalty - before + prior.penalty + volume)
