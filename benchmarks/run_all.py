"""Run the benchmarks. Each one's output goes to out/bench/NAME.log."""

import argparse
import subprocess
import sys
from pathlib import Path

HERE = Path(__file__).parent
LOGS = HERE.parent / "out" / "bench"
NAMES = sorted(path.stem for path in HERE.glob("*.py") if "__main__" in path.read_text())
NAMES.remove("run_all")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="*", choices=NAMES, default=NAMES)
    LOGS.mkdir(parents=True, exist_ok=True)
    failed = []
    for name in parser.parse_args().only:
        print(f"Running {name}", flush=True)
        with (LOGS / f"{name}.log").open("w") as log:
            command = [sys.executable, HERE / f"{name}.py"]
            failed += [name] * bool(subprocess.run(command, stdout=log).returncode)
    if failed:
        sys.exit(f"Failed: {', '.join(failed)}.")


if __name__ == "__main__":
    main()
