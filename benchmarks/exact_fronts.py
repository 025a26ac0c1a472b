"""Whether exact region totals of a reaction-diffusion outbreak give back its diffusivity.

The outbreaks are those of tests/fronts.py, and each fit tries every movement. In the last, D_I
halves over the window, and the error is the largest of any day.

Usage: exact_fronts.py [OUTBREAKS [FIRST_SEED]]
"""

import sys
import time
from pathlib import Path

import numpy as np

import epivsi

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
import fronts


def main(count: int = 10, first_seed: int = 100) -> None:
    print("seed regions chosen converged truth error covered proposed/truth nodes shift seconds")
    for seed in range(first_seed, first_seed + count + 1):
        outbreak = fronts.front(seed, last_share=0.5 if seed == first_seed + count else 1.0)
        started, fit = time.process_time(), epivsi.fit(outbreak.counts, **outbreak.options)
        found, truth, summary = fit.rates.query("rate == 'D_I'"), outbreak.D_I, fit.summary
        errors = found["value"].to_numpy() / truth - 1
        print(
            f"{seed} {len(outbreak.options['population'])} {summary['movement']['selected']}",
            f"{fit.converged} {truth[0]:.2f} {errors[np.abs(errors).argmax()]:+.1%}",
            f"{np.mean((found['lower'] <= truth) & (truth <= found['upper'])):.0%}",
            f"{summary['movement']['proposed']['D_I'] / truth.mean():.2f}",
            f"{summary['mesh']['nodes']} {summary['search'].get('mesh_shift', np.nan):.1f}",
            f"{time.process_time() - started:.0f}",
            flush=True,
        )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
