"""Whole commands on the wall clock and in CPU seconds, and their peak memory.

The first run starts with empty caches. Later ones find compiled code, but make their own meshes.
"""

import json
import math
import os
import random
import subprocess
import sys
import tempfile
import time
from datetime import date, timedelta
from pathlib import Path

STUDY = Path(__file__).parents[1] / "examples" / "michigan.toml"


def measure(*arguments: str | Path) -> dict[str, float] | None:
    start, quiet = time.perf_counter(), subprocess.DEVNULL
    child = subprocess.Popen(
        [sys.executable, "-m", "epivsi", *arguments], stdout=quiet, stderr=quiet
    )
    _, status, usage = os.wait4(child.pid, 0)
    seconds = time.perf_counter() - start
    times = {"seconds": seconds, "cpu_seconds": usage.ru_utime + usage.ru_stime}
    return None if status else times | {"gigabytes": usage.ru_maxrss * 1024 / 1e9}


def write_one_series(path: Path, days: int = 100) -> None:
    """A simulated wave of daily cases, which peaks at 120 and has a fifth's noise."""
    generator, level, rows = random.Random(0), 20.0, ["date,new_cases"]
    for day in range(days):
        level *= math.exp(0.08 * math.cos(day / 22))
        count = round(level * generator.lognormvariate(0, 0.2))
        rows.append(f"{date(2020, 3, 1) + timedelta(day)},{count}")
    path.write_text("\n".join(rows))


def main() -> None:
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryDirectory() as cache:
        os.environ.update(dict.fromkeys(["EPIVSI_CACHE", "XDG_CACHE_HOME"], cache))

        def fit(*arguments: str | Path) -> dict[str, float] | None:
            if result := measure(*arguments, "--out", folder, "--overwrite"):
                summary = json.loads(Path(folder, "summary.json").read_text())
                result |= {"nodes": summary["mesh"]["nodes"]} if summary.get("mesh") else {}
            return result

        results = {"epivsi --help": measure("--help")}
        write_one_series(counts := Path(cache, "one.csv"))
        options = ["--population", "5000000", "--disease", "covid-19"]
        for run in ("  # first run", ""):
            command = " ".join(["epivsi fit --counts one.csv", *options]) + run
            results[command] = fit("fit", "--counts", counts, *options)
        results |= {"epivsi demo  # first run": fit("demo"), "epivsi demo": fit("demo")}
        for size in ([], ["--size", "4.5"], ["--size", "1.3"]):
            results[" ".join(["epivsi fit examples/michigan.toml", *size])] = fit(
                "fit", STUDY, *size
            )
    print(json.dumps({command: result for command, result in results.items() if result}))


if __name__ == "__main__":
    main()
