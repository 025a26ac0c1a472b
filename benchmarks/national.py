"""Every contiguous US county's Rt, from Johns Hopkins' files, on two ranks.

The time is the whole command's, by the clock, with the mesh in the cache. The memory is the sum of
the ranks' peaks. Michigan's counties are then held against Michigan fitted alone. Last, a second
run resumes from the checkpoint that a kill would have left half-way, and is held against the first.

Usage: national.py [FOLDER_TO_KEEP]
"""

import json
import resource
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import pandas as pd

DATA = Path(__file__).parents[2] / "shared" / "data" / "us_national"
FIT = ["fit", "--counts", *sorted(map(str, DATA.glob("time_series*"))), "--rates", "field"]
FIT += ["--disease", "covid-19", "--start", "2020-03-23", "--end", "2020-06-28"]


def command(boundaries: str, out: Path, *flags: str, ranks: int = 2) -> list[str]:
    launcher = [str(Path(sys.executable).with_name("mpiexec")), "-n", str(ranks)]
    flags = ("--boundaries", boundaries, "--out", str(out), *flags)
    return [*launcher, sys.executable, __file__, *FIT, *flags]


def run_rank(arguments: list[str]) -> None:
    from epivsi._parallel import world
    from epivsi.cli import main

    if status := main(arguments):
        sys.exit(status)
    peak = world().allreduce(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9)
    if world().rank == 0:
        print(json.dumps({"gigabytes": peak}), flush=True)


def reproduction(folder: Path) -> pd.DataFrame:
    rates = pd.read_csv(folder / "rates.csv", dtype={"region": str}, engine="pyarrow")
    return rates.query("rate == 'Rt' and region != 'all'").set_index(["date", "region"])


def agreement(nation: pd.DataFrame, state: pd.DataFrame) -> dict[str, float]:
    """Shares of the state's county-days."""
    part = nation.loc[state.index]
    return {
        "intervals overlap": ((part.lower <= state.upper) & (state.lower <= part.upper)).mean(),
        "estimate in the state's interval": part.value.between(state.lower, state.upper).mean(),
        "median gap": (part.value - state.value).abs().median(),
    }


def watched(out: Path) -> Path:
    """Fit the nation, and return a copy of its checkpoint from half-way."""
    copies = []
    with subprocess.Popen(command("us:contiguous", out / "nation")) as run:
        while run.poll() is None:
            copies.append(out / f"copy-{len(copies)}")
            with suppress(OSError):
                shutil.copytree(out / ".nation.checkpoint", copies[-1])
            with suppress(subprocess.TimeoutExpired):
                run.wait(timeout=10)
    if run.returncode:
        sys.exit(run.returncode)
    return copies[len(copies) // 2]


def main(out: Path) -> None:
    start, half_way = time.perf_counter(), watched(out)
    seconds, nation = time.perf_counter() - start, reproduction(out / "nation")
    subprocess.run(command("us:MI", out / "state", ranks=1), check=True)
    found = {
        "seconds": seconds,
        "report megabytes": (out / "nation" / "report.html").stat().st_size / 1e6,
        "county-days with an interval": nation[["lower", "upper"]].notna().all(axis=1).mean(),
        **agreement(nation, reproduction(out / "state")),
    }
    print(json.dumps(found), flush=True)
    half_way.rename(out / ".resumed.checkpoint")
    subprocess.run(command("us:contiguous", out / "resumed", "--resume"), check=True)
    gap = (reproduction(out / "resumed").value - nation.value).abs().max()
    print(json.dumps({"largest gap in Rt after resuming": gap}))


if __name__ == "__main__":
    if sys.argv[1:2] == ["fit"]:
        run_rank(sys.argv[1:])
    else:
        with tempfile.TemporaryDirectory() as scratch:
            main(Path(sys.argv[1] if sys.argv[1:] else scratch))
