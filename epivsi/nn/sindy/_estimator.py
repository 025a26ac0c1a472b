"""The SINDy estimator."""

from collections.abc import Sequence
from textwrap import shorten
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
import sympy
from sklearn.base import BaseEstimator
from sklearn.metrics import r2_score
from sklearn.utils.validation import check_is_fitted

from epivsi._progress import log
from epivsi._types import Array
from epivsi.errors import InputError
from epivsi.models import linear_text
from epivsi.nn.sindy._calendar import calendar_like
from epivsi.nn.sindy._data import trajectories, unless_labels
from epivsi.nn.sindy._derivatives import Derivative, WeakForm
from epivsi.nn.sindy._doubts import doubts
from epivsi.nn.sindy._libraries import Library, Monomials, Part
from epivsi.nn.sindy._optimizers import BestSubset, Optimizer
from epivsi.nn.sindy._rows import Rows
from epivsi.nn.sindy._search import Search
from epivsi.nn.sindy._settings import check_numbers
from epivsi.nn.sindy._simulation import integrate
from epivsi.nn.sindy._structure import dependencies, flows

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class SINDy(BaseEstimator):
    """Find dx/dt = Theta(x, u, t) c with as few terms of the library Theta as the data need.

    Args:
        library: A part or a list of parts: `Monomials`, `Trigonometric`, text such as "S*I/N",
            a SymPy expression, or a function whose arguments are named after variables.
            By default `Monomials(2)`.
        derivative: `WeakForm` (the default), `FiniteDifference` or `SmoothedDifference`.
        optimizer: `BestSubset` (the default), `Thresholded`, `Lasso` or `Stepwise`.
        conserved: Sums of states that the equations must keep exactly, such as "S + I + R".
        tolerance: A term must explain more than this share of its target's length. Raise it
            for targets that are smooth but inexact, such as a network's output.
        max_terms: The most terms for each equation, where the data choose the sparsity.
        bags: Repeat the choice on this many bootstrap samples and keep the commonest model.
        seed: Seeds the bootstrap.

    Attributes:
        coef_: The coefficients, shaped (targets, terms).
        targets_, terms_: Their labels.
        n_features_in_: The number of states.
        collinear_: Relations among the terms that hold in the data, such as "R = 1 - S - I".
        doubts_: Why the data may not decide these equations, in sentences; empty if they do.
        bag_coef_: The coefficients of each bag, shaped (bags, targets, terms).
    """

    def __init__(
        self,
        library: Part | Sequence[Part] | None = None,
        derivative: Derivative | None = None,
        optimizer: Optimizer | None = None,
        *,
        conserved: str | Sequence[str] = (),
        tolerance: float = 1e-4,
        max_terms: int | None = None,
        bags: int = 0,
        seed: int = 0,
    ) -> None:
        self.library = library
        self.derivative = derivative
        self.optimizer = optimizer
        self.conserved = conserved
        self.tolerance = tolerance
        self.max_terms = max_terms
        self.bags = bags
        self.seed = seed

    def fit(
        self, x: Any, t: Any = None, *, u: Any = None, x_dot: Any = None, y: Any = None
    ) -> Self:
        """Choose the terms and their coefficients.

        Args:
            x: A DataFrame or array with a column for each state, or a list of them.
            t: The times, their step, or the name of their column. By default a column of dates
                or one named t, time, day or date, or a lone one such as Year or Week, and
                failing that the index. Dates count days.
            u: Controls: a frame or array, or the names of columns of `x`.
            x_dot: Targets to use in place of derivatives, in any number. Columns named after
                states are their derivatives.
            y: Ignored. It is there for scikit-learn, as in its unsupervised estimators.
        """
        for part in (self, self.derivative, self.optimizer):
            check_numbers(part)
        self._data = trajectories(x, t if x_dot is not None else unless_labels(t), u, x_dot)
        first = self._data[0]
        if x_dot is None and (doubtful := calendar_like(first.x)):
            log.warning(
                "%s is taken for a state, but looks like time. If so, pass it as t or drop it.",
                ", ".join(doubtful),
            )
        self.n_features_in_ = first.x.shape[1]
        self._library = Library(Monomials() if self.library is None else self.library, first.names)
        self.terms_ = self._library.labels
        self.targets_ = list(first.x if first.x_dot is None else first.x_dot)
        rows = [Rows(data, self._library, self.derivative or WeakForm()) for data in self._data]
        optimizer = self.optimizer or BestSubset()
        usable = self._usable_terms(rows, optimizer)
        search = Search(
            rows, optimizer, usable, self._library.ranks, self.tolerance, self.max_terms
        )
        rng, every = np.random.default_rng(self.seed), range(len(self.targets_))
        if self.conserved:
            directions = flows(self.conserved, self.targets_, optimizer.needs_independence)
            solved = [search.solve(every, directions, self.bags, rng)]
        else:
            solved = [search.solve([k], np.ones((1, 1)), self.bags, rng) for k in every]
        self.coef_ = np.vstack([solution.coefficients for solution in solved])
        self.bag_coef_ = np.hstack([solution.bagged for solution in solved])
        self.doubts_ = doubts(solved, self._data, self.terms_) if x_dot is None else []
        if self.doubts_:
            log.warning("These equations may be wrong. %s", " ".join(self.doubts_))
        return self

    @property
    def coefficients_(self) -> pd.DataFrame:
        """`coef_`, labelled."""
        return pd.DataFrame(self.coef_, self.targets_, self.terms_)

    @property
    def inclusion_(self) -> pd.DataFrame:
        """The share of the bags that kept each term."""
        if not len(self.bag_coef_):
            raise AttributeError("inclusion_ needs bagging: fit SINDy(bags=100).")
        return pd.DataFrame((self.bag_coef_ != 0).mean(axis=0), self.targets_, self.terms_)

    def predict(self, x: Any, t: Any = None, *, u: Any = None) -> pd.DataFrame:
        """The right-hand sides at the states `x`."""
        check_is_fitted(self)
        return pd.concat(
            pd.DataFrame(self._library(d.t, d.values) @ self.coef_.T, d.x.index, self.targets_)
            for d in trajectories(x, t, u, None, self._data[0])
        )

    def score(
        self, x: Any, t: Any = None, *, u: Any = None, x_dot: Any = None, y: Any = None
    ) -> float:
        """R^2 of the right-hand sides against the derivatives, averaged over the targets."""
        check_is_fitted(self)
        if x_dot is None:
            self._check_dynamics("score without x_dot")
            t = unless_labels(t)
        rows = [
            Rows(data, self._library, self.derivative or WeakForm())
            for data in trajectories(x, t, u, x_dot, self._data[0])
        ]
        order = self._order() if x_dot is None else slice(None)
        predicted = np.vstack([part.columns for part in rows]) @ self.coef_[order].T
        return float(r2_score(np.vstack([part.targets for part in rows]), predicted))

    def simulate(self, x0: Any = None, t: Any = None, *, u: Any = None) -> pd.DataFrame:
        """The states at times `t`, from `x0` at the first; by default the first trajectory's.

        `u` is the controls at those times, or a function of time. If the solution blows up, the
        later rows are NaN and a warning says so.
        """
        self._check_dynamics("simulate")
        return integrate(self._library, self.coef_[self._order()], self._data[0], x0, t, u)

    def equations(self, precision: int = 4) -> list[str]:
        """A line for each target, with `precision` significant figures."""
        check_is_fitted(self)
        return [
            f"{f'd{name}/dt' if name in self._data[0].x else name} = "
            + linear_text(c, self.terms_, precision)
            for name, c in zip(self.targets_, self.coef_, strict=True)
        ]

    def print(self, precision: int = 4) -> None:
        print("\n".join(self.equations(precision)))

    def to_sympy(self) -> dict[str, sympy.Expr]:
        """The right-hand side of each target."""
        check_is_fitted(self)
        return {
            name: sympy.Add(*(c[j] * self._library.terms[j] for j in np.flatnonzero(c)))
            for name, c in zip(self.targets_, self.coef_, strict=True)
        }

    def plot(self) -> "Figure":
        """The first trajectory, with the model's simulation of it."""
        from epivsi.report import date_ticks, panels, title

        simulated, data = self.simulate(), self._data[0]
        figure, axes = panels(simulated.shape[1])
        for axis, name in zip(axes, simulated, strict=True):
            axis.plot(data.times, data.x[name], ".", color="0.6", markersize=3, label="data")
            axis.plot(simulated[name], label="model")
            title(axis, name)
            if isinstance(data.times, pd.DatetimeIndex):
                date_ticks(axis)
        axes[0].legend(frameon=False, fontsize=8)
        return figure

    def _usable_terms(self, rows: list[Rows], optimizer: Optimizer) -> Array:
        theta = np.vstack([part.theta for part in rows])
        relations = dependencies(theta, len(self._library.names) + 1)
        self.collinear_ = [
            f"{self.terms_[j]} = {linear_text(c, self.terms_)}" for j, c in relations.items()
        ]
        usable = np.ones(len(self.terms_), dtype=bool)
        if optimizer.needs_independence and len(relations) < len(usable):
            usable[list(relations)] = False
        if relations:
            log.warning(
                "In these data %s. These terms repeat others%s: %s.",
                shorten(min(self.collinear_, key=len), 80, placeholder=" ..."),
                ", so equivalent models exist" if usable.all() else " and are left out",
                ", ".join(self.terms_[j] for j in relations),
            )
        return usable

    def _check_dynamics(self, action: str) -> None:
        check_is_fitted(self)
        states = list(self._data[0].x)
        if set(self.targets_) != set(states):
            raise InputError(
                f"Cannot {action}: the targets ({', '.join(self.targets_)}) are not the "
                f"derivatives of the states ({', '.join(states)}). Use predict."
            )

    def _order(self) -> list[int]:
        return [self.targets_.index(name) for name in self._data[0].x]
