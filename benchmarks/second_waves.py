"""Which departure from Kuwahara and Bauch decides whether their unbiased model stays feasible.

    python benchmarks/second_waves.py [DATA] [--members N] [--only NAME...]

Each row changes one thing, either in the paper's preset or in the default.
"""

import argparse
import json
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from epivsi.nn.ude import Ensemble, GaussNewton, Problem, train
from epivsi.nn.ude._start import Prior
from epivsi.studies.second_waves._data import REGIONS, authors_inputs, pose
from epivsi.studies.second_waves._model import BEHAVIOUR, STEP, train_by_default
from epivsi.studies.second_waves._paper import WINDOWS, Recipe, train_as_published
from epivsi.studies.second_waves._scores import HORIZON, score_members

DATA = Path(__file__).parents[2] / "shared" / "data"
type Training = Callable[[Problem], tuple[Ensemble, np.ndarray]]


def paper(recipe: Recipe) -> Training:
    return lambda problem: train_as_published(problem, False, recipe, HORIZON)[:2]


def default(change: Callable[[Problem], Problem]) -> Training:
    def run(problem: Problem) -> tuple[Ensemble, np.ndarray]:
        ensemble = train_by_default(change(problem), biased=False)
        return ensemble, ensemble.solve(HORIZON).states

    return run


def gauss_newton(problem: Problem) -> tuple[Ensemble, np.ndarray]:
    """The paper's starts, windows and goal. The engine's M starts from its baseline."""
    start = paper(Recipe(from_baseline=True, effort=0.0))(problem)[0]
    stages = [GaussNewton(60, window=window.share, loss_goal=0.01) for window in WINDOWS]
    prior = Prior(start.theta, np.ones_like(start.theta))
    ensemble = train(start.problem, stages, step=STEP, prior=prior, restarts=0)
    return ensemble, ensemble.solve(HORIZON).states


def random_delta(problem: Problem) -> Problem:
    return replace(problem, guesses={"delta": np.random.default_rng(0).random(len(problem))})


def uncompressed(problem: Problem) -> Problem:
    networks = {name: replace(net, compress=False) for name, net in BEHAVIOUR.networks.items()}
    return replace(problem, ude=replace(BEHAVIOUR, networks=networks))


# The first and the last are the paper's. Those between share its second stage's iterations.
GROWING = [
    WINDOWS[1]._replace(share=s, iterations=1430) for s in (0.33, 0.42, 0.5, 0.6, 0.7, 0.8, 0.9)
]
TRAININGS = {
    "paper": paper(Recipe()),
    "paper-small-delta": paper(Recipe(delta=0.02)),
    "paper-from-baseline": paper(Recipe(from_baseline=True)),
    "paper-more-windows": paper(Recipe(windows=(WINDOWS[0], *GROWING, WINDOWS[2]))),
    "paper-gauss-newton": gauss_newton,
    "default": default(lambda problem: problem),
    "default-random-delta": default(random_delta),
    "default-uncompressed": default(uncompressed),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path, nargs="?", default=DATA)
    parser.add_argument("--members", type=int, default=6)
    parser.add_argument("--only", nargs="+", choices=TRAININGS, default=list(TRAININGS))
    flags = parser.parse_args()
    problem, onsets = pose(authors_inputs(flags.data))
    places = np.repeat(np.arange(len(REGIONS)), flags.members)
    for name in flags.only:
        began = time.process_time()
        runs = score_members(*TRAININGS[name](problem.take(places)), onsets[places])
        found = {
            "feasible": runs["feasible"].mean(),
            "diverged": np.isinf(runs["loss"]).mean(),
            "second_wave_if_feasible": runs["second_wave"].sum() / runs["feasible"].sum(),
            "median_delta": runs["delta"].median(),
            "median_loss": runs["loss"].median(),
            "feasible_if_delta_over_0.01": runs.query("delta > 0.01")["feasible"].mean(),
            "feasible_otherwise": runs.query("delta <= 0.01")["feasible"].mean(),
            "cpu_seconds": time.process_time() - began,
        }
        print(name, json.dumps({k: float(f"{v:.3g}") for k, v in found.items()}), flush=True)


if __name__ == "__main__":
    main()
