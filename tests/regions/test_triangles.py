"""Reporting triangles, read into vintages."""

import numpy as np
import pandas as pd
import pytest

from epivsi import InputError
from epivsi.regions import ReadOptions, read_counts

DATES = pd.date_range("2024-01-07", periods=6, freq="7D")
ADDED = np.array([[20, 9, -2], [30, 12, 3], [25, 11, 4], [40, 0, 15], [50, 21, 0], [45, 0, 0]])
LONG = pd.DataFrame(
    [
        (DATES[i], DATES[i + k], k, ADDED[i, k], ADDED[i, : k + 1].sum())
        for i in range(6)
        for k in range(min(3, 6 - i))
    ],
    columns=["date", "report_date", "delay", "added", "so_far"],
)


def long(key, values):
    return LONG[["date", key]].assign(count=LONG[values])


def wide(key, values):
    table = LONG.pivot(index="date", columns=key, values=values)
    return table.rename(columns="value_{}w".format) if key == "delay" else table


@pytest.mark.parametrize("values", ["added", "so_far"])
@pytest.mark.parametrize("key", ["report_date", "delay"])
@pytest.mark.parametrize("layout", [long, wide])
def test_each_vintage_has_what_was_reported_by_then(layout, key, values):
    counts = read_counts(layout(key, values))
    assert counts.vintages.tolist() == DATES.tolist()
    assert np.diff(counts.table.cases, prepend=0).tolist() == [27, 45, 40, 55, 71, 45]
    assert np.diff(counts.as_of("2024-01-30").table.cases, prepend=0).tolist() == [27, 45, 36, 40]


def test_a_line_list_with_two_dates():
    persons = LONG.loc[LONG.index.repeat(LONG.added.clip(0)), ["date", "report_date"]]
    persons = persons.set_axis(["ill", "told"], axis=1)
    with pytest.raises(InputError, match="--column date=ill --column report_date=told --line-list"):
        read_counts(persons)
    options = ReadOptions(line_list=True, column={"date": "ill", "report_date": "told"})
    counts = read_counts(persons, options)
    assert (counts.as_of("2024-01-14").table.cases.iloc[-1], counts.table.cases.iloc[-1]) == (
        59,
        285,
    )


def test_strata_are_not_added_unasked():
    table = long("report_date", "added")
    ages = pd.concat([table.assign(age=age) for age in ("0-59", "60+")])
    with pytest.raises(InputError, match="--sum-over age"):
        read_counts(ages)
    assert read_counts(ages, ReadOptions(sum_over=("age",))).table.cases.iloc[-1] == 2 * 283


def test_a_report_before_its_date_is_refused():
    table = long("report_date", "added")
    table.loc[7, "report_date"] = DATES[0]
    with pytest.raises(InputError, match=r"row 8, column 'report_date'.*earlier"):
        read_counts(table)


def test_one_great_revision_makes_no_increments():
    first = pd.DataFrame({"date": DATES, "as_of": DATES[-1], "new_cases": ADDED[:, 0] * 2})
    second = first.assign(as_of="2024-03-01", new_cases=ADDED[:, 0])
    assert read_counts(pd.concat([first, second])).table.cases.iloc[-1] == 210


def test_a_series_keeps_the_name_of_a_role():
    table = pd.DataFrame({"date": DATES, "x": ADDED[:, 0]})
    options = ReadOptions(series={"week": "flow"}, column={"week": "x"}, daily=True)
    assert read_counts(table, options).table.week.iloc[-1] == 210


def test_germanys_triangle(real_data):
    path = real_data / "nowcast" / "reporting_triangle-icosari-sari.csv"
    row = pd.read_csv(path).query("age_group == '00+' and date == '2024-10-06'").iloc[0]
    counts = read_counts(path, ReadOptions(where={"age_group": "00+"})).as_of("2024-10-17")
    new = counts.table.set_index("date").cases.diff()
    assert new["2024-10-06"] == row.value_0w + row.value_1w


def test_increments_that_hardly_dwindle():
    table = pd.DataFrame({"date": DATES, "value_0w": 10, "value_1w": 12, "value_2w": 10})
    assert read_counts(table).table.cases.iloc[-1] == 6 * 32
