"""How well the networks recover known time-varying rates from simulated SIRD counts.

Events come in clusters of `dispersion`, so the variance of a count is that many times its mean.
Errors are relative, over the days at least ten from either end. The last line is JSON.
"""

import argparse
import json
import time

import numpy as np
import pandas as pd

from epivsi.nn.inversion import fit_network
from epivsi.regions import Outbreak, load_outbreak

DAYS, AHEAD, MARGIN = 98, 30, 10
DATES = pd.date_range("2020-03-23", periods=DAYS + AHEAD)


def true_rates(t: np.ndarray, trial: int) -> np.ndarray:
    """beta falls with a lockdown and creeps back, mu rises and alpha decays; each trial differs."""
    high, low, when, width, slow, fast = np.random.default_rng(trial).uniform(
        [0.16, 0.03, 20, 9, 0.04, 0.08], [0.22, 0.05, 35, 14, 0.06, 0.11]
    )
    beta = low + (high - low) * (1 - np.tanh((t - when) / width)) / 2
    beta += 0.025 * (1 + np.tanh((t - 85) / 15))
    mu = slow + (fast - slow) * (1 + np.tanh((t - 50) / 30)) / 2
    return np.array([beta, mu, 0.002 + 0.006 * np.exp(-t / 40)])


def true_counts(trial: int, population: float, dispersion: float) -> np.ndarray:
    """Cumulative cases, recoveries and deaths: a Markov chain whose events come in clusters."""
    rng, steps = np.random.default_rng([trial, 1]), 50
    rates = true_rates((np.arange((len(DATES) - 1) * steps) + 0.5) / steps, trial).T / steps
    counts = [np.array([round(5e-4 * population), 0.0, 0.0])]
    for rate in rates:
        cases, recovered, deaths = counts[-1]
        means = rate * max(cases - recovered - deaths, 0) * [1 - cases / population, 1, 1]
        counts.append(counts[-1] + dispersion * rng.poisson(means / dispersion))
    return np.array(counts[::steps])


def simulated(counts: dict[str, np.ndarray], population: float) -> Outbreak:
    tables = [
        pd.DataFrame(own[:DAYS], columns=["cases", "recovered", "deaths"]).assign(
            date=DATES[:DAYS], region=region
        )
        for region, own in counts.items()
    ]
    return load_outbreak(pd.concat(tables), population=dict.fromkeys(counts, population))


def measure(trials: range, population: float, dispersion: float, **options: object) -> dict:
    counts = {f"trial {trial}": true_counts(trial, population, dispersion) for trial in trials}
    outbreak, start = simulated(counts, population), time.process_time()
    fit = fit_network(outbreak, **options)
    result = {"seconds_per_series": (time.process_time() - start) / fit.rates["region"].nunique()}
    inner = np.arange(MARGIN, DAYS - MARGIN)

    def arrays(table: pd.DataFrame, key: str, name: str) -> np.ndarray:
        rows = table[table[key] == name].groupby("region")[["value", "lower", "upper"]]
        own = list(counts) if len(trials) > 1 else ["all"]
        return np.array([rows.get_group(region).to_numpy() for region in own]).T

    def covered(lower: np.ndarray, upper: np.ndarray, truth: np.ndarray) -> float | None:
        return ((lower <= truth) & (truth <= upper)).mean() if options["bayesian"] else None

    for j, name in enumerate(["beta", "mu", "alpha"]):
        truth = np.array([true_rates(inner, trial)[j] for trial in trials]).T
        value, lower, upper = arrays(fit.rates, "rate", name)[:, inner]
        error = np.abs(value / truth - 1)
        result |= {f"{name}_mean": error.mean(), f"{name}_worst": error.max()}
        result[f"{name}_coverage"] = covered(lower, upper, truth)
    value, lower, upper = arrays(fit.simulate(AHEAD), "compartment", "I")[:, -1]
    truth = np.array([own[-1] @ [1, -1, -1] for own in counts.values()]).clip(1)
    result["prediction_median"] = np.median(np.abs(value / truth - 1))
    return result | {"prediction_coverage": covered(lower, upper, truth)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=10)
    parser.add_argument("--first-trial", type=int, default=0)
    parser.add_argument("--population", type=float, nargs="+", default=[1e7, 1e6])
    parser.add_argument("--dispersion", type=float, default=4.0)
    parser.add_argument("--methods", nargs="+", choices=["dnn", "bnn"], default=["dnn", "bnn"])
    parser.add_argument("--preset", default="default")
    parser.add_argument("--epochs", type=int)
    given = parser.parse_args()
    trials, results = range(given.first_trial, given.first_trial + given.trials), {}
    for population in given.population:
        for method in given.methods:
            options = {"bayesian": method == "bnn", "preset": given.preset, "epochs": given.epochs}
            case = f"{method}, N = {population:g}"
            results[case] = measure(trials, population, given.dispersion, **options)
    print(pd.DataFrame(results).to_string(float_format="{:.3f}".format))
    print(json.dumps({"simulated": True, "settings": vars(given), "results": results}))


if __name__ == "__main__":
    main()
