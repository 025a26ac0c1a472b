"""The headline, held against simulated curves whose waves are known."""

import re

import numpy as np
import pandas as pd
import pytest
from report.made_up import START, bell, made_up_fit, reported_fit, said

import epivsi
from epivsi.regions import load_outbreak
from epivsi.report import fit_brief

WAVE = bell(70, 30, 1000)
RHYTHM = np.resize([1.6, 1.3, 1.2, 1.1, 1.0, 0.5, 0.3], 70)


def headline(fit):
    """With the lead that follows it."""
    header = fit_brief(fit).fragment().split("<h1>")[1].split('<p class="subtitle">')[0]
    return " ".join(re.sub("<[^>]+>", " ", header.replace("</h1>", ".")).split())


def test_the_place_the_level_its_change_and_the_chance_come_before_earlier_waves():
    counts = [300, 700, 300, 350, 500, 800, 1200, 1400]
    fit = reported_fit(counts, period=7, half=0.04, place="Ruritania")
    # The last growth is ln(1400 / 1200) / 7 = 0.022, with an SD of 0.04 / 1.645.
    assert headline(fit) == (
        "Ruritania: 1,400 new cases in the week to 19 February 2030, up 17% in a week and up "
        "4-fold in four weeks. As of 19 February 2030 the chance of growth was 82%. New cases have "
        "risen for five weeks in a row, to the highest level of the period shown. An earlier wave "
        "reached 700 a week in the week to 8 January 2030."
    )


def test_three_seasons_are_three_waves_and_a_ripple_is_none():
    seasons = bell(160, 20, 250, 3) + bell(160, 70, 1200, 3) + bell(160, 120, 700, 3)
    ripples = bell(160, 45, 30, 2) + bell(160, 128, 450, 3)
    assert headline(reported_fit(np.rint(seasons + ripples), period=7)).endswith(
        "New cases peaked in the week to 6 May 2031 at 1,200 a week. Other waves reached 250 a "
        "week in the week to 21 May 2030 and 713 a week in the week to 20 April 2032."
    )


@pytest.mark.parametrize(
    ("last", "expected"), [(250, "An earlier wave reached 200 a week"), (190, "peaked in the week")]
)
def test_a_dip_of_two_fifths_ends_a_wave_which_is_the_peak_until_it_is_passed(last, expected):
    found = headline(reported_fit([40, 120, 200, 170, 120, 170, last], period=7))
    assert expected in found
    assert ("peak" in found) == (last < 200)


@pytest.mark.parametrize("seed", range(8))
def test_no_later_week_passes_the_peak_and_no_direction_goes_against_the_counts(seed):
    generator = np.random.default_rng(seed)
    means = 200 * np.exp(generator.normal(0, 0.4, 16).cumsum())
    counts = generator.negative_binomial(10, 10 / (10 + means))
    found = headline(reported_fit(counts, fitted=means, period=7))
    for size in re.findall(r"(?:peaked .*? at|fell from) ([\d,]+)", found):
        assert max(counts[list(counts).index(size := int(size.replace(",", ""))) :]) == size
    wrong = "shrinking" if counts[-1] > counts[-2] else "was growing"
    assert wrong not in found


def test_the_weekdays_make_no_peak_and_a_backlog_does_not_date_a_wave():
    counts = WAVE * RHYTHM
    assert re.search("peaked around (1 Feb|31 Jan)", headline(reported_fit(counts)))
    found = headline(reported_fit(counts + 4000 * (np.arange(70) == 42), fitted=counts))
    assert re.search(r"An earlier wave reached 9\d\d a day around (1 Feb|31 Jan)", found)


def test_a_report_that_covers_two_weeks_is_no_peak():
    counts = bell(20, 8, 1000, 4)
    counts[12] += counts[11]
    fit = reported_fit(counts, period=7)
    fit.incidence = fit.incidence[fit.incidence["date"] != START + pd.Timedelta(weeks=11)]
    assert "New cases peaked in the week to 26 February 2030 at 1,000" in headline(fit)


@pytest.mark.parametrize("silent_days_at_the_end", [0, 4])
def test_reports_that_turn_weekly_make_no_peak(silent_days_at_the_end):
    """Simulated: steady growth, reported daily for five weeks and then once a week."""
    totals = np.rint(60 * np.exp(0.03 * np.arange(56 + silent_days_at_the_end))).cumsum()
    days = np.arange(len(totals))
    totals = totals[np.where(days < 35, days, days - (days + 1) % 7)]
    table = pd.DataFrame({"date": pd.date_range(START, periods=len(days)), "cases": totals})
    found = headline(epivsi.fit(table, population=5e6, disease="covid-19", simulated=True))
    level = (totals[55] - totals[48]) / 7
    assert found.startswith(f"{level:.0f} new cases a day in the week to 25 February 2030, up 23%")
    assert "peak" not in found and "wave" not in found


T = np.arange(70)
FLARING = np.where(T < 64, 0.01, 0.5)
RESURGENT = np.maximum(WAVE, 20 * 2 ** ((T - 50) / 10))
GROWING, FALLING = 10 * 2 ** (T / 10), 900 / 2 ** (T / 10)


@pytest.mark.parametrize(
    ("counts", "options", "expected"),
    [
        (GROWING, {}, "up 62% in a week and up 7-fold in four weeks. As of 11 March 2030 the out"),
        (GROWING, {}, "was growing, doubling every 10 days (chance of growth over 99%)"),
        (FALLING, {}, "fallen for nine weeks in a row. New cases fell from 738 a day at the start"),
        (FALLING, {}, "the outbreak was shrinking, halving every 10 days"),
        (RESURGENT, {}, "11 March 2030 the outbreak was growing again, doubling every 10 days"),
        (RESURGENT, {"delay": 4.5}, "As of 6 March 2030 the outbreak was growing again"),
        (RESURGENT, {"half": FLARING}, "As of 11 March 2030 the chance of growth was 59%."),
        (
            50 + 0 * T,
            {},
            "unchanged in four weeks. As of 11 March 2030 the chance of growth was 50",
        ),
        (50 + T / 10, {"fitted": 60 * 0.995**T, "half": 1e-3}, "1%, but the counts show no fall"),
        (np.where(T < 63, 2, 1), {}, "1 new case a day in the week to 11 March 2030, down in a w"),
        (0 * T, {}, "There were no new cases in this window"),
    ],
)
def test_the_present_state_claims_only_what_the_interval_bears_out(counts, options, expected):
    assert expected in headline(reported_fit(counts, **options))


def test_a_growth_rate_that_ends_early_does_not_pass_for_the_present():
    fit = reported_fit(RESURGENT)
    fit.rates.loc[fit.rates["date"] > "2030-02-10", "value"] = np.nan
    assert headline(fit).startswith("61 new cases a day") and "As of" not in headline(fit)
    assert "each case was causing" not in said(fit)


def test_a_correction_of_earlier_counts_does_not_lower_the_last_level():
    found = headline(reported_fit(np.where(T == 66, -60.0, 50.0), fitted=50 + 0 * T))
    assert "50 new cases a day in the week to 11 March 2030 (apart from corrections), unch" in found


def test_a_backlog_in_the_last_week_is_pointed_out():
    text = said(reported_fit(np.where(T == 66, 400.0, 50.0), fitted=50 + 0 * T))
    assert "100 new cases a day" in text
    assert "as a backlog is. With no more than the usual scatter, the level would be 57" in text


def test_an_outbreak_that_has_died_out_has_not_turned_to_growth():
    counts = [2, 9, 25, 40, 22, 8, 5, 3, 1, 0, 0]
    found = headline(reported_fit(counts, fitted=[*counts[:-2], 0.2, 0.4], period=7))
    assert found.startswith("0 new cases in the week") and "growing" not in found


def flat_within_a_wide_band():
    fit = reported_fit(WAVE, fitted=np.full(70, WAVE.mean()))
    fit.incidence[["lower", "upper"]] = 0, 2000
    return fit


def with_band(lower, upper):
    fit = reported_fit(WAVE)
    fit.incidence[["lower", "upper"]] = lower, upper
    return fit


def with_strays(persons, **summary):
    fit = reported_fit(WAVE, **summary)
    fit.summary["observations"]["cases"]["stray_total"] = persons
    return fit


@pytest.mark.parametrize(
    ("make", "expected"),
    [
        (lambda: reported_fit(WAVE, converged=False), "This fit did not converge"),
        (lambda: reported_fit(WAVE, fitted=0.6 * WAVE), "The model does not follow the new cases"),
        (flat_within_a_wide_band, "The model does not follow the new cases"),
        (lambda: with_band(500, 2000), "The model's 90% band holds only 27% of the counts"),
        (lambda: with_strays(8000), "The fit set aside 40% of the new cases as backlogs"),
        (lambda: reported_fit(WAVE - 9e3 * (T == 60), fitted=WAVE), "corrections take back 45%"),
    ],
)
def test_a_failure_is_the_headline_and_leaves_no_findings(make, expected):
    text = said(fit := make())
    assert expected in headline(fit).replace("&#39;", "'")
    assert not any(word in text for word in ("peaked", "growth rate", "Rt", "explained", "r0"))


def test_least_squares_sets_no_strays_aside():
    assert "set aside" not in said(with_strays(8000, settings={"likelihood": "least-squares"}))


def test_a_lesser_fault_is_a_caveat():
    assert "peaked" in headline(fit := with_strays(2000))
    assert "Read with care: - The fit set aside 10% of the new cases" in said(fit)
    assert "Read with care: - The model's 90% band holds only 70%" in said(with_band(10, 2000))


def test_cases_without_a_region_are_read_from_the_readers_own_words():
    rows = [
        (date, place, size * (t + 1))
        for t, date in enumerate(pd.date_range(START, periods=20))
        for place, size in (("North", 100), ("South", 200), ("Unknown", 200))
    ]
    table = pd.DataFrame(rows, columns=["date", "region", "cases"])
    outbreak = load_outbreak(table, population={"North": 1e5, "South": 1e5})
    repairs, placed = list(map(vars, outbreak.repairs)), outbreak.counts["cases"][-1].sum()
    fit = reported_fit(WAVE, repairs=repairs, cumulative={"cases": placed})
    assert headline(fit).startswith("The data give no region for 40% of the new cases")


def test_a_fit_without_raw_counts_claims_no_trend():
    found = headline(made_up_fit(region_names={}))
    assert (
        found == "72 new cases a day around 9 February 2030, unchanged in a week and "
        "unchanged in four weeks."
    )
