"""Zhou's four studies of SINDy on SIR dynamics, as published and with the defaults."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.integrate import solve_ivp
from scipy.optimize import curve_fit
from scipy.special import expit

from epivsi._parallel import on_root
from epivsi._types import Array
from epivsi.nn.sindy import FiniteDifference, Monomials, SINDy, Thresholded
from epivsi.regions import ReadOptions, load_outbreak
from epivsi.report import COLOURS, Page, panels, title
from epivsi.results import write_summary

_BETA, _GAMMA, _LOWERED_BETA = 1.1, 0.5, 0.4
_START = [0.9, 0.1]
_TIMES = np.linspace(0.0, 20.0, 201)
_CLAIMS = {
    "Constant beta": "The paper recovers beta = 1.1 and gamma = 0.5.",
    "Randomly perturbed beta": "The paper loses the true terms, but follows the trajectory.",
    "Falling beta": "The paper loses the true terms, but follows the trajectory.",
    "Hubei": "The paper's model follows curves fitted to the counts, and its I falls to zero.",
}
_CHOICES = (
    "The paper leaves some settings open. Here the simulations have 201 points to t = 20, a "
    "falling beta goes from 1.1 to 0.4, and the curves fitted to Hubei's cases and removals are "
    "logistic. The models are of S and I, since R = 1 - S - I."
)


@dataclass(frozen=True)
class _Case:
    """`data` to be explained, and the `models` that were fitted to them or to curves near them."""

    study: str
    name: str
    data: pd.DataFrame
    models: dict[str, SINDy]

    @cached_property
    def runs(self) -> dict[str, pd.DataFrame]:
        return {method: model.simulate() for method, model in self.models.items()}

    def record(self, method: str) -> dict[str, Any]:
        model = self.models[method]
        gap = self.runs[method].reindex(self.data.index) - self.data
        error = np.sqrt((gap**2).mean(skipna=False)) / (self.data.max() - self.data.min())
        return {
            "study": self.study,
            "case": self.name,
            "method": method,
            "simulated": self.study != "Hubei",
            "equations": model.equations(6),
            "terms": int(np.count_nonzero(model.coef_)),
            "rmse_over_range": error.max(skipna=False),
        }


def run(data: Path, out: Path, *, quick: bool = False) -> dict[str, Any]:
    """Collective: run the studies. They take seconds, so `quick` leaves nothing out."""
    return on_root(lambda: _reproduce(data, out, quick))


def _reproduce(data: Path, out: Path, quick: bool) -> dict[str, Any]:
    hubei = list(_hubei(data))
    cases = [*_simulations(), *hubei]
    records = [case.record(method) for case in cases for method in case.models]
    recovered = {
        method: {
            "beta": -model.coefficients_.at["S", "S I"],
            "gamma": -model.coefficients_.at["I", "I"],
        }
        for method, model in cases[0].models.items()
    }
    findings = ["This is a quick run, which here is the whole study."] * quick
    findings += [
        f"Constant beta, {method}: beta = {rates['beta']:.6g}, gamma = {rates['gamma']:.6g} "
        f"(true: {_BETA} and {_GAMMA})."
        for method, rates in recovered.items()
    ]
    for case in cases[1:]:
        own = [_outcome(record) for record in records if record["case"] == case.name]
        findings.append(f"{case.study}, {case.name}: {'; '.join(own)}.")
    summary = {
        "study": "sindy",
        "quick": quick,
        "findings": findings,
        "paper": {"beta": _BETA, "gamma": _GAMMA, "claims": _CLAIMS},
        "recovered": recovered,
        "models": records,
    }
    _page(cases, summary).write(out / "report.html")
    write_summary(summary, out)
    return summary


def _fits(data: pd.DataFrame, degree: int) -> dict[str, SINDy]:
    published = SINDy(Monomials(degree, constant=False), FiniteDifference(4), Thresholded(0.025))
    return {"paper": published.fit(data), "default": SINDy(Monomials(degree)).fit(data)}


def _slope(beta: float, state: Array) -> Array:
    S, I = state
    return np.array([-beta * S * I, beta * S * I - _GAMMA * I])


def _solved(beta: Callable[[Any], Any]) -> pd.DataFrame:
    solution = solve_ivp(
        lambda t, x: _slope(beta(t), x),
        _TIMES[[0, -1]],
        _START,
        t_eval=_TIMES,
        rtol=1e-10,
        atol=1e-12,
    )
    return pd.DataFrame(solution.y.T, _TIMES, ["S", "I"])


def _simulations() -> Iterator[_Case]:
    data = _solved(lambda t: _BETA)
    yield _Case("Constant beta", "beta = 1.1", data, _fits(data, 3))
    rng = np.random.default_rng(0)
    for variance in (0.2, 0.5):
        states = [np.array(_START)]
        for step in np.diff(_TIMES):
            states.append(states[-1] + step * _slope(rng.normal(_BETA, variance**0.5), states[-1]))
        data = pd.DataFrame(states, _TIMES, ["S", "I"])
        yield _Case("Randomly perturbed beta", f"variance {variance}", data, _fits(data, 3))
    for alpha, xi in ((0.1, 0.01), (0.2, 1.0)):

        def beta(t: Any, alpha: float = alpha, xi: float = xi) -> Any:
            fall = np.tanh((t - alpha * _TIMES[-1]) / xi)
            return (_LOWERED_BETA + _BETA + (_LOWERED_BETA - _BETA) * fall) / 2

        data = _solved(beta)
        informed = SINDy(Monomials(3)).fit(data, u={"beta": beta(_TIMES)})
        models = _fits(data, 2) | {"default with beta as an input": informed}
        yield _Case("Falling beta", f"alpha = {alpha}, xi = {xi}", data, models)


def _hubei(data: Path) -> Iterator[_Case]:
    files = [
        data / "jhu_global" / f"time_series_covid19_{name}_global.csv"
        for name in ("confirmed", "deaths", "recovered")
    ]
    options = ReadOptions(select=("Hubei",))
    counts = load_outbreak(files, population=1e7, end="2020-03-14", options=options).counts
    reported = np.hstack([counts["cases"], counts["recovered"] + counts["deaths"]])
    days = np.arange(len(reported), dtype=float)
    fine = np.arange(10 * days[-1] + 1) / 10

    def logistic(t: Array, final: float, middle: float, width: float) -> Array:
        return final * expit((t - middle) / width)

    shapes = [curve_fit(logistic, days, y, [y[-1], days.mean(), 5.0])[0] for y in reported.T]
    curves = np.column_stack([logistic(fine, *shape) for shape in shapes])
    for population in (1e7, 1e5):
        seen, smooth = (
            pd.DataFrame({"S": 1 - x[:, 0] / population, "I": (x[:, 0] - x[:, 1]) / population}, t)
            for x, t in ((reported, days), (curves, fine))
        )
        models = _fits(smooth, 3) | {"default on the counts": SINDy(Monomials(3)).fit(seen)}
        yield _Case("Hubei", f"N = {population:,.0f}", seen, models)


def _outcome(record: dict[str, Any]) -> str:
    error = record["rmse_over_range"]
    fit = "blows up" if np.isnan(error) else f"off by {error:.1%}"
    return f"{record['method']} {record['terms']} terms, {fit}"


def _page(cases: list[_Case], summary: dict[str, Any]) -> Page:
    page = Page("SINDy on SIR dynamics, after Zhou").bullets(summary["findings"]).text(_CHOICES)
    page.text("A model is off by its simulation's RMSE over the data's range, in the worse series.")
    for study, claim in _CLAIMS.items():
        page.heading(study).text(claim)
        if study != "Hubei":
            page.notice("These data are simulated.")
        for case in (case for case in cases if case.study == study):
            page.figure(_figure(case), f"{case.name}: the data, and each model's simulation.")
            for method, model in case.models.items():
                page.text(f"{case.name}, {method}:").equations(model.equations())
    return page


def _figure(case: _Case) -> Figure:
    figure, axes = panels(2)
    for axis, (name, seen) in zip(axes, case.data.items(), strict=True):
        axis.plot(seen, ".", color="0.6", markersize=4, label="data")
        for (method, states), colour, dashes in zip(
            case.runs.items(), COLOURS, ("-", "--", ":"), strict=False
        ):
            axis.plot(states[name], dashes, color=colour, label=method)
        margin = 0.15 * (seen.max() - seen.min())
        axis.set(ylim=(seen.min() - margin, seen.max() + margin), xlabel="t")
        title(axis, f"{name} (share of the population)")
    axes[0].legend(frameon=False, fontsize=8)
    return figure
