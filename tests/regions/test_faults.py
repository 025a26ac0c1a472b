"""Small copies of published layouts that were once misread, each with its right value.

The files in `faults/` have invented names and numbers.
"""

import io
import shlex
from contextlib import chdir
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from regions.tables import messages

from epivsi import InputError, Study
from epivsi.cli import main
from epivsi.regions import ReadOptions, load_outbreak, read_counts
from epivsi.workflow import load_inputs

FAULTS = Path(__file__).with_name("faults")


@pytest.fixture
def printed(capsys):
    """The table that `epivsi counts` prints in a folder of `faults/`."""

    def run(folder, arguments):
        with chdir(FAULTS / folder), pytest.raises(SystemExit, match="0"):
            main(["counts", *shlex.split(arguments)])
        return pd.read_csv(io.StringIO(capsys.readouterr().out), dtype={"region": str})

    return run


def inputs(folder, **options):
    with chdir(FAULTS / folder):
        return load_inputs(Study(**options)).outbreak


STRATA, WEEKS, FILTER = "sum-over-counts-total-stratum", "year-and-week", "no-row-filter"
WIDE, PERIODS = "wide-quantity-and-region", "period-dated-by-first-day"
DELAYS, TYPED = "delay-increments-read-as-vintages", "line-list-typed-by-hand"
FOREIGN, STAMPS = "year-and-week-under-foreign-headings", "timestamps-and-day-numbers"
SWEDISH = "counts.csv --column new_cases=Antal_fall_vecka"
EIGHT_WEEKS = 8, "2019-01-13", "2019-03-03", 54
DENGUE = "dengue.csv --column new_cases=dengue_total --column region=full_name --select BELKIA"


@pytest.mark.parametrize(
    ("folder", "arguments", "regions", "total"),
    [
        (STRATA, "ages.tsv --daily --sum-over Altersgruppe", 2, 1290),
        (STRATA, "sexe.csv --column region=dep --column deaths=dc --sum-over sexe", 2, 137),
        ("hub-us-total-kept", "target.csv --daily", 3, 4753),
        ("nested-area-levels", "areas.csv", 4, 362),
        ("nested-area-levels", "areas.csv --where 'area type=region'", 2, 362),
        ("region-renamed-midway", "provinces.csv", 3, 827),
        ("unassigned-rows-other-languages", "counts.csv", 3, 2036),
        (FILTER, "pathogens.csv --daily --where pathogen=Influenza", 1, 94),
        (FILTER, "as-of.csv --column new_cases=observation", 1, 322),
        ("line-list", "cases.csv", 2, 40),
        ("subtotal-kept-when-zeros-are-blank", "counts.csv --daily", 46, 157_488),
        ("missing-place-becomes-region", "counts.csv", 2, 696),
        ("negative-code-counted", "counts.csv", 1, 157),
        ("suppressed-range-refused", "counts.csv", 1, 134),
        (DELAYS, "counts.csv", 1, 413),
        (
            DELAYS,
            "counts.csv --daily --column date=reference_date --column as_of=report_date",
            1,
            413,
        ),
        ("delay-columns-triangle", "counts.csv --daily", 1, 144),
        (TYPED, "discarded.csv --line-list", 3, 40),
    ],
)
def test_totals(printed, folder, arguments, regions, total):
    last = printed(folder, arguments).groupby("region").last()
    assert (len(last), last["deaths" if "deaths=" in arguments else "cases"].sum()) == (
        regions,
        total,
    )


@pytest.mark.parametrize(
    ("folder", "arguments", "periods", "first", "last", "total"),
    [
        (PERIODS, "date_start.csv", 10, "2021-03-07", "2021-05-09", 5026),
        (PERIODS, "monthly.csv", 24, "2021-01-31", "2022-12-31", 50740),
        (PERIODS, "year-month.csv --column date=month", 24, "2021-01-31", "2022-12-31", 50740),
        (WEEKS, "ilinet.csv --column new_cases=ILITOTAL", 16, "2020-11-14", "2021-02-27", 2199),
        (WEEKS, "yyyyww.csv --daily --column date=SE", 16, "2020-11-14", "2021-02-27", 2199),
        (WEEKS, "mmwr53.csv", 16, "2025-11-15", "2026-02-28", 2199),
        (WEEKS, "ecdc.csv --daily", 16, "2020-11-15", "2021-02-28", 2199),
        (WEEKS, "ecdc-early.csv --daily", 10, "2021-01-10", "2021-03-14", 1165),
        (FOREIGN, f"{SWEDISH} --column date=veckonummer", 12, "2021-11-28", "2022-02-13", 158),
        (
            FOREIGN,
            f"{SWEDISH} --column year=år --column week=veckonummer",
            *(12, "2021-11-28", "2022-02-13", 158),
        ),
        ("first-day-column-taken-as-last", "counts.csv --column date=SDATE", *EIGHT_WEEKS),
        ("period-written-as-date-range", "counts.csv --column date=time_period", *EIGHT_WEEKS),
        ("other-calendar-years", "four-digit.csv", 10, "2020-09-13", "2020-09-22", 85),
        (STAMPS, "berlin.csv", 6, "2021-03-26", "2021-03-31", 48),
        (STAMPS, "london.csv", 6, "2021-03-26", "2021-03-31", 48),
        (STAMPS, "r-days.csv --day-zero 1970-01-01", 6, "2025-01-01", "2025-01-06", 48),
        ("yearly-rows-block-selection", DENGUE, 60, "2023-01-07", "2024-02-24", 2970),
        (
            "id-column-blocks-single-series",
            "dengue.csv --daily --column date=data_iniSE",
            *(16, "2023-01-07", "2023-04-22", 2199),
        ),
    ],
)
def test_periods(printed, folder, arguments, periods, first, last, total):
    table = printed(folder, arguments)
    assert (len(table), *table.date.iloc[[0, -1]]) == (periods, first, last)
    assert table.cases.iloc[-1] == total


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        ("prefixed.csv", {"cases": [114, 107], "deaths": [28, 26]}),
        ("status-rows.csv --daily --column variable=Status", {"cases": [97, 175]}),
        ("cases=extra-columns.csv", {"cases": [114, 107]}),
    ],
)
def test_wide_shapes(printed, arguments, expected):
    assert (
        printed(WIDE, arguments).groupby("region").last()[list(expected)].to_dict("list")
        == expected
    )


@pytest.mark.parametrize(
    ("folder", "arguments", "expected"),
    [
        (
            "other-columns-read-as-regions",
            "counts.csv --daily",
            (["Alder", "Birch", "Cedar"], 2059, 0),
        ),
        (
            "one-member-subtotal-displaces-region",
            "counts.csv --daily",
            (["AL", "BI", "CE", "ZA"], 2580, 0),
        ),
        ("cases-column-passed-over", "counts.csv", (["Alderia"], 1012, 87)),
        ("week-columns-with-year-in-title", "counts.csv --daily", (["Alfa", "Beta"], 54, 0)),
        (TYPED, "died.csv", (["Kent", "Ottawa", "Wayne"], 60, 10)),
    ],
)
def test_regions_and_their_sums(printed, folder, arguments, expected):
    last = printed(folder, arguments).groupby("region").last()
    assert (list(last.index), last.cases.sum(), last.deaths.sum()) == expected


@pytest.mark.parametrize(
    ("path", "expected"),
    [
        (f"{TYPED}/spellings.csv", {"Kent": 27, "Ottawa": 10, "Wayne": 23}),
        ("line-list-place-spelt-two-ways/counts.csv", {"39095": 2, "39173": 4}),
    ],
)
def test_a_place_has_one_spelling(path, expected):
    table = read_counts(FAULTS / path, ReadOptions(line_list=True)).table
    assert table.groupby("region").cases.last().to_dict() == expected


@pytest.mark.parametrize(
    ("path", "message"),
    [
        ("rate-read-as-count/counts.csv", "line 2.*these are rates"),
        ("other-calendar-years/counts.csv", "Buddhist calendar, which is 2020"),
        (f"{STAMPS}/r-days.csv", "--day-zero 1970-01-01 if it is 2025-01-01"),
        ("stray-far-cell/counts.xlsx", "XFD1048576"),
        (f"{FOREIGN}/counts.csv", r"Pass --column new_cases=Antal_fall_vecka if [^,]*\. "),
    ],
)
def test_refusals(path, message):
    with pytest.raises(InputError, match=message):
        read_counts(FAULTS / path, ReadOptions(daily=True))


def test_people_of_no_province_are_listed():
    outbreak = inputs(
        "missing-place-becomes-region", counts="counts.csv", population="population.csv"
    )
    assert "27 cases" in messages(outbreak, "unplaced")


def test_dashes_are_zeros_where_the_total_shows_it():
    counts = read_counts(FAULTS / "week-columns-with-year-in-title/counts.csv")
    outbreak = load_outbreak(counts, population={"Alfa": 1e4, "Beta": 1e4})
    assert outbreak.dates[-1] == pd.Timestamp("2019-02-24")
    assert outbreak.reports["cases"].counts[6::7, 1].tolist() == [0, 2, 2, 5, 8, 4, 0, 1]


def test_the_census_bureaus_workbooks():
    files = {"counts": "counts.csv", "population": "population.xlsx"}
    with chdir(FAULTS / "census-workbooks"):
        read = load_inputs(Study(commuting="commuting.xlsx", **files))
    assert read.outbreak.population.tolist() == [208_000, 312_000, 416_000]
    assert (read.commuting.toarray() == 4000 * (1 - np.eye(3))).all()
    chosen = inputs("census-workbooks", column={"population": "2021"}, **files)
    assert chosen.population.tolist() == [202_000, 303_000, 404_000]


def test_januarys_cases_fall_in_january():
    outbreak = inputs(PERIODS, counts="monthly.csv", population=1e6)
    assert outbreak.dates[0] == pd.Timestamp("2021-01-01")
    reports = outbreak.reports["cases"]
    assert (reports.counts[30, 0], reports.periods[30, 0]) == (582, 31)


def test_missing_days_stay_missing():
    gappy, whole = (
        inputs("missing-new-counts-as-zero", counts=name, population=1e6, start="2021-03-01")
        for name in ("na.csv", "complete.csv")
    )
    new, truth = gappy.reports["cases"].counts, whole.reports["cases"].counts
    missing = np.isnan(new)
    assert missing.sum() == 21
    assert (new[~missing] == truth[~missing]).all()
    guessed = np.diff(gappy.counts["cases"], axis=0, prepend=0)[missing]
    assert guessed.mean() == pytest.approx(truth[missing].mean(), rel=0.2)


@pytest.mark.parametrize("manhattan", [1_600_000, 8_336_817])
def test_new_york_city_under_manhattans_code(manhattan):
    table = pd.read_csv(FAULTS / "jhu-nyc-all-in-manhattan/time_series_covid19_confirmed_US.csv")
    table.loc[table.FIPS == 36061, "Population"] = manhattan
    outbreak = load_outbreak(table).select(["36005", "36047", "36061", "36081", "36085"])
    cases = outbreak.counts["cases"][-1]
    assert cases.sum() == 19087
    assert outbreak.population == pytest.approx([1.4e6, 2.6e6, 1.6e6, 2.2e6, 0.5e6], rel=0.05)
    assert cases / 19087 == pytest.approx(outbreak.population / outbreak.population.sum(), 1e-4)
    assert "New York City" in messages(outbreak, "shared")


def test_joins_and_unplaced_people_are_listed():
    renamed = read_counts(FAULTS / "region-renamed-midway/provinces.csv")
    assert "Arvan Province is called Arvan from 2021-03-11" in messages(renamed, "renamed")
    files = {"counts": "counts.csv", "population": "population.csv", "boundaries": "map.geojson"}
    outbreak = inputs("unassigned-rows-other-languages", crs="km", **files)
    assert outbreak.counts["cases"][-1].sum() == 2036
    assert "138 cases" in messages(outbreak, "unplaced")


def test_boundaries_pick_their_state_and_share_joint_areas():
    files = {"counts": "us-counties.csv", "population": "population.csv", "size": 40}
    delaware = inputs("national-file-state-boundaries", boundaries="us:DE", **files)
    assert delaware.regions == ("10001", "10003", "10005")
    assert "Cecil" in messages(delaware, "outside")
    state = inputs("joint-area-with-boundaries", boundaries="us:NY", **files)
    city = state.select(["36005", "36047", "36061", "36081", "36085"])
    assert city.counts["cases"][-1].sum() == pytest.approx(16961)
    assert (city.counts["cases"][-1] > 0).all()


@pytest.mark.parametrize("counts", ["counts.csv", "counts-planning.csv"])
def test_connecticuts_two_geographies_are_not_mixed(counts):
    files = {"counts": counts, "population": "co-est2023.csv", "boundaries": "us:CT"}
    with pytest.raises(InputError, match=r"In 2022 .* planning regions .* co-est2021"):
        inputs("connecticut-planning-regions", **files)


def test_connecticuts_planning_regions_serve_on_their_own():
    files = {"counts": "counts-planning.csv", "population": "co-est2023.csv"}
    assert len(inputs("connecticut-planning-regions", **files).regions) == 9


def test_no_message_proposes_a_sum_of_pathogens():
    with pytest.raises(InputError, match="--where pathogen=Influenza") as refusal:
        read_counts(FAULTS / FILTER / "pathogens.csv", ReadOptions(daily=True))
    assert "--sum-over" not in str(refusal.value)
