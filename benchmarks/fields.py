"""Least squares on the real Michigan counts: fit, time, and error on county-weeks left out.

A fifth of the county-weeks after the first is drawn at random. Their counts are replaced by
straight lines, so that nothing of them reaches the first guess, and the misfit skips them.
"""

import argparse
import json
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

import epivsi
from epivsi._types import Array
from epivsi.cli._study_file import gather
from epivsi.epidemic import Settings, fit_equations
from epivsi.regions import Outbreak
from epivsi.regions.repairs._smoothing import smoothed
from epivsi.results import error_table
from epivsi.workflow import load_inputs

STUDY = Path(__file__).parents[1] / "examples" / "michigan.toml"


def without(outbreak: Outbreak, used: Array) -> Outbreak:
    days, counts = np.arange(len(used)), {}
    for name, values in outbreak.counts.items():
        series = zip(values.T, used.T, strict=True)
        counts[name] = np.column_stack([np.interp(days, days[seen], y[seen]) for y, seen in series])
    return replace(outbreak, counts=counts, smoothed={k: smoothed(v, 7) for k, v in counts.items()})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", nargs="?", default=STUDY)
    inputs = load_inputs(epivsi.Study.checked(*gather(vars(parser.parse_args()), epivsi.Study)))
    outbreak, mesh = inputs.outbreak, inputs.mesh
    weeks = np.arange(len(outbreak.dates)) // 7
    used = np.random.default_rng(0).random((weeks[-1] + 1, len(outbreak.regions)))[weeks] > 0.2
    used[weeks == 0] = True
    results, truth = {}, None
    for rates in ("uniform", "field"):
        start, settings = time.process_time(), Settings(rates=rates, likelihood="least-squares")
        fit = fit_equations(outbreak, epivsi.SIRD, settings, mesh=mesh)
        results[rates] = {
            "cpu_seconds": time.process_time() - start,
            **fit.errors.round(4).to_dict(),
        }
        results[rates]["active_rates"], truth = fit.active_rates, fit.fitted["observed"]
        print(fit, flush=True)
        blind = fit_equations(
            without(outbreak, used), epivsi.SIRD, settings, mesh=mesh, held_out=~used
        ).fitted
        left_out = blind.assign(observed=truth)[~used.ravel().repeat(4)]
        results[rates]["left_out"] = error_table(left_out)["region_error"].round(4).to_dict()
        print(rates, results[rates], flush=True)
    print(json.dumps(results))


if __name__ == "__main__":
    main()
