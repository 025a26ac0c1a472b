"""Layouts, publishers, places and selections, on tables of our own."""

import pickle

import numpy as np
import pandas as pd
import pytest
from regions.tables import messages, rows, saved, tidy

from epivsi.errors import InputError
from epivsi.regions import ReadOptions, read_counts, read_covariates, read_groups, read_population

TRUTH = tidy()
NATION = """date,county,state,fips,cases,deaths
2020-03-01,Wayne,Michigan,26163,10,1
2020-03-01,Kent,Michigan,26081,5,0
2020-03-01,Unknown,Michigan,,3,1
2020-03-01,Wayne,Ohio,39169,7,0
2020-03-01,Ohio,Indiana,18115,2,0
2020-03-01,Jackson,Missouri,29095,20,2
2020-03-01,Kansas City,Missouri,,30,3
"""


def new_counts(table):
    daily = table.groupby("region")[["cases", "deaths"]].diff().fillna(table)
    return table.assign(**daily.astype(int))


def test_wide_files_one_for_each_quantity(tmp_path):
    cases = TRUTH.pivot(index="region", columns="date", values="cases")
    deaths = TRUTH.pivot(index="date", columns="region", values="deaths")
    cases.to_csv(tmp_path / "confirmed.csv")
    deaths.to_csv(tmp_path / "deaths.csv")
    deaths.rename(columns=str.upper).to_csv(tmp_path / "b.csv")
    for second in (tmp_path / "deaths.csv", f"deaths={tmp_path / 'b.csv'}"):
        assert rows(read_counts([tmp_path / "confirmed.csv", second]).table) == rows(TRUTH)
    with pytest.raises(InputError, match="deaths=FILE"):
        read_counts([tmp_path / "confirmed.csv", tmp_path / "b.csv"])


def test_quantities_stacked_in_one_column():
    stacked = TRUTH.melt(["date", "region"])
    assert rows(read_counts(stacked).table) == rows(TRUTH)
    across = stacked.pivot(index=["region", "variable"], columns="date", values="value")
    assert rows(read_counts(across).table) == rows(TRUTH)


def test_new_counts_in_files_by_period_with_absent_rows():
    new = new_counts(TRUTH)
    with pytest.raises(InputError, match=r"not cumulative\. Pass --daily"):
        read_counts(new)
    assert rows(read_counts([new[30:], new[:30]], ReadOptions(daily=True)).table) == rows(TRUTH)
    named = new.rename(columns={"cases": "newCases", "deaths": "daily_deaths"})
    assert rows(read_counts(named).table) == rows(TRUTH)
    odd = new.rename(columns={"cases": "newByOnset"})
    assert read_counts(odd, ReadOptions(column={"cases": "newByOnset"})).table.cases.equals(
        TRUTH.cases
    )
    sparse = read_counts(named.drop(index=3)).table
    assert sparse.cases[3] == TRUTH.cases[0]


def test_cumulative_columns_win_whatever_daily_says():
    both = TRUTH.assign(new_cases=1, deaths_per_100k=0.5)
    assert read_counts(both, ReadOptions(daily=True)).table.cases.equals(TRUTH.cases)


def test_weeks_are_dated_by_their_last_day():
    for column, weeks in {
        "week_start": ["2021-01-04", "2021-01-11"],
        "week": ["2021-W01", "2021-W02"],
    }.items():
        table = read_counts(pd.DataFrame({column: weeks, "weekly_cases": [4, 6]})).table
        assert rows(table) == [["2021-01-10", "all", 4, None], ["2021-01-17", "all", 10, None]]


def test_any_names_through_column():
    odd = TRUTH.set_axis(["Stand", "Gebiet", "Anzahl", "Gestorben"], axis=1)
    with pytest.raises(InputError, match="--column cases=NAME"):
        read_counts(odd)
    columns = {"cases": "anzahl", "deaths": "Gestorben"}
    with pytest.raises(InputError, match=r"differ in 'Gebiet'.*--column region=NAME"):
        read_counts(odd, ReadOptions(column=columns))
    assert rows(
        read_counts(odd, ReadOptions(column=columns | {"region": "Ort|Gebiet"})).table
    ) == rows(TRUTH)
    with pytest.raises(InputError, match="nearest are cases"):
        read_counts(TRUTH, ReadOptions(column={"cases": "casse"}))


@pytest.mark.parametrize(
    "header", ["cases_per_100k,hospitalised", "S,I,R", "Kent_cases,Kent_deaths", "tests"]
)
def test_other_series_are_not_taken_for_counts(tmp_path, header):
    values = ",5" * len(header.split(","))
    with pytest.raises(InputError, match="--column cases=NAME"):
        read_counts(saved(tmp_path, f"date,{header}\n2020-03-01{values}\n2020-03-02{values}"))


def test_age_groups_are_added_only_when_asked():
    young, old = TRUTH.assign(age="0-59"), TRUTH.assign(age="60+", cases=TRUTH.cases * 2)
    table = pd.concat([young, old, TRUTH.assign(age="All", cases=TRUTH.cases * 3)])
    with pytest.raises(InputError, match=r"'age'.*--sum-over"):
        read_counts(table)
    assert read_counts(table, ReadOptions(sum_over=("age",))).table.cases.equals(3 * TRUTH.cases)


def test_duplicates():
    counts = read_counts(pd.concat([TRUTH, TRUTH]))
    assert rows(counts.table) == rows(TRUTH)
    assert "60 repeated" in messages(counts, "duplicates")
    counts = read_counts(pd.concat([TRUTH, TRUTH[5:6].assign(cases=1)]))
    assert rows(counts.table) == rows(TRUTH)
    assert "kept the larger" in messages(counts, "duplicates")
    people = pd.DataFrame({"date": "2020-03-01", "sex": ["f", "m"], "new_cases": 1})
    with pytest.raises(InputError, match="--sum-over"):
        read_counts(people)


def test_michigan_health_department_layout(tmp_path):
    lines = ["COUNTY,Date,CASE_STATUS,Cases,Deaths,Cases.Cumulative,Deaths.Cumulative"]
    for county, n in {"Wayne": 10, "Detroit City": 20, "St Joseph": 1, "MDOC": 7}.items():
        lines += [
            f"{county},2020/3/1,{s},{k},0,{k},0" for s, k in (("Confirmed", n), ("Probable", 2))
        ]
    path = saved(tmp_path, "\n".join([*lines, "Wayne,,Confirmed,0,1,10,1"]))
    counts = read_counts(path)
    assert rows(counts.table) == [["2020-03-01", "26149", 1, 0], ["2020-03-01", "26163", 30, 0]]
    assert counts.names == {"26149": "St. Joseph", "26163": "Wayne"}
    assert counts.unplaced.cases.tolist() == [7]
    assert {"probable", "undated", "joined", "unplaced"} == {r.kind for r in counts.repairs}
    assert read_counts(path, ReadOptions(probable=True)).table.cases.tolist() == [3, 34]


def test_spellings_of_a_part_are_not_added_twice():
    table = tidy(["Detroit City"]).assign(state="Michigan", case_status="Confirmed")
    table.loc[3, "region"], table.loc[5, "case_status"] = "DETROIT", "confirmed."
    assert read_counts(table).table.cases.equals(table.cases)


def test_serial_dates_win_over_a_column_of_updates():
    serials = (TRUTH.date - pd.Timestamp("1899-12-30")).dt.days
    assert rows(read_counts(TRUTH.assign(date=serials, updated="2021-04-07")).table) == rows(TRUTH)


def test_probable_cases_in_a_column():
    table = TRUTH.rename(columns={"cases": "confirmed_cases"}).assign(probable_cases=2)
    assert read_counts(table).table.cases.equals(TRUTH.cases)
    assert read_counts(table, ReadOptions(probable=True)).table.cases.equals(TRUTH.cases + 2)


@pytest.mark.parametrize(
    ("select", "cases"),
    [
        ((), {"18115": 2, "26081": 5, "26163": 10, "29095": 50, "39169": 7}),
        (("MI",), {"26081": 5, "26163": 10}),
        (("ohio",), {"39169": 7}),
        (("Kent County", "Wayne, OH", "18115.0"), {"18115": 2, "26081": 5, "39169": 7}),
    ],
)
def test_select_from_a_national_file(tmp_path, select, cases):
    counts = read_counts(saved(tmp_path, NATION), ReadOptions(select=select))
    assert counts.table.set_index("region").cases.to_dict() == cases
    assert pickle.loads(pickle.dumps(counts)).table.equals(counts.table)


def test_a_name_is_never_guessed(tmp_path):
    path = saved(tmp_path, NATION + "2020-03-01,Washtenav,Michigan,,3,1")
    assert "nearest: Washtenaw" in messages(read_counts(path), "unmatched")
    with pytest.raises(InputError, match="Wayne, Michigan; Wayne, Ohio"):
        read_counts(path, ReadOptions(select=("Wayne",)))
    with pytest.raises(InputError, match="nearest: Michigan"):
        read_counts(path, ReadOptions(select=("Michigen",)))


def test_places_abroad_are_not_taken_for_american_ones():
    def ids(**columns):
        return read_counts(pd.DataFrame({"date": "2020-03-01", "cases": 1, **columns})).names

    assert ids(region=["Imereti", "Tbilisi"], country="Georgia") == {
        "Imereti": "Imereti",
        "Tbilisi": "Tbilisi",
    }
    assert ids(region=["MI", "NA"]) == {"MI": "MI", "NA": "NA"}
    assert ids(ags=[1001, 1003], kreis=["Flensburg", "Lübeck"])["1001"] == "Flensburg"
    assert list(ids(municipality=["Utrecht", "Zeist"], province="Utrecht")) == ["Utrecht", "Zeist"]
    assert list(ids(county=["Baltimore", "Baltimore city"], state="MD")) == ["24005", "24510"]


@pytest.mark.parametrize(
    ("text", "regions"),
    [
        (
            "date,location,location_name,value\n"
            "{0},26,Michigan,4\n{0},US,US,9\n{0},26081,Kent County,3",
            ["26081"],
        ),
        (
            "date,iso_code,continent,location,total_cases\n"
            "{0},AUT,Europe,Austria,5\n{0},OWID_EUR,,Europe,9",
            ["Austria"],
        ),
        ("dateRep,cases,countriesAndTerritories,geoId\n{0},5,Namibia,NA", ["Namibia"]),
        (
            "Province/State,Country/Region,Lat,{0}\n,Denmark,56,90\nGreenland,Denmark,71,2",
            ["Denmark", "Greenland"],
        ),
    ],
)
def test_publishers_totals_are_told_from_their_regions(tmp_path, text, regions):
    assert list(read_counts(saved(tmp_path, text.format("2020-03-01"))).names) == regions


def test_totals_and_subtotals_among_regions():
    wide = tidy(list("ABCDE")).pivot(index="date", columns="region", values="cases")
    wide.insert(0, "North", wide.A + wide.B)
    wide.insert(3, "South", wide.C + wide.D + wide.E)
    for name in ("Total", "Freedonia"):
        counts = read_counts(wide.assign(**{name: wide.North + wide.South}))
        assert list(counts.names) == list("ABCDE")
        assert name in messages(counts, "total")


def test_regions_that_add_up_by_chance_are_kept():
    curve = np.arange(1, 21) ** 2
    table = pd.DataFrame(
        {"A": curve, "B": 2 * curve, "C": 3 * curve}, pd.date_range("2020-03-01", periods=20)
    )
    assert list(read_counts(table).names) == ["A", "B", "C"]
    assert (
        len(read_population(pd.DataFrame({"region": list("ABC"), "population": [1e5, 2e5, 3e5]})))
        == 3
    )


def test_population_in_thousands_with_subtotals(tmp_path):
    text = "Residents, in thousands\nArea;2020\nAll;21,5\nN;9\nA;4,5\nB;4,5\nS;12,5\nC;2,5\nD;10"
    assert read_population(saved(tmp_path, text)).to_dict() == {
        "A": 4500,
        "B": 4500,
        "C": 2500,
        "D": 10000,
    }


def test_census_layout(tmp_path):
    path = saved(
        tmp_path,
        "SUMLEV,REGION,STATE,COUNTY,STNAME,CTYNAME,POPESTIMATE2018,POPESTIMATE2019\n"
        "40,3,1,0,Alabama,Alabama,8,9\n50,3,1,1,Alabama,Autauga County,4,5\n",
    )
    assert read_population(path).to_dict() == {"01001": 5}
    read_population(path).to_frame().to_parquet(tmp_path / "saved.parquet")
    assert read_population(
        path, ReadOptions(column={"population": "popestimate2018"})
    ).tolist() == [4]
    with pytest.raises(InputError, match="no such column"):
        read_population(path, ReadOptions(column={"population": "POPESTIMATE2020"}))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("Kent,5000\nLake,300", "no header"),
        ("region,population\nA,5\nA,6", "line 2 and line 3"),
        ("region,population\nA,-5", "negative"),
        ("region,2019,2020\nA,5,6", "--column population=NAME"),
    ],
)
def test_unclear_populations(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        read_population(saved(tmp_path, text))


def test_groups(tmp_path):
    text = (
        'County,Area km2,Zone\n"Kent County, Michigan",1,West\n"Lake, MI",2,WEST \n'
        '"Bay, MI",3,East\n"Mason, MI",4,West'
    )
    groups = read_groups(saved(tmp_path, text)).to_dict()
    assert groups == {"26017": "East", "26081": "West", "26085": "West", "26105": "West"}


def test_google_mobility_layout(tmp_path):
    path = saved(
        tmp_path,
        "country_region_code,country_region,sub_region_1,sub_region_2,metro_area,census_fips_code,"
        "date,parks_percent_change_from_baseline\n"
        "US,United States,,,,,2020-03-01,1\nUS,United States,Georgia,,,,2020-03-01,\u22122\n"
        "US,United States,Georgia,Bibb County,,13021,2020-03-01,3\nGE,Georgia,,,,,2020-03-01,4\n"
        "GE,Georgia,,,Tbilisi,,2020-03-01,5\n",
    )
    parks = read_covariates(path).set_index("region").parks.to_dict()
    assert parks == {"US": 1, "Georgia, US": -2, "13021": 3, "Georgia": 4}


def test_consecutive_region_codes_across_are_not_serial_dates():
    truth = tidy(["28001", "28002", "28003"]).assign(deaths=None)
    across = truth.pivot(index="date", columns="region", values="cases")
    assert rows(read_counts(across).table) == rows(truth)
    serials = TRUTH.assign(date=(TRUTH.date - pd.Timestamp("1899-12-30")).dt.days)
    across = serials.pivot(index="region", columns="date", values="cases")
    assert read_counts(across.assign(updated="2021-04-07")).table.cases.equals(TRUTH.cases)


def test_files_of_one_series_are_regions_only_if_they_differ(tmp_path):
    kent, lake = (tidy(["all"], seed=seed) for seed in (0, 1))
    halves = [
        saved(tmp_path, part.drop(columns="region"), name)
        for name, part in {"early.csv": kent[:12], "late.csv": kent[8:]}.items()
    ]
    assert rows(read_counts(halves).table) == rows(kent)
    towns = [
        saved(tmp_path, table.drop(columns="region").assign(population=persons), name)
        for name, table, persons in (("Kent.csv", kent, 5000), ("Lake.csv", lake, 7000))
    ]
    counts = read_counts(towns)
    assert counts.population.to_dict() == {"Kent": 5000, "Lake": 7000}
    assert list(counts.names) == ["Kent", "Lake"]
    assert "as the region Lake" in messages(counts, "columns")


@pytest.mark.parametrize(
    "text",
    [
        "name,area,population\nA,12.5,1234\nB,12.5,2500",
        "name,size,population\n,thousand ha,persons\nA,12.5,1234\nB,30.1,2500",
        "name,size,population\n,ha,thousands\nA,12.5,1.234\nB,30.1,2.5",
        "region;population\nA;1.234e+03\nB;2500",
    ],
)
def test_a_population_among_other_figures(tmp_path, text):
    assert read_population(saved(tmp_path, text)).to_dict() == {"A": 1234, "B": 2500}
