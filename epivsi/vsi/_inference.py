"""From one set of observations to an estimate: regress, refine, prune, resample."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from epivsi._progress import progress
from epivsi._types import Array
from epivsi.errors import InputError
from epivsi.models import Constant, Expansion, Spline
from epivsi.vsi._estimate import Estimate
from epivsi.vsi._first_guess import Domain, regress
from epivsi.vsi._observations import Observations
from epivsi.vsi._refiner import Refiner
from epivsi.vsi._settings import Settings
from epivsi.vsi.regression import Path, Structure, confounded_rates
from epivsi.vsi.solver import Points
from epivsi.vsi.uncertainty import choose_strengths, distinguishability, evidence, prune

_ROUGH, _FINE = 3e-3, 1e-4
_FIELD_KNOT_SPACING = 24.0
_MOST_UNKNOWNS = 10_000  # the Gauss-Newton matrix is dense: 0.8 GB a copy
_DEFAULT_GUESS = 0.1
_NEGLIGIBLE = 0.003  # of the outbreak

type Curves = dict[str, tuple[Expansion, Array]]


@dataclass(frozen=True)
class Inference:
    """An estimate, and for the summary, what was learnt on the way."""

    estimate: Estimate
    findings: dict[str, Any]


def infer(observations: Observations, domain: Domain, settings: Settings) -> Inference:
    """Collective over the domain's ranks."""
    model = observations.model
    full = _candidates(observations, domain, settings)
    paths: dict[str, Path] = {}
    if observations.hidden:
        curves = _curves_without_regression(observations, settings)
    else:
        with progress("Identifying terms"):
            stages = regress(observations, domain, settings)
        paths |= stages.paths
        curves = {k: (e, stages.coefficients[k]) for k, e in stages.structure.items()}
    found = {**full, **{name: expansion for name, (expansion, _) in curves.items()}}
    start = found
    if not settings.as_published:
        # Stage 1 sees the true totals, so its verdict stands. Stage 2 sees fields that the
        # transfer made up within each region, so the refinement tries every transport term.
        dropped = {k: found[k] for k in model.reaction_rates if k in full and not found[k].size}
        # Only their simple forms tell confounded rates apart, so those forms stay.
        confounded = confounded_rates({**full, **dropped}, model.directions)
        full = {**full, **{name: found[name] for name in confounded}}
        start = {**full, **dropped}
    refiner = Refiner(observations, domain, settings, start, _with_guesses(observations, curves))
    if settings.rates == "field":
        refiner.refine("Refining uniform rates", _ROUGH)
        _fit_fields(refiner, model.reaction_rates, rounds=2)
    else:
        refiner.refine("Refining", _FINE)
    if not settings.as_published:
        paths["Refinement"] = _prune(refiner)
    if settings.rates == "field":
        _fit_fields(refiner, model.transport_rates, rounds=1)
    with progress("Resampling for intervals"):
        return _conclude(refiner, full, paths)


def _candidates(observations: Observations, domain: Domain, settings: Settings) -> Structure:
    model, days = observations.model, observations.days
    absent = () if domain.spatial else set(model.transport_rates) - set(model.reaction_rates)
    fixed_and_absent = dict.fromkeys(absent, Expansion(days))
    return {**settings.candidates(model, days), **fixed_and_absent}


def _with_guesses(observations: Observations, curves: Curves) -> Curves:
    """A declared value fills in for a coefficient that the regression could not estimate."""
    model, constant = observations.model, Constant().over(observations.days)
    values = {name: model.parameter(name).value for name in model.coefficients}
    return {k: (constant, np.array([v])) for k, v in values.items() if v is not None} | curves


def _curves_without_regression(observations: Observations, settings: Settings) -> Curves:
    """With hidden compartments there is no weak form: fit constants to the total instead.

    Of rates that are confounded, the one with the least flow goes, unless the constants fit about
    as well as time-varying rates do without it.
    """
    model, constant = observations.model, Constant().over(observations.days)
    total, domain = observations.total(), Domain(Points())
    settings = replace(settings, rates="uniform", likelihood="negative-binomial")
    full = _candidates(total, domain, settings)
    structure = {name: constant if e.size else e for name, e in full.items()}
    unknown = [name for name in model.reaction_rates if model.parameter(name).value is None]
    guesses = dict.fromkeys(unknown, (constant, np.array([_DEFAULT_GUESS])))
    refiner = Refiner(total, domain, settings, structure, _with_guesses(total, guesses))
    refiner.refine("Finding a first guess", _ROUGH)
    steady = {name: curve for name, curve in refiner.curves.items() if full[name].size}
    totals = refiner.problem.totals(refiner.x)
    names = dict(zip(model.compartments, totals[:, 0].T, strict=True), t=np.arange(len(totals)))
    names |= zip(model.covariates, total.covariates[:, 0].T, strict=True)
    names |= {
        k: refiner.unknowns.curve(k, refiner.x, np.zeros(1))[0, 0] for k in model.coefficients
    }
    flows = {
        flow.rate: np.sum(names[flow.rate] * model.evaluate(law, names))
        for flow, law in zip(model.flows, model.laws, strict=True)
    }
    gone: dict[str, Expansion] = {}
    while confounded := confounded_rates({**full, **gone}, model.directions):
        removable = [name for name in confounded if model.parameter(name).removable]
        if not removable:
            return steady
        gone[min(removable, key=flows.__getitem__)] = Expansion(observations.days)
    refiner.restructure(structure={**full, **gone})
    refiner.refine("Finding a first guess", _ROUGH)
    misfit, extra = refiner.problem.misfit, refiner.unknowns.shared - len(steady)
    gain = misfit.evaluate(totals)[0] - misfit.evaluate(refiner.problem.totals(refiner.x))[0]
    if gone and gain < 2 * extra:
        return steady
    return {k: curve for k, curve in refiner.curves.items() if full[k].size}


def _fit_fields(refiner: Refiner, rates: tuple[str, ...], rounds: int) -> None:
    """Let these rates vary over space, alternating the fit with the choice of its priors."""
    unknowns = refiner.unknowns
    model, days = unknowns.model, refiner.observations.days
    names = [
        name
        for name in rates
        if name in unknowns.structure
        and name not in unknowns.fields
        and unknowns.structure[name].size
        and (model.parameter(name).lower, model.parameter(name).upper) == (0.0, np.inf)
    ]
    if not names:
        return
    room = (_MOST_UNKNOWNS - unknowns.size) // (unknowns.regions * len(names))
    if room < 1 and not unknowns.fields:
        raise InputError(
            f"Rate fields on {unknowns.regions} regions need over {_MOST_UNKNOWNS:,} unknowns. "
            "Sum the regions with --groups, or use --rates uniform."
        )
    spline = Spline(max(_FIELD_KNOT_SPACING, days / max(room - 3, 1))).over(days)
    fields = {
        name: spline
        if room >= 4 and name in model.reaction_rates and _varies(refiner, name)
        else Constant().over(days)
        for name in (names if room >= 1 else [])
    }
    refiner.restructure(fields={**unknowns.fields, **fields})
    if rounds > 1:
        refiner.refine("Refining rate fields", 10 * _ROUGH)
    for remaining in reversed(range(rounds)):
        with progress("Choosing the fields' smoothness"):
            refiner.set_strengths(choose_strengths(refiner.resamples()))
        refiner.refine("Refining rate fields", _ROUGH if remaining else 10 * _FINE)


def _varies(refiner: Refiner, name: str) -> bool:
    """Whether the rate was declared free to change with time."""
    return (refiner.unknowns.model.parameter(name).basis or refiner.settings.basis) != Constant()


def _prune(refiner: Refiner) -> Path:
    """Drop what the refined fit does not need, and refine what is left.

    The elimination works on the linearised fit. If the simpler model, refined, is far worse than
    that foretold, only half as many steps are taken.
    """
    resamples, unpruned = refiner.resamples(), vars(refiner).copy()
    path, before = prune(resamples), refiner.optimum
    floor = _NEGLIGIBLE**2 * refiner.problem.misfit.signal(before.linearisation.totals)
    while path.chosen:
        foretold = resamples.nearest(path.selected.structure)
        refiner.simplify(foretold.structure, resamples.vector(foretold))
        if np.isfinite(refiner.problem.evaluate(refiner.x)[0]):
            tolerance = 10 * _FINE if refiner.unknowns.fields else _FINE
            refiner.refine("Refining the terms that are needed", tolerance)
            if refiner.optimum.value < 1.25 * before.value + 3 * foretold.loss + floor:
                break
        vars(refiner).update(unpruned)
        path = replace(path, chosen=path.chosen // 2)
    return path


def _conclude(refiner: Refiner, full: Structure, paths: dict[str, Path]) -> Inference:
    selected, optimum = refiner.unknowns.structure, refiner.optimum
    active = [name for name, expansion in selected.items() if expansion.size]
    refiner.restructure(structure=full)
    resamples, unknowns = refiner.resamples(), refiner.unknowns
    # Transport that was dropped may yet be there, and the other rates' intervals allow for it.
    doubtful = [name for name in unknowns.model.transport_rates if name in full]
    free = np.unique(unknowns.indices(*active, *doubtful))
    estimate = Estimate(
        full,
        selected,
        unknowns.fields,
        unknowns.first_state.reference,
        unknowns.first_state.seeded,
        unknowns.covariates,
        refiner.x,
        resamples.deviations(free),
        refiner.problem.integrator.steps_per_day,
    )
    findings = {
        "converged": optimum.converged,
        "misfit": optimum.value,
        "iterations": refiner.iterations,
        "steps_per_day": estimate.steps_per_day,
        "step_error": refiner.step_error,
        "evidence": evidence(resamples, selected),
        "overlaps": distinguishability(resamples, active),
        "prior_strengths": dict(refiner.problem.prior.strengths),
        "elimination": {title: path.record() for title, path in paths.items()},
    }
    return Inference(estimate, findings)
