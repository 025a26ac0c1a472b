"""epivsi's SINDy with default settings beside PySINDy at its best, on simulated systems.

Each family of PySINDy is tuned for each system and noise level, with the true equations in hand,
on trials of its own. epivsi is told only the library's degree. The last line is JSON.
"""

import argparse
import json
import logging
import sys
import time
import warnings
from functools import cache, partial
from itertools import product

import numpy as np
import pandas as pd
import sympy
from scipy.integrate import solve_ivp

from epivsi.nn.sindy import Monomials, SINDy

# Right-hand sides, first state, last time, samples and the library's degree.
SYSTEMS = {
    "SIR": ({"s": "-1.1*s*i", "i": "1.1*s*i - 0.5*i"}, [0.9, 0.1], 20, 201, 3),
    "SEIR": (
        {"s": "-1.1*s*i", "e": "1.1*s*i - 0.5*e", "i": "0.5*e - 0.25*i"},
        [0.9, 0.08, 0.02],
        40,
        201,
        2,
    ),
    "Lorenz": (
        {"x": "10*(y - x)", "y": "x*(28 - z) - y", "z": "x*y - 8*z/3"},
        [-8.0, 8.0, 27.0],
        10,
        1001,
        3,
    ),
}
TUNING_SEEDS = range(10_000, 10_005)


class Case:
    """A system at one noise level, which is relative to each series' standard deviation."""

    def __init__(self, system: str, noise: float) -> None:
        equations, start, end, samples, self.degree = SYSTEMS[system]
        symbols, sides = sympy.symbols(list(equations)), sympy.sympify(list(equations.values()))
        slope = sympy.lambdify([sympy.Symbol("t"), symbols], sides)
        self.t, self.noise = np.linspace(0, end, samples), noise
        self.x = solve_ivp(slope, (0, end), start, "DOP853", self.t, rtol=1e-11, atol=1e-13).y.T
        terms = Monomials(self.degree).terms(list(equations))
        polynomials = [sympy.Poly(side, symbols) for side in sides]
        self.truth = np.array([[float(p.coeff_monomial(m)) for m in terms] for p in polynomials])

    def sample(self, seed: int) -> np.ndarray:
        shake = np.random.default_rng(seed).normal(size=self.x.shape)
        return self.x + self.noise * self.x.std(axis=0) * shake

    def run(self, fit: partial, seeds: range) -> dict[str, float]:
        exact, errors, seconds = 0, [], []
        for seed in seeds:
            found, spent = fit(self, seed)
            seconds.append(spent)
            exact += bool(((found != 0) == (self.truth != 0)).all())
            errors.append(np.linalg.norm(found - self.truth) / np.linalg.norm(self.truth))
        return {"exact": exact, "error": np.median(errors), "seconds": np.median(seconds)}

    def tuned(self, fits: list[partial]) -> partial:
        """The fit with most exact recoveries, then least error; two trials weed out the worst."""

        def rank(seeds: range, fit: partial) -> tuple[float, float]:
            result = self.run(fit, seeds)
            return -result["exact"], result["error"]

        leaders = sorted(fits, key=partial(rank, TUNING_SEEDS[:2]))[:6]
        return min(leaders, key=partial(rank, TUNING_SEEDS))


def ours(case: Case, seed: int) -> tuple[np.ndarray, float]:
    x, start = case.sample(seed), time.process_time()
    return SINDy(Monomials(case.degree)).fit(x, case.t).coef_, time.process_time() - start


@cache
def their_rows(case: Case, seed: int, window: int, half_width: int) -> tuple[tuple, float]:
    """What PySINDy hands its optimiser, and the time it takes: kept, since tuning reuses it.

    The rows come from smoothed differences or, with `half_width` (in samples), the weak form.
    """
    import pysindy as ps

    class Recorder(ps.STLSQ):
        def fit(self, *rows: np.ndarray) -> None:
            self.rows = rows

    np.random.seed(seed)  # noqa: NPY002 (PySINDy draws from the global state)
    x, start = case.sample(seed), time.process_time()
    library, recorder = ps.PolynomialLibrary(case.degree), Recorder()
    if half_width:
        width = half_width * case.t[1]
        library = ps.WeakPDELibrary(library, spatiotemporal_grid=case.t, K=200, H_xt=width)
    smoothed = ps.SmoothedFiniteDifference(smoother_kws={"window_length": window})
    recorder.coef_ = case.truth * 0
    ps.SINDy(recorder, library, smoothed).fit(x, case.t)
    return recorder.rows, time.process_time() - start


def theirs(
    case: Case,
    seed: int,
    *,
    optimizer: str,
    window: int = 11,
    half_width: int = 0,
    ensemble: str = "",
    **options: object,
) -> tuple[np.ndarray, float]:
    import pysindy as ps

    rows, spent = their_rows(case, seed, window, half_width)
    np.random.seed(seed)  # noqa: NPY002
    solver, start = getattr(ps, optimizer)(**options), time.process_time()
    if ensemble:
        solver = ps.EnsembleOptimizer(solver, bagging=True, library_ensemble=ensemble == "library")
    return np.asarray(solver.fit(*rows).coef_), spent + time.process_time() - start


def grid(**choices: list) -> list[partial]:
    settings = product(*choices.values())
    return [partial(theirs, **dict(zip(choices, values, strict=True))) for values in settings]


def peers(case: Case) -> dict[str, partial]:
    smallest = np.abs(case.truth[case.truth != 0]).min()
    thresholds = [round(float(share * smallest), 3) for share in (0.2, 0.5, 0.8)]
    stlsq = {"optimizer": ["STLSQ"], "threshold": thresholds, "alpha": [1e-12, 1e-4, 1e-2, 0.05]}
    widths = {"half_width": [8, 16, 32]}
    weak = case.tuned(grid(**stlsq, **widths))
    plain = {"alpha": [1e-12], **widths}
    greedy = grid(optimizer=["SSR"], criteria=["coefficient_value", "model_residual"], **plain)
    greedy += grid(optimizer=["FROLS"], kappa=[10.0**-k for k in range(3, 13)], **plain)
    return {
        "PySINDy, STLSQ at 0.2": partial(theirs, optimizer="STLSQ", threshold=0.2),
        "PySINDy, tuned STLSQ": case.tuned(grid(**stlsq, window=[11, 25])),
        "PySINDy, tuned weak STLSQ": weak,
        "PySINDy, tuned weak SSR or FROLS": case.tuned(greedy),
        "PySINDy, tuned weak ensemble": case.tuned(
            [partial(weak, ensemble=kind) for kind in ("rows", "library")]
        ),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--systems", nargs="+", choices=SYSTEMS, default=list(SYSTEMS))
    parser.add_argument("--noise", nargs="+", type=float, default=[0.01, 0.05])
    parser.add_argument("--trials", type=int, default=20)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--no-peers", action="store_true", help="run without PySINDy")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    seeds, rows = range(options.first_seed, options.first_seed + options.trials), []
    for system, noise in product(options.systems, options.noise):
        case = Case(system, noise)
        for method, fit in {
            "epivsi": partial(ours),
            **({} if options.no_peers else peers(case)),
        }.items():
            result = case.run(fit, seeds)
            rows.append({"system": system, "noise": noise, "method": method, **result})
            rows[-1]["settings"] = fit.keywords
            print(system, noise, method, file=sys.stderr)
    print(pd.DataFrame(rows).drop(columns="settings").to_string(float_format="{:.3g}".format))
    print(json.dumps({"trials": options.trials, "results": rows}))


if __name__ == "__main__":
    main()
