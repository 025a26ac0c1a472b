"""Whether a fit's reported rates stay put when the search is changed.

Each study is fitted with its defaults and `--rates field`. It is fitted again with a tenth of the
tolerance, from a perturbed start, and with the movement named that `auto` chose. The table has each
refit's shifts in SDs of the first fit: the largest of the whole area's rates on any day, and of all
the regions' rates and days, the 99th percentile and the largest.

Usage: convergence.py [STUDY ...]
"""

import sys
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np

import epivsi
from epivsi.epidemic.fitting import _inference
from epivsi.epidemic.fitting._courses import first_vector

DATA = Path(__file__).parents[2] / "shared" / "data"
FLU = DATA / "influenza_germany"
FIRST_WAVE = {
    "counts": sorted((DATA / "us_national").glob("time_series*")),
    "start": "2020-03-23",
    "end": "2020-06-28",
}
STUDIES: dict[str, dict[str, Any]] = {
    state: FIRST_WAVE | {"boundaries": f"us:{state}"} for state in ("MI", "NY", "GA")
} | {
    "Germany": {
        "counts": FLU / "counts.csv",
        "daily": True,
        "population": FLU / "population.csv",
        "boundaries": FLU / "districts.gpkg",
        "start": "2007-11-01",
        "end": "2008-05-15",
    }
}


def perturbed(options: dict[str, Any]) -> epivsi.Fit:
    """The regions' seeds and effects start at random, about the usual start's."""

    def start(problem: Any, proposal: Any, unknowns: Any) -> np.ndarray:
        x = first_vector(problem, proposal, unknowns)
        unknowns.by_region(x)[:] += np.random.default_rng(0).normal(
            0, 0.05, unknowns.by_region(x).shape
        )
        return x

    with patch.object(_inference, "first_vector", start):
        return epivsi.fit(**options)


def main(*names: str) -> None:
    print("study refit status movement whole regions-99% regions-most")
    for name in names or STUDIES:
        first = epivsi.fit(**(options := STUDIES[name] | {"rates": "field"}))
        movement, keys = first.summary["movement"]["selected"], ["date", "region", "rate"]
        print(
            name,
            "first",
            first.summary["search"]["status"],
            movement,
            first.summary["curves"].get("coupling"),
        )
        refits = {
            "tighter": lambda o=options: epivsi.fit(**o, tolerance=0.005),
            "perturbed": lambda o=options: perturbed(o),
            "named": lambda o=options, m=movement: epivsi.fit(**o, movement=m),
        }
        for title, refit in refits.items():
            both = first.rates.merge((fit := refit()).rates, on=keys).query("upper_x > lower_x")
            shifts = (
                3.29
                * (both["value_x"] - both["value_y"]).abs()
                / (both["upper_x"] - both["lower_x"])
            )
            whole, regions = shifts[both["region"] == "all"], shifts[both["region"] != "all"]
            print(
                name,
                title,
                fit.summary["search"]["status"],
                fit.summary["movement"]["selected"],
                f"{whole.max():.2f} ({both['rate'][whole.idxmax()]})",
                f"{regions.quantile(0.99):.2f} {regions.max():.2f}",
                flush=True,
            )


if __name__ == "__main__":
    main(*sys.argv[1:])
