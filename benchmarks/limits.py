"""Inputs that are past a limit: each must be refused within 5 CPU-seconds, under a cap of 2 GB.

Each runs in a fresh process, whose imports count. The last line is JSON, and the exit code is 1
if a target is missed.
"""

import gzip
import json
import os
import resource
import subprocess
import sys
import tempfile
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pyarrow as pa
from pyarrow import parquet

MOST_SECONDS, CAP_BYTES = 5, 2 * 10**9
SAMPLE = Path(__file__).parents[1] / "tests" / "samples" / "fit-ode-v1"
FIT = "fit --counts counts.csv --population 1000000 --out out"
COMMANDS = {
    "a workbook's farthest cell": "counts XFD1048576.xlsx",
    "a workbook's far cell": "counts Z1048576.xlsx",
    "an ods file's repeated cells": "counts repeated.ods",
    "Parquet of many rows": "counts rows.parquet --max-file-mb 10",
    "Parquet of many cells": "counts cells.parquet",
    "gzip": "counts packed.csv.gz",
    "columns": "counts wide.csv",
    "JSON of many keys": "counts keys.json",
    "region-days": "counts span.csv",
    "nested lists in TOML": "fit lists.toml --out out",
    "a dotted key in TOML": "fit key.toml --out out",
    "an overflowing law": FIT.replace("fit", "fit law.toml"),
    "knots": f"{FIT} --basis spline:0.001",
}
CALLS = {
    "simulate": f"epivsi.Fit.load({str(SAMPLE)!r}).simulate(10**8)",
    "discover": "epivsi.discover({'u': np.broadcast_to(1.0, (10**5, 10**5))}, *[range(10**5)] * 2)",
}
CALLER = "import epivsi, numpy as np\ntry: {}\nexcept epivsi.InputError as e: print(e); exit(2)"
LAW = """[model]
compartments = ["S", "I"]
flows = [{ from = "S", to = "I", rate = "beta", law = "S*exp(I)" }]
observed = { cases = "I" }
"""
ODS = """<office:document-content xmlns:office="o" xmlns:table="t"><office:body><office:spreadsheet>
<table:table table:name="Sheet"><table:table-row table:number-rows-repeated="90000">
<table:table-cell office:value-type="float" office:value="1" table:number-columns-repeated="1000"/>
</table:table-row></table:table></office:spreadsheet></office:body></office:document-content>"""


def write_files(folder: Path) -> None:
    days = np.datetime64("2020-03-01") + np.arange(40)
    texts = {
        "counts.csv": "date,cases\n" + "".join(f"{d},{10 * k**3}\n" for k, d in enumerate(days)),
        "wide.csv": "date" + ",a" * 10**6 + "\n2020-03-01" + ",1" * 10**6,
        "keys.json": json.dumps([{f"k{i}": 1} for i in range(40_000)]),
        "span.csv": "region,1700-01-01,2020-01-01\n" + "".join(f"r{i},1,2\n" for i in range(999)),
        "lists.toml": "select = " + "[" * 10**5 + "]" * 10**5,
        "key.toml": "a" + ".a" * 10**5 + " = 1",
        "law.toml": LAW,
    }
    for name, text in texts.items():
        (folder / name).write_text(text)
    (folder / "packed.csv.gz").write_bytes(gzip.compress(b"1,1\n" * 2_500_000) * 500)
    for cell in ("XFD1048576", "Z1048576"):
        book = openpyxl.Workbook()
        book.active.append(["date", "cases"])
        book.active[cell] = "x"
        book.save(folder / f"{cell}.xlsx")
    with zipfile.ZipFile(folder / "repeated.ods", "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr("content.xml", ODS.replace("\n", ""))
    column = pa.array(np.zeros(10**7, np.int8))
    for name, width in (("rows", 3), ("cells", 40)):
        table = pa.table({f"c{i}": column for i in range(width)})
        parquet.write_table(table, folder / f"{name}.parquet")


def refusal(arguments: list[str], folder: Path) -> dict[str, object]:
    before = os.times()
    run = subprocess.run(
        [sys.executable, *arguments],
        cwd=folder,
        capture_output=True,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (CAP_BYTES, CAP_BYTES)),
    )
    seconds = sum(os.times()[2:4]) - sum(before[2:4])
    print((run.stdout + run.stderr).strip()[-300:], file=sys.stderr)
    clean = run.returncode == 2 and "Traceback" not in run.stderr
    return {"seconds": round(seconds, 1), "met": clean and seconds <= MOST_SECONDS}


def main() -> int:
    runs = {name: ["-m", "epivsi", *command.split()] for name, command in COMMANDS.items()}
    runs |= {name: ["-c", CALLER.format(call)] for name, call in CALLS.items()}
    with tempfile.TemporaryDirectory() as folder:
        write_files(Path(folder))
        result = {name: refusal(arguments, Path(folder)) for name, arguments in runs.items()}
    print(json.dumps(result))
    return 0 if all(own["met"] for own in result.values()) else 1


if __name__ == "__main__":
    sys.exit(main())
