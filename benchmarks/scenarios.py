"""How often a scenario's 90% interval holds the deaths that were truly averted, and its speed.

The 40 simulated outbreaks are those of tests/interventions.py; every fourth has eight regions. The
fit is not told of the intervention. Two scenarios start on its date: one undoes it, and one cuts
transmission by a further fifth. The truth is the difference of the means of 200 chance runs from
that day's state.

The speed is that of the whole command, report included, on a fit of Georgia's 159 counties.

Usage: scenarios.py [FOLDER_THAT_KEEPS_THE_FITS [FIRST_SEED]]
"""

import json
import resource
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import pandas as pd

import epivsi

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from interventions import intervention

DATA = Path(__file__).parents[2] / "shared" / "data" / "us_national"
OUTBREAKS = 40


def scored(seed: int, folder: Path) -> Iterator[dict[str, float | str]]:
    outbreak, path = intervention(seed, 1 if seed % 4 else 8), folder / f"{seed}.pickle"
    if not path.exists():
        pd.to_pickle(epivsi.fit(outbreak.counts, **outbreak.options), path)
    factors = {"undone": 1 / outbreak.factor, "stronger": 0.8}
    changes = {k: epivsi.Change("beta", v, start=outbreak.date) for k, v in factors.items()}
    table = pd.read_pickle(path).compare(changes).query("region == 'all' and series == 'deaths'")
    for name, row in table.groupby("name").last().iterrows():
        truth = outbreak.deaths(1.0) - outbreak.deaths(factors[name])
        yield {
            "name": name,
            "seed": seed,
            "truth": truth,
            "held": row["lower"] <= truth <= row["upper"],
            "error": row["averted"] / truth - 1,
            "width": (row["upper"] - row["lower"]) / abs(truth),
        }


def cpu_seconds(folder: Path) -> float:
    command, fit = [sys.executable, "-m", "epivsi"], folder / "georgia"
    if not fit.exists():
        window = {"start": "2020-03-23", "end": "2020-07-18", "disease": "covid-19"}
        files = sorted(DATA.glob("time_series*"))
        epivsi.fit(files, boundaries="us:GA", rates="field", **window).save(fit)
    flags = ["--change", "beta*0.7 from 2020-06-15", "--days", "28", "--overwrite", "--out"]
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    subprocess.run([*command, "scenario", fit, *flags, folder / "scenario"], check=True)
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before


def main(folder: Path, first: int) -> None:
    rows = pd.DataFrame(r for seed in range(first, first + OUTBREAKS) for r in scored(seed, folder))
    print(rows.round(3).to_string(index=False))
    for name, own in rows.groupby("name"):
        medians = {key: own[key].abs().median().round(3) for key in ("error", "width")}
        print(json.dumps({"scenario": name, "held": int(own["held"].sum()), **medians}), flush=True)
    if DATA.exists():
        print(json.dumps({"CPU seconds": round(cpu_seconds(folder), 1)}))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(
            Path(sys.argv[1] if sys.argv[1:] else scratch), int(sys.argv[2] if sys.argv[2:] else 0)
        )
