"""What is too large is refused by name. `benchmarks/limits.py` has the time and memory."""

from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from regions.tables import rows, saved, tidy

import epivsi
from epivsi import InputError
from epivsi.cli import main
from epivsi.regions import ReadOptions, read_counts


def workbook(path, stray):
    book = openpyxl.Workbook()
    for row in [list(tidy()), *rows(tidy())]:
        book.active.append(row)
    notes = book.create_sheet("Notes")
    notes["A1"] = notes[stray] = "x"
    book.save(path)
    return path


@pytest.mark.parametrize(("stray", "place"), [("XFD1048576", "1,?048,?576"), ("XFD400", "row 400")])
def test_a_far_cell_is_named_and_spoils_no_other_sheet(tmp_path, stray, place):
    path = workbook(tmp_path / "book.xlsx", stray)
    with pytest.raises(InputError, match=f"'Notes' reaches .*{place}"):
        read_counts(path)
    assert rows(read_counts(f"{path}#Sheet").table) == rows(tidy())


def test_parquet_is_measured_unpacked(tmp_path):
    pd.concat([tidy()] * 500).to_parquet(path := tmp_path / "counts.parquet")
    assert path.stat().st_size < 100_000
    with pytest.raises(InputError, match="--max-file-mb"):
        read_counts(path, ReadOptions(max_file_mb=0.5))
    assert rows(read_counts(path, ReadOptions(max_file_mb=2)).table) == rows(tidy())


def test_too_many_columns(tmp_path):
    with pytest.raises(InputError, match="60,001 columns"):
        read_counts(saved(tmp_path, "date" + ",a" * 60_000))


@pytest.mark.parametrize("text", ["a = " + "[" * 9999, "a = " + "[" * 99 + "]" * 99, "a." * 999])
def test_deep_study_files(tmp_path, capsys, text):
    with pytest.raises(SystemExit, match="2"):
        main(["fit", str(saved(tmp_path, text, "study.toml"))])
    assert "over 20 deep" in capsys.readouterr().err


@pytest.mark.parametrize("law", ["S*exp(9*I)", "1e308*S*I", "S*I*exp(exp(t))", "S*log(-I)"])
def test_laws_that_overflow(law):
    flow = {"from": "S", "to": "I", "rate": "beta", "law": law}
    model = {"compartments": ["S", "I"], "flows": [flow], "observed": {"cases": "I"}}
    with pytest.raises(InputError, match="overflows"):
        epivsi.fit(tidy(["A"]), population=1e6, model=model)


def test_knots_days_and_fields():
    with pytest.raises(InputError, match=r"at least 0\.5 days"):
        epivsi.fit(tidy(["A"]), population=1e6, basis="spline:0.001")
    with pytest.raises(InputError, match="limit of 36,525"):
        epivsi.Fit.load(Path(__file__).parent / "samples" / "fit-ode-v1").simulate(10**8)
    with pytest.raises(InputError, match="10,000,000,000 values"):
        epivsi.discover({"u": np.broadcast_to(1.0, (10**5, 10**5))}, range(10**5), range(10**5))
