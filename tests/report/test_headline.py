"""The headline, held against simulated curves whose waves are known."""

import numpy as np
import pandas as pd
import pytest
from report.made_up import START, bell, made_up_fit, reported_fit, said

from epivsi.regions import load_outbreak
from epivsi.report import fit_brief

WAVE = bell(70, 30, 1000)
RHYTHM = np.resize([1.6, 1.3, 1.2, 1.1, 1.0, 0.5, 0.3], 70)


def headline(fit):
    return fit_brief(fit).fragment().split("<h1>")[1].split("</h1>")[0]


def test_three_seasons_are_three_waves_and_a_ripple_is_none():
    seasons = bell(160, 20, 250, 3) + bell(160, 70, 1200, 3) + bell(160, 120, 700, 3)
    ripples = bell(160, 45, 30, 2) + bell(160, 128, 450, 3)
    assert headline(reported_fit(np.rint(seasons + ripples), period=7)).startswith(
        "New cases came in three waves, with peaks around 21 May 2030 (250 a week), "
        "6 May 2031 (1,200 a week) and 20 April 2032 (713 a week)."
    )


def test_a_dip_of_two_fifths_ends_a_wave():
    found = headline(reported_fit([40, 120, 200, 170, 120, 170, 250], period=7))
    assert found.startswith("New cases peaked in the week to 15 January 2030 at 200 a week. As")


def test_many_waves_are_listed_below_the_headline():
    fit = reported_fit(sum(bell(100, 10 + 20 * k, 100 + k, 2) for k in range(5)), period=7)
    assert "came in 5 waves, and peaked highest in the week to 23 September 2031" in headline(fit)
    assert "The waves peaked in the week to 12 March 2030 at 100 a week, in the" in said(fit)


def test_neither_the_weekdays_nor_a_backlog_make_a_peak():
    counts = WAVE * RHYTHM
    found = headline(reported_fit(counts + 4000 * (np.arange(70) == 38), fitted=counts))
    assert found.startswith(("New cases peaked around 1 February", "New cases peaked around 31 J"))


def test_a_report_that_covers_two_weeks_is_no_peak():
    counts = bell(20, 8, 1000, 4)
    counts[12] += counts[11]
    fit = reported_fit(counts, period=7)
    fit.incidence = fit.incidence[fit.incidence["date"] != START + pd.Timedelta(weeks=11)]
    assert headline(fit).startswith("New cases peaked in the week to 26 February 2030 at 1,000")


T = np.arange(70)
FLARING = np.where(T < 64, 0.01, 0.5)
RESURGENT = np.maximum(WAVE, 20 * 2 ** ((T - 50) / 10))


@pytest.mark.parametrize(
    ("counts", "options", "expected"),
    [
        (
            10 * 2 ** (T / 10),
            {},
            "no clear peak. As of 11 March 2030 the outbreak was growing, dou",
        ),
        (900 / 2 ** (T / 10), {}, "fell from 738 a day at the start. As of 11 March 2030 the"),
        (900 / 2 ** (T / 10), {}, "the outbreak was shrinking, halving every 10 days"),
        (RESURGENT, {}, "11 March 2030 the outbreak was growing again, doubling every 10 days"),
        (RESURGENT, {"delay": 4.5}, "As of 6 March 2030 the outbreak was growing again"),
        (RESURGENT, {"half": FLARING}, "As of 5 March 2030 the outbreak was growing again"),
        (RESURGENT, {"half": np.where(T < 45, 0.01, 0.5)}, "ended at 61 a day, with no clear tr"),
        (50 + 0 * T, {}, "no clear peak. They ended at 50 a day, with no clear trend"),
        (0 * T, {}, "There were no new cases in this window"),
    ],
)
def test_the_present_state_claims_only_what_the_interval_bears_out(counts, options, expected):
    assert expected in headline(reported_fit(counts, **options))


def test_a_growth_rate_that_ends_early_does_not_pass_for_the_present():
    fit = reported_fit(RESURGENT)
    fit.rates.loc[fit.rates["date"] > "2030-02-10", "value"] = np.nan
    assert headline(fit).endswith("They ended at 61 a day, against 46 a day on 4 March 2030")
    assert "each case was causing" not in said(fit)


def test_a_correction_of_earlier_counts_does_not_lower_the_last_level():
    counts = np.where(T == 66, -60.0, 50.0)
    found = headline(reported_fit(counts, fitted=50 + 0 * T))
    assert "They ended at 50 a day (apart from corrections), with no clear trend" in found


def test_an_outbreak_that_has_died_out_has_not_turned_to_growth():
    counts = [2, 9, 25, 40, 22, 8, 5, 3, 1, 0, 0]
    found = headline(reported_fit(counts, fitted=[*counts[:-2], 0.2, 0.4], period=7))
    assert found.endswith("at 40 a week. They ended at 0 a week, with no clear trend")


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
    assert headline(made_up_fit()).endswith(
        "ended at 72 a day, against 72 a day on 2 February 2030"
    )
