"""Two-stage variational system identification: reactions from totals, then transport."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from epivsi._types import Array
from epivsi.models import Expansion, Model
from epivsi.vsi._weak_form import WeakForm
from epivsi.vsi.regression import (
    Candidates,
    EffectiveFTest,
    PaperFTest,
    Path,
    Structure,
    autocorrelation_time,
    stepwise,
)

# Even exact data miss the discrete weak form by this fraction; a term must explain more.
DISCRETISATION_ERROR = 0.003


@dataclass(frozen=True)
class Stages:
    """Each stage's elimination path, by title."""

    paths: dict[str, Path]

    @property
    def structure(self) -> dict[str, Expansion]:
        return {k: e for path in self.paths.values() for k, e in path.selected.structure.items()}

    @property
    def coefficients(self) -> dict[str, Array]:
        selected = (path.selected for path in self.paths.values())
        return {name: c for step in selected for name, c in step.coefficients.items()}


def identify_in_stages(
    model: Model,
    form: WeakForm,
    candidates: Structure,
    *,
    spatial: bool,
    together: bool = False,
    as_published: bool = False,
) -> Stages:
    """Select among `candidates`; `together` makes one stage of all terms, on nodal rows."""
    known: dict[str, Callable[[Array], Array]] = {
        name: partial(np.full_like, fill_value=model.parameter(name).value, dtype=float)
        for name in model.rates
        if model.parameter(name).fixed
    }
    transport = [name for name in model.transport_rates if name not in model.reaction_rates]
    plan = (
        [("All terms", model.rates, True)]
        if together
        else [
            ("Reactions", model.reaction_rates, False),
            ("Transport", tuple(transport) if spatial else (), True),
        ]
    )
    paths = {}
    for title, names, nodal in plan:
        free = {name: candidates[name] for name in names if name in candidates}
        if not free:
            continue
        paths[title] = _select(model, form, free, known, nodal, as_published)
        step = paths[title].selected
        known |= {k: partial(_curve, step.structure[k], step.coefficients[k]) for k in free}
    return Stages(paths)


def _select(
    model: Model,
    form: WeakForm,
    free: Structure,
    known: Mapping[str, Callable[[Array], Array]],
    nodal: bool,
    as_published: bool,
) -> Path:
    quadratic = form.quadratic(free, known, nodal, scaled=not as_published)
    if as_published:
        test = PaperFTest(candidates=quadratic.moment.size)
        return stepwise(Candidates(quadratic, free, scale_ridge=False), test, literal=True)
    problem = Candidates(quadratic, free, {name: model.parameter(name) for name in free})
    full = np.concatenate(list(problem.fit(free).coefficients.values()))
    residuals = form.residuals(free, known, full)
    # Neighbouring nodes err together, so the nodal rows are credited with no more samples.
    equations = max(np.linalg.matrix_rank(model.stoichiometry), 1)
    samples = equations * len(residuals) / autocorrelation_time(residuals)
    return stepwise(problem, EffectiveFTest(samples, DISCRETISATION_ERROR**2 * equations))


def _curve(expansion: Expansion, coefficients: Array, t: Array) -> Array:
    return expansion.matrix(t) @ coefficients
