"""The largest report: made-up numbers on every contiguous US county, written and then opened.

There are 98 days, three series, and rates by region. Opening is timed from the request until the
page has been drawn once, as the CPU time of Chromium's main thread and by the clock; the best of
three. A step of the slider is timed likewise.
"""

import json
import shutil
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from report.chromium import Chromium
from report.made_up import bell, reported_fit

from epivsi import Fit
from epivsi.regions import read_boundaries
from epivsi.report import fit_page


def national_fit() -> Fit:
    counties = read_boundaries("us:contiguous").frame
    fit = reported_fit(np.rint(5 + bell(98, 40, 50, 20)), delay=5, regions=len(counties))
    fit.boundaries = counties.set_axis(fit.boundaries.index)
    series = (fit.incidence.assign(series=name) for name in ("cases", "deaths", "recovered"))
    fit.incidence = pd.concat(series, ignore_index=True)
    return fit


def main(folder: Path) -> None:
    fit, path = national_fit(), folder / "report.html"
    start = time.process_time()
    fit_page(fit).write(path)
    found = {"megabytes": path.stat().st_size / 1e6, "CPU to write": time.process_time() - start}
    browser, runs = Chromium(shutil.which("chromium"), folder), []

    def clocks() -> np.ndarray:
        metrics = browser.call("Performance.getMetrics")["metrics"]
        cpu = next(metric["value"] for metric in metrics if metric["name"] == "TaskDuration")
        return np.array([cpu, time.perf_counter()])

    browser.call("Performance.enable", timeDomain="threadTicks")
    for _ in range(3):
        start = time.perf_counter()
        browser.open(path).run("await frame(); await frame();")
        opened = clocks()
        browser.run('one(".map").scrollIntoView(); await frame(); await frame();')
        before = clocks()
        browser.run("slide(5); await frame(); await frame();")
        runs.append([*(opened - [0, start]), *(clocks() - before)])
    browser.close()
    names = ["CPU to open", "seconds to open", "CPU to slide", "seconds to slide"]
    print(json.dumps(found | dict(zip(names, np.min(runs, axis=0).round(2), strict=True))))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(sys.argv[1] if sys.argv[1:] else scratch))
