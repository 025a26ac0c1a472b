"""A reading against the file's own totals, and against what counts can be."""

import numpy as np
import pandas as pd
import pytest
from regions.tables import messages, saved

from epivsi import InputError
from epivsi.regions import ReadOptions, read_counts

DATES = pd.date_range("2021-03-01", periods=20, name="date")
NEW = pd.DataFrame(np.random.default_rng(0).poisson([40, 90, 60, 8], (20, 4)), DATES, list("ABCD"))


def long(wide):
    return wide.rename_axis(columns="region").stack().rename("new_cases").reset_index()


def test_a_gap_is_measured_and_explained():
    short = read_counts(long(NEW.assign(Total=NEW.sum(axis=1) + 1)))
    assert "20 (0.5%) too few" in messages(short, "unreconciled")
    partial = read_counts(long(NEW.assign(Total=NEW.A + NEW.B + NEW.C)))
    assert "leaves out D" in messages(partial, "unreconciled")
    assert list(partial.names) == list("ABCD")


def test_a_large_excess_that_nothing_explains_is_refused():
    table = long(NEW.assign(Total=(0.8 * NEW.sum(axis=1)).round()))
    with pytest.raises(InputError, match="too many"):
        read_counts(table)
    assert len(read_counts(table, ReadOptions(exclude=("Total",))).names) == 4


def test_a_total_over_time_names_the_column_that_misses_it(tmp_path):
    last = ",".join(map(str, NEW.sum() + np.array([0, 5, 0, 0])))
    counts = read_counts(saved(tmp_path, f"{NEW.to_csv()}Total,{last}\n"))
    assert f"'B' has {NEW.B.sum():,}, not {NEW.B.sum() + 5:,}" in messages(counts, "unreconciled")


def test_fractions_and_future_dates_get_only_a_note():
    table = pd.DataFrame({"date": DATES + pd.DateOffset(years=150), "new_cases": NEW.A.array / 7})
    counts = read_counts(table)
    assert "not whole" in messages(counts, "fractions")
    assert "in the future" in messages(counts, "implausible")


def test_a_correction_is_no_code():
    table = pd.DataFrame({"date": DATES[:4], "new_cases": [300, 250, -99, 200]})
    assert read_counts(table).table.cases.iloc[-1] == 651


def test_a_column_that_may_be_the_cases_is_named():
    table = pd.DataFrame({"date": DATES, "Sjuka": NEW.B.array, "new_deaths": NEW.D.array})
    assert "'Sjuka'" in messages(read_counts(table), "columns")


def test_only_flags_that_work_are_suggested():
    table = pd.DataFrame({"date": DATES, "total_cases": NEW.D.array})
    with pytest.raises(InputError, match="Pass --column new_cases=total_cases if") as refusal:
        read_counts(table)
    assert "--daily" not in str(refusal.value)


def test_names_that_share_their_dates_are_two_places():
    table = long(NEW[["A", "B"]].set_axis(["Baltimore", "Baltimore County"], axis=1))
    assert len(read_counts(table).names) == 2


def test_a_date_of_publication_is_no_end_of_a_period():
    weeks = pd.date_range("2021-03-06", periods=6, freq="7D")
    table = pd.DataFrame({"date": weeks, "published": weeks + pd.Timedelta(days=6), "new_cases": 9})
    assert read_counts(table).table.date.tolist() == weeks.tolist()


def test_weeks_across_take_their_year_from_a_column_or_a_flag():
    table = pd.DataFrame({"region": "A", "year": [2020, 2021], "W1": 4, "W2": 5, "W3": 3})
    new = ReadOptions(daily=True)
    assert read_counts(table, new).table.date.iloc[-1] == pd.Timestamp("2021-01-24")
    with pytest.raises(InputError, match="--column year=YYYY"):
        read_counts(table[:1].drop(columns="year"), new)
    stated = ReadOptions(daily=True, column={"year": "2021"})
    read = read_counts(table[:1].drop(columns="year"), stated).table
    assert (read.date.iloc[-1], read.cases.iloc[-1]) == (pd.Timestamp("2021-01-24"), 12)


@pytest.mark.parametrize("total", ["Total", "Total cases"])
def test_regions_beside_a_usual_heading_are_read(total):
    table = NEW.assign(**{total: NEW.sum(axis=1)}, Deaths=NEW.D // 4)
    last = read_counts(table, ReadOptions(daily=True)).table.groupby("region").cases.last()
    assert last.to_dict() == NEW.sum().to_dict()


def test_days_of_a_month_are_not_taken_for_weeks():
    table = pd.DataFrame(
        {"vuosi": 2021, "kk": 3, "pv": range(14, 26), "new_cases": NEW.A.array[:12]}
    )
    with pytest.raises(
        InputError, match="--column year=vuosi --column month=kk --column day=pv if"
    ):
        read_counts(table)


def test_a_range_may_name_its_month_and_year_once():
    weeks = ["21 - 27 Dec 2020", "28 Dec - 3 Jan 2021", "4-10 January 2021"]
    table = read_counts(pd.DataFrame({"week": weeks, "new_cases": [5, 3, 8]})).table
    assert table.date.tolist() == pd.date_range("2020-12-27", periods=3, freq="7D").tolist()
