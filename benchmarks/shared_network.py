"""One network for 20 simulated regions: its curve against the truth, and its verdict.

    python benchmarks/shared_network.py [--first-seed N] [--effects N] [--nulls N]

The reports have a week's delay, a weekday rhythm and extra scatter. In a null, the rate varies as
much as in the others, but with a series that the fit is not given.
"""

import argparse
import json
import sys
import time
from pathlib import Path

import numpy as np

import epivsi

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from surveillance import contact_rate, covariate_regions


def trial(seed: int, effect: bool) -> dict[str, object]:
    counts, options = covariate_regions(seed, effect)
    began = time.process_time()
    fit = epivsi.fit(counts, method="ude", **options)
    at, value, lower, upper = map(np.array, fit.summary["networks"]["beta"]["mobility"].values())
    found = {"seed": seed, "effect": effect, "converged": fit.converged, **fit.summary["left_out"]}
    found["highest_over_lowest"] = value.max() / value.min()
    if effect:
        truth = contact_rate(at)
        found["largest_error"] = np.abs(value / truth - 1).max()
        found["in_the_band"] = np.mean((lower <= truth) & (truth <= upper))
    return found | {"cpu_seconds": time.process_time() - began}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    for flag, default in (("--first-seed", 20), ("--effects", 10), ("--nulls", 10)):
        parser.add_argument(flag, type=int, default=default)
    flags = parser.parse_args()
    for seed, effect in enumerate([True] * flags.effects + [False] * flags.nulls, flags.first_seed):
        found = trial(seed, effect).items()
        rounded = {key: round(v, 4) if isinstance(v, float) else v for key, v in found}
        print(json.dumps(rounded), flush=True)


if __name__ == "__main__":
    main()
