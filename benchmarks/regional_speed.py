"""A fit of regional rates against its regions and days, and beside hhh4.

All counts are real. The times are the CPU seconds of `epivsi.fit` on one rank, with compiling but
without reading and meshing. Each fit has a process of its own, and the memory is its peak. The
fits have `--rates field --movement none`, so that all sizes try the same models.

hhh4 (Debian's r-cran-surveillance and r-cran-spdep) fits the power-law model of Meyer and Held
(2014) to the seven years of German influenza before the season of 2007-08. epivsi fits regional
ODEs to that one season, and its time includes the reading.

Usage: regional_speed.py [regions] [days] [hhh4]
"""

import json
import resource
import subprocess
import sys
import time
from pathlib import Path

DATA = Path(__file__).parents[2] / "shared" / "data"
FIELDS = {"rates": "field", "movement": "none"}
NATION = FIELDS | {
    "counts": sorted((DATA / "us_national").glob("time_series*")),
    "disease": "covid-19",
    "start": "2020-03-23",
    "end": "2020-06-28",
}
STATE = FIELDS | {
    "counts": DATA / "michigan" / "us-counties.csv",
    "population": DATA / "michigan" / "co-est2019-alldata.csv",
    "boundaries": "us:MI",
    "start": "2020-03-23",
}
INFLUENZA = {
    "counts": DATA / "influenza_germany" / "counts.csv",
    "population": DATA / "influenza_germany" / "population.csv",
    "daily": True,
    "start": "2007-11-01",
    "end": "2008-05-15",
}
CASES = {
    "regions": [NATION | {"boundaries": name} for name in ("us:TX", "us:contiguous")],
    "days": [STATE | {"end": end} for end in ("2020-05-07", "2021-06-25")],
    "hhh4": [INFLUENZA],
}
HHH4 = """
suppressMessages(library(surveillance)); data(fluBYBW); flu <- fluBYBW
neighbourhood(flu) <- suppressMessages(nbOrder(neighbourhood(flu), maxlag = 20))
seasonal <- function(terms, waves = 1) addSeason2formula(terms, S = waves)
model <- list(family = "NegBin1", subset = 2:363, ar = list(f = seasonal(~1)),
  end = list(f = seasonal(~ 1 + I((t - 208) / 100), 3), offset = population(flu)),
  ne = list(f = seasonal(~ 1 + log(people)),
            weights = W_powerlaw(max(neighbourhood(flu)), log = TRUE)),
  data = list(t = seq_len(nrow(flu)) - 1, people = population(flu)))
cat(sum(system.time(stopifnot(hhh4(flu, model)$convergence))[1:2]))
"""


def measure(name: str, index: int) -> dict[str, float]:
    from unittest.mock import patch

    from epivsi.workflow import _fit

    clock, load = [time.process_time()], _fit.load_inputs

    def timed(*arguments: object) -> object:
        inputs = load(*arguments)
        clock.append(time.process_time())
        return inputs

    with patch.object(_fit, "load_inputs", timed):
        fit = _fit.fit(**CASES[name][index])
    return {
        "regions": fit.fitted["region"].nunique() - (name == "hhh4"),
        "days": fit.fitted["date"].nunique(),
        "seconds": time.process_time() - clock[name != "hhh4"],
        "gigabytes": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9,
    }


def output(*command: object) -> object:
    return json.loads(subprocess.check_output(list(map(str, command))))


def main(names: list[str]) -> None:
    for name in names:
        runs = [output(sys.executable, __file__, name, i) for i in range(len(CASES[name]))]
        runs += [{"seconds": output("Rscript", "-e", HHH4)}] if name == "hhh4" else []
        print(json.dumps({name: runs}), flush=True)


if __name__ == "__main__":
    if sys.argv[-1].isdigit():
        print(json.dumps(measure(sys.argv[1], int(sys.argv[2]))))
    else:
        main(sys.argv[1:] or list(CASES))
