"""Checks of a result: its derivatives, its time step, and Laplace's intervals."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from epivsi._types import Array
from epivsi.inference import Laplace, Point, find_mode
from epivsi.inverse._curvature import FormPosterior
from epivsi.inverse._stepping import StepError

_LEAST_ORDER, _MOST_ASYMMETRY = 1.8, 1e-7
_ROUNDING = 1e-8  # of the means: a smaller remainder shows that they are linear
_END, _SKEW = 1.645, 0.3  # SDs to the end of a 90% interval, and the share by which that may be off


@dataclass(frozen=True, eq=False)
class Check:
    """It is true if everything passed.

    Attributes:
        taylor_order: The power of a small change to the unknowns by which the means depart from
            their derivative's forecast. It is 2 if the derivative is right.
        asymmetry: The relative gap between w . (J v) and (J' w) . v. It is rounding if the adjoint
            is the derivative's transpose, which makes the Gauss-Newton matrix symmetric.
        step_bias: How far the time step moves the result, in SDs.
        profiles: For each unknown, or its average, how far the mode goes when it is pulled towards
            the `lower` and the `upper` end of its interval, over how far Laplace says. Both are 1
            if the posterior is Gaussian.
        failures: What did not pass, in sentences.
    """

    taylor_order: float
    asymmetry: float
    step_bias: float
    profiles: pd.DataFrame
    failures: list[str]

    @property
    def passed(self) -> bool:
        return not self.failures

    def __bool__(self) -> bool:
        return self.passed

    def __repr__(self) -> str:
        lines = [
            f"Taylor order {self.taylor_order:.2f}, asymmetry {self.asymmetry:.0e}, "
            f"time step's bias {self.step_bias:.2f} SDs",
            "The intervals' ends by profile, over Laplace's:",
            self.profiles.round(2).to_string(),
        ]
        return "\n".join([*lines, *(self.failures or ["All checks passed."])])


def checked(fit: Laplace, names: list[str]) -> Check:
    """Collective."""
    (order, asymmetry), error = derivative_tests(fit.posterior, fit.point.x), StepError.at(fit)
    posterior: Any = fit.posterior
    ends = [_profile(fit, rows) for rows in posterior.prior.layout.slices]
    profiles = pd.DataFrame(ends, pd.Index(names, name="unknown"), ["lower", "upper"])
    failures = []
    if not order > _LEAST_ORDER:
        failures.append("The means are not smooth in the unknowns. Smooth any switch in the form.")
    if not asymmetry < _MOST_ASYMMETRY:
        failures.append("The adjoint has lost accuracy. The form's matrix may be nearly singular.")
    if error.excess > 1:
        failures.append("The time step is too long. Give a shorter step=, or leave it out.")
    for name in profiles.index[~((profiles - 1).abs() < _SKEW).all(axis=1)]:
        failures.append(
            f"The posterior of {name} is not Gaussian, so its interval is only a guide."
        )
    return Check(order, asymmetry, error.bias, profiles, failures)


def derivative_tests(posterior: Any, x: Array) -> tuple[float, float]:
    """Collective: the Taylor order and the asymmetry, along a draw from the prior."""
    forward, generator = posterior.forward, np.random.default_rng(0)
    direction, tape = posterior.prior.draws(1, generator), forward.run(x)
    roots = np.sqrt(posterior.information(tape.outputs))
    change, weights = (
        forward.jvp(tape, direction)[:, 0],
        roots * generator.standard_normal(len(roots)),
    )
    size, scale = (np.linalg.norm(roots * each) for each in (change, tape.outputs))
    gap = abs(weights @ change - forward.vjp(tape, weights) @ direction[:, 0])
    # A change of about a thousandth in the means: linear enough, and far above the rounding.
    length = 1e-3 * min(scale / (size or 1.0), 1.0)
    long, short = (
        np.linalg.norm(
            roots * (forward.run(x + h * direction[:, 0]).outputs - tape.outputs - h * change)
        )
        for h in (length, length / 2)
    )
    linear = long <= _ROUNDING * scale
    return 2.0 if linear else float(np.log2(long / short)), float(gap / (size or 1.0))


@dataclass(frozen=True, eq=False)
class _Pulled(FormPosterior):
    """With the curvature of the mode, which is near enough to lead the search."""

    fixed: Any = None

    def curvature(self, point: Point) -> Any:
        return replace(self.fixed, prior=self.prior)


def _profile(fit: Laplace, rows: slice) -> list[float]:
    """A linear term in the log posterior is a shift of the prior's mean."""
    posterior: Any = fit.posterior
    prior, layout, average = posterior.prior, posterior.prior.layout, np.zeros(len(fit.point.x))
    average[rows] = 1 / (rows.stop - rows.start)
    response = fit.curvature.solve(average)
    sd, dual = np.sqrt(average @ response), (layout.local(average) * layout.shares)[:, None]
    shift, ratios = layout.of_primal(prior.colour(prior.colour_transposed(dual)))[:, 0], []
    for pull in (-_END / sd, _END / sd):
        moved = replace(prior, mean=prior.mean + pull * shift)
        pulled = _Pulled(posterior.forward, moved, posterior.likelihood, fixed=fit.curvature)
        x = find_mode(pulled, fit.point.x, gain=0.005, most_steps=10).point.x
        ratios.append(float(average @ (x - fit.point.x) / (pull * sd**2)))
    return ratios
