"""The search for the posterior's mode, and for the hyperparameters of greatest evidence."""

import logging
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from epivsi._types import Array
from epivsi.epidemic.elimination._checkpoint import Checkpoint, SearchState
from epivsi.epidemic.elimination._gauss_newton import GaussNewton
from epivsi.epidemic.elimination._jacobian import Jacobian
from epivsi.epidemic.elimination._laplace import Laplace
from epivsi.epidemic.elimination._posterior import Point, Posterior
from epivsi.epidemic.elimination._tilt import Tilt
from epivsi.errors import InputError

_MOST_JACOBIANS = 100
_MOST_SETBACKS = 4  # rounds that gain no evidence; after each, the movement is moved less far
_ASTRAY = 2 * _MOST_SETBACKS  # after so many, the hyperparameters are learnt no further
_LEAST_DAMPING, _MOST_DAMPING = 1e-4, 1e3
# A step that promises more than this, for each count, is too far from the mode to learn from.
_FAR = 0.005
_LEFT = 0.1  # of a step's gain: so much is usually left for the next, even if it kept its promise
# A search goes on to gain at most some times what its last round did, and a little more.
_HOPE, _SLIGHT_HOPE = 10.0, 5.0
_log = logging.getLogger("epivsi.search")


def maximise(
    posterior: Posterior,
    x: Array,
    *,
    tolerance: float,
    learn: bool = True,
    rival: float = -np.inf,
    checkpoint: Checkpoint | None = None,
    report: Callable[[float], None] = lambda value: None,
) -> Laplace:
    """Collective: search from x until a round gains less than `tolerance` in log density.

    A round makes one Jacobian and takes one step with it. With `learn`, it first moves the
    prior's strengths, the noise and the movement towards more evidence. The search also ends once
    its evidence has no hope of reaching a `rival`'s. Hyperparameters that have led away from the
    greatest evidence are put back, and held.
    """
    state = (checkpoint and checkpoint.load(len(x))) or SearchState(x)
    if state.learnt:
        posterior = posterior.with_learnt(state.learnt)
    point = _start(posterior, state.x)
    while True:
        fit = Laplace(posterior, point, Jacobian.at(posterior, point))
        if state.outcome == "moved":
            with np.errstate(all="ignore"):
                posterior, point, state = _round(fit, state, tolerance, learn, rival)
            report(fit.posterior.value(fit.point))
            if checkpoint:
                checkpoint.save(state)
        if state.outcome != "moved":
            return replace(fit, converged=state.outcome == "converged", iterations=state.steps)
        del fit  # two Jacobians at once might not fit


def _start(posterior: Posterior, x: Array) -> Point:
    """At x. What suited one model can blow up in another, so the regions' own parts may shrink."""
    shared, local = np.split(x, [posterior.unknowns.shared])
    for share in (1.0, 0.5, 0.0):
        if np.isfinite((trial := posterior.trial(np.append(shared, share * local))).value):
            return posterior.point(trial)
    raise InputError(
        "The model's solution blows up at the first guess. Give its parameters plausible "
        "values or bounds, or raise --steps-per-day."
    )


def _round(
    fit: Laplace, state: SearchState, tolerance: float, learn: bool, rival: float
) -> tuple[Posterior, Point, SearchState]:
    """A round that gains too little ends the search where it began, so its Jacobian serves."""
    posterior, point = fit.posterior, fit.point
    far, evidence = _FAR * posterior.likelihood.count + tolerance, np.inf
    tilt = Tilt.holding(posterior.unknowns.movement, point.x) if learn else Tilt()
    learn = learn and state.setbacks < _ASTRAY
    learnt = np.inf if learn else 0.0
    if learn and state.near:
        evidence = fit.log_evidence
        state = replace(state, setbacks=state.setbacks + (evidence < state.best + tolerance))
        if evidence > state.best:
            state = replace(state, best=evidence, best_x=point.x, best_learnt=posterior.learnt)
        caution = 2.0**state.setbacks - 1
        tilt, (posterior, learnt) = fit.tilt(caution), fit.relearned(caution)
        point = _start(posterior, point.x)
    tilted = replace(posterior, tilt=tilt)
    curvature = tilted.omitted_curvature(point) + state.damping * fit.jacobian.diagonal
    after, promised = GaussNewton(tilted, fit.jacobian, point, curvature).descend(tolerance / 10)
    gained = tilted.value(point) - tilted.value(after)
    gains = gained, max(promised - gained, 0.0), learnt
    _log.debug(
        f"round {state.jacobians}: evidence {evidence:.1f}; gained, still promised and learnt "
        f"{np.round(gains, 2)}; movement {point.x[tilt.places].round(2)}"
    )
    damping = state.damping / 10 * (state.damping > _LEAST_DAMPING)
    if after is point and promised > tolerance:
        damping = max(100 * state.damping, _LEAST_DAMPING)
    # What the hyperparameters still promise is then beyond their reach.
    settled = state.setbacks >= _MOST_SETBACKS and evidence < np.inf and sum(gains[:2]) < far
    if evidence < state.best - tolerance and (settled or state.setbacks >= _ASTRAY):
        return _back_to_best(posterior, state)
    if max(gains) < tolerance or settled or evidence + _HOPE * sum(gains) + _SLIGHT_HOPE < rival:
        return fit.posterior, fit.point, _ended(fit, state, "converged")
    if state.jacobians >= _MOST_JACOBIANS or damping > _MOST_DAMPING:
        return fit.posterior, fit.point, _ended(fit, state, "stuck")
    state = replace(
        state,
        x=after.x,
        damping=damping,
        steps=state.steps + (after is not point),
        jacobians=state.jacobians + 1,
        near=max(promised - gained, _LEFT * gained) < far,
        learnt=posterior.learnt,
    )
    return posterior, after, state


def _back_to_best(posterior: Posterior, state: SearchState) -> tuple[Posterior, Point, SearchState]:
    assert state.best_x is not None and state.best_learnt is not None
    posterior = posterior.with_learnt(state.best_learnt)
    state = replace(state, x=state.best_x, learnt=state.best_learnt, setbacks=_ASTRAY, damping=0.0)
    return posterior, _start(posterior, state.x), state


def _ended(fit: Laplace, state: SearchState, outcome: str) -> SearchState:
    return replace(state, outcome=outcome, learnt=fit.posterior.learnt)
