"""What `infer` found."""

from collections.abc import Mapping, Sequence
from math import ceil
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import ufl
from dolfinx import fem

from epivsi.errors import InputError
from epivsi.inference import Laplace
from epivsi.inverse._belief import Belief
from epivsi.inverse._check import Check, checked
from epivsi.inverse._equation import unknowns_among
from epivsi.inverse._forward import FormForward
from epivsi.inverse._record import Record
from epivsi.inverse._saving import save
from epivsi.inverse._stepping import require_solution
from epivsi.inverse._text import described
from epivsi.inverse._unknowns import Scalar
from epivsi.inverse.data import Data, check_timing, listed
from epivsi.solver.forms import FormModel, TimeGrid, symbols_in

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_STEPS = 1_000_000


class Inversion:
    """The posterior of a form's unknowns. Its methods are collective, but printing is not.

    `mean`, `sd` and `interval` take an unknown, its name, or any scalar UFL expression of
    unknowns. They give floats, or Functions for what varies in space, or Series for what varies in
    time unless `t` is given. An unknown of a dropped candidate is as the last fit with it found.

    Attributes:
        status: Why the search ended: "converged", "stalled", "exhausted" or "out of time".
        steps: The Gauss-Newton steps that it took.
        evidence: Laplace's log evidence, by which forms for the same data can be compared.
        time_step: The one that was used; 0 in a steady problem.
        unknowns: Each by its name.
        estimates: For each `Scalar`, its `value`, `sd`, and the 90% interval's `lower` and `upper`.
        priors: For each unknown, the prior's `sd` and `range`, as given or learnt.
        noise: For each set of data, its law's parameters, such as `sd`.
        tables: For each set of data, its table with the `fitted` means and each `residual` in SDs.
        candidates: For each, whether it is `kept`, and the `log_bayes_factor` in its favour.
        caveats: What qualifies the result, in sentences.
    """

    def __init__(
        self,
        _record: Record,
        _belief: Belief,
        _tables: list[pd.DataFrame],
        _model: FormModel | None,
        _if_present: Mapping[Any, Belief],
        _fit: Laplace | None = None,
    ) -> None:
        self._record, self._belief, self.tables = _record, _belief, _tables
        self._model, self._if_present, self._fit = _model, _if_present, _fit
        self.status, self.steps, self.evidence = _record.status, _record.steps, _record.evidence
        self.time_step, self.caveats = _record.time_step, list(_record.caveats)
        names = [each.name for each in _record.unknowns]
        self.unknowns = dict(zip(names, _belief.layout.unknowns, strict=True))
        self.noise = [dict(each.noise) for each in _record.data]
        self.priors = _table(
            "unknown", {u.name: (u.sd, u.range) for u in _record.unknowns}, "sd range"
        ).astype(float)
        terms = {c.name: (c.kept, c.log_bayes_factor) for c in _record.candidates}
        self.candidates = _table("term", terms, "kept log_bayes_factor").astype(
            {"log_bayes_factor": float}
        )
        scalars = {name: each for name, each in self.unknowns.items() if isinstance(each, Scalar)}
        rows = {name: (self.mean(s), self.sd(s), *self.interval(s)) for name, s in scalars.items()}
        self.estimates = _table("unknown", rows, "value sd lower upper")

    def __repr__(self) -> str:
        return described(self)

    @property
    def converged(self) -> bool:
        return self.status == "converged"

    def mean(self, unknown: Any, *, t: float | None = None) -> Any:
        """The value at the posterior's mode. For a positive unknown, that is its median."""
        belief, expression = self._asked(unknown)
        return belief.mean(expression, t)

    def sd(self, unknown: Any, *, t: float | None = None) -> Any:
        """The posterior's SD. For a positive unknown, that of its logarithm times its value."""
        belief, expression = self._asked(unknown)
        return belief.sd(expression, t)

    def interval(
        self, unknown: Any, level: float = 0.9, *, t: float | None = None
    ) -> tuple[Any, Any]:
        """The lower and upper ends of the central interval, at each node if it is a field."""
        belief, expression = self._asked(unknown)
        return belief.interval(expression, level, t)

    def simulate(self, t: float | Sequence[float] | None = None) -> Any:
        """The state at the mode, as a Function; or a list of them for several times.

        A steady problem needs no time. After the last datum, a `Curve` keeps its last value.
        """
        model, times = self._solver(), np.atleast_1d(np.asarray(0.0 if t is None else t, float))
        if (t is None and not model.steady) or not (np.isfinite(times) & (times >= 0)).all():
            raise InputError(f"t={t} is not a time from 0 on. Give one, or several.")
        grid, theta = self._grid(times.max(initial=0.0)), self._belief.layout.local(self._belief.x)
        with model.borrowed():
            run = model.run(theta, grid, lambda step: False)
        if run.failure:
            raise InputError(
                f"The form cannot be solved that far. {run.failure}. Give an earlier t."
            )
        states, found = run.states, []
        for steps, weights in zip(*grid.stencils(times), strict=True):
            found.append(fem.Function(model.u.function_space, name=model.u.name))
            found[-1].x.array[:] = sum(w * states[s] for s, w in zip(steps, weights, strict=True))
        return found if t is not None and np.ndim(t) else found[0]

    def predict(self, data: Data) -> pd.DataFrame:
        """The table of other data, such as sensors that were left out, with the `fitted` means."""
        model, (data,) = self._solver(), listed(data)
        check_timing([data], model.steady)
        self._check_known(data.expression)
        end = data.lookahead * max(data.end, self._record.duration * (data.lookahead > 1))
        forward = FormForward(model, self._belief.layout, [data], self._grid(end))
        with model.borrowed(symbols_in(data.expression)):
            require_solution(forward, self._belief.x, "the estimate, up to these data's last time")
            return data.fitted(forward.run(self._belief.x).outputs)

    def check(self) -> Check:
        """Test the derivatives, the time step and Laplace's intervals. It costs about a fit."""
        if self._fit is None:
            raise InputError(
                "A loaded result cannot be checked. Call check() on what infer returns."
            )
        with self._solver().borrowed():
            return checked(self._fit, list(self.unknowns))

    def plot(self) -> "Figure":
        """Each field's mean and SD, each curve with its band, and the data against the fit."""
        from epivsi.inverse._figures import overview  # Matplotlib is slow to import.

        return overview(self)

    def save(self, folder: str | Path) -> None:
        """Write the report, the tables, the fields for ParaView, and all that `load` needs."""
        save(self, Path(folder))

    def _asked(self, unknown: Any) -> tuple[Belief, Any]:
        if isinstance(unknown, str) and unknown in self.unknowns:
            unknown = self.unknowns[unknown]
        if not isinstance(unknown, ufl.core.expr.Expr):
            raise InputError(
                f"{unknown!r} is no unknown. Give an expression, or one of {list(self.unknowns)}."
            )
        symbols = self._check_known(unknown)
        if self._model and self._model.u in set(symbols):
            raise InputError(
                f"{unknown} holds the state, which is no unknown. Use simulate or predict."
            )
        dropped = [belief for symbol, belief in self._if_present.items() if symbol in set(symbols)]
        return (dropped[0] if dropped else self._belief), unknown

    def _check_known(self, expression: Any) -> list[Any]:
        for each in unknowns_among(symbols := symbols_in(expression)):
            if each not in self._belief.layout.controls:
                raise InputError(
                    f"{each} is not among this result's unknowns. Give one of the names "
                    f"{', '.join(self.unknowns)}, or load the result with its form."
                )
        return symbols

    def _solver(self) -> FormModel:
        if self._model is None:
            raise InputError(
                "Simulating needs the form. Give it again: inverse.load(folder, form)."
            )
        return self._model

    def _grid(self, end: float) -> TimeGrid:
        """With the fit's own step, and room to interpolate."""
        if not self.time_step:
            return TimeGrid()
        if (steps := max(ceil(end / self.time_step - 1e-9), 3)) > _MOST_STEPS:
            raise InputError(
                f"It would take {steps:,} steps to reach t = {end:g}. Give an earlier time."
            )
        return TimeGrid(steps * self.time_step, steps)


def _table(index: str, rows: Mapping[str, Any], columns: str) -> pd.DataFrame:
    return pd.DataFrame(list(rows.values()), pd.Index(list(rows), name=index), columns.split())
