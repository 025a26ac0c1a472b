"""Build the Docker image and use it as a user would: `make image-check`."""

import argparse
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from base import BASE, build_base, python_mirror
from engines import Docker, find_engine
from platformdirs import user_cache_path

CHECKOUT = Path(__file__).resolve().parents[2]
# Other rank counts and compilers round differently. Relative to each rate's largest value.
TOLERANCE = 1e-4


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("extras", nargs="+", choices=["all", "pde"])
    images = parser.parse_args().extras
    work = Path(os.environ.get("IMAGE_CHECK_DIR") or user_cache_path("epivsi-image-check"))
    work = work.resolve()
    work.mkdir(parents=True, exist_ok=True)
    engine = find_engine(work)
    origin = build_base(engine, work)
    demo = [sys.executable, "-m", "epivsi", "demo", "--out", work / "outside", "--overwrite"]
    subprocess.run(demo, check=True, cwd=CHECKOUT, stdout=subprocess.DEVNULL)
    for extras in images:
        image = f"localhost/epivsi-check:{extras}"
        values = {"BASE": BASE, "EXTRAS": extras, "PIP_INDEX_URL": python_mirror()}
        flags = [f"--build-arg={name}={value}" for name, value in values.items() if value]
        engine.build(image, CHECKOUT / "docker" / "Dockerfile", CHECKOUT, *flags)
        check(engine, image, extras, work)
    engine.prune()
    print(f"Passed: {', '.join(images)}, built by {engine.command[0]} on {origin}.")


def check(engine: Docker, image: str, extras: str, work: Path) -> None:
    folder = work / f"data-{extras}"
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    folder.chmod(0o777)

    def run(command: str, status: int = 0) -> str:
        print(f"{extras}: {command}", flush=True)
        done = engine.run(image, folder, *command.split())
        if done.returncode != status:
            sys.exit(f"{done.stdout}{done.stderr}It ended with {done.returncode}, not {status}.")
        return done.stdout + done.stderr

    report = run("doctor")
    missing = {line.split()[1] for line in report.splitlines() if line.startswith("missing")}
    if missing != ({"tensorflow", "tensorflow_probability"} if extras == "pde" else set()):
        sys.exit(f"{report}That is not what the {extras} image should hold.")

    run("mpiexec -n 2 epivsi demo --out demo")
    if pd.read_json(folder / "demo" / "summary.json", typ="series")["ranks"] != 2:
        sys.exit("The demo did not run on two ranks.")
    if (folder / "demo").stat().st_uid == 0:
        sys.exit("The demo's results belong to root.")
    difference = rate_difference(folder / "demo", work / "outside")
    print(f"{extras}: the demo's rates differ from those outside by {difference:.1e}.")
    if not difference <= TOLERANCE:
        sys.exit(f"That is over the limit of {TOLERANCE:g}.")

    shutil.copy(CHECKOUT / "examples" / "own_form.py", folder)
    run("mpiexec -n 2 python own_form.py")
    rate = pd.read_csv(folder / "front" / "estimates.csv", index_col="unknown").at["r", "value"]
    if not abs(rate / 0.3 - 1) < 0.03:
        sys.exit(f"The weak form's example found a growth rate of {rate:.3g}, not 0.3.")

    write_counts(folder / "counts.csv")
    fit = "fit --counts counts.csv --population 1e6 --method bnn --epochs 20 --out network"
    if extras == "pde":
        if "[nn]" not in (said := run(fit, status=2)):
            sys.exit(f"{said}Without TensorFlow, the network fit did not say how to get it.")
        return
    run(fit)
    if not np.isfinite(pd.read_csv(folder / "network" / "rates.csv")["value"]).all():
        sys.exit("The network fit gave rates that are not finite.")


def rate_difference(inside: Path, outside: Path) -> float:
    """The largest difference in any rate, relative to that rate's size; NaN if rows differ."""
    ours, theirs = (
        pd.read_csv(
            folder / "rates.csv", dtype={"region": str}, index_col=["date", "region", "rate"]
        )
        for folder in (outside, inside)
    )
    if not ours.index.equals(theirs.index) or not ours.isna().equals(theirs.isna()):
        return np.nan
    size = ours["value"].abs().groupby("rate").transform("max").clip(lower=1e-12)
    return float(((theirs["value"] - ours["value"]).abs() / size).max())


def write_counts(path: Path) -> None:
    """An invented logistic outbreak."""
    dates = pd.date_range("2030-03-01", periods=60, name="date")
    cases = 20_000 / (1 + np.exp(-0.15 * (np.arange(60) - 30)))
    pd.DataFrame({"cases": cases, "deaths": cases / 50}, dates).astype(int).to_csv(path)


try:
    main()
except subprocess.SubprocessError as error:
    # The tool has said why. Its arguments may hold a mirror's password.
    sys.exit(f"{Path(getattr(error, 'cmd', ['A step'])[0]).name} failed.")
