import numpy as np
import pandas as pd
import pytest
from reference import tables, well_mixed
from report.made_up import START, made_up_fit, made_up_forecast

import epivsi
from epivsi.models import Flow, Model
from epivsi.report import fit_page


def with_Rt(values, half=0.1):
    fit = made_up_fit(regions=1, days=len(values))
    rows = (fit.rates["rate"] == "Rt") & (fit.rates["region"] == "all")
    bands = [values, np.subtract(values, half), np.add(values, half)]
    fit.rates.loc[rows, ["value", "lower", "upper"]] = np.transpose(bands)
    return " ".join(str(fit).split())


@pytest.mark.parametrize(
    ("values", "half", "expected"),
    [
        ([2, 1.5, 0.8, 0.5], 0.1, "turned from growth to decline around 3 January 2030"),
        ([0.5, 1.5, 1.6, 2], 0.1, "turned from decline to growth around 2 January 2030"),
        ([2, 0.5, 2, 0.5], 0.1, "last turned from growth to decline around 4 January 2030"),
        ([2, 0.5, 1.05, 0.95], 0.1, "from growth to decline around 2 January 2030"),
        ([2, 2, 2, 2], np.nan, "was growing throughout"),
        ([2, 2, 2, 0.95], 0.1, "was growing on at least 3 of 4 days"),
        ([1.2, 1.1, 0.9, 0.8], 0.5, "cannot tell whether the outbreak was growing or shrinking"),
        ([2, 0.5, 0.5, 0.5], [0, 0, 0, 3], "Rt was last clearly below 1 on 3 January 2030"),
        ([np.inf, 30, 2, 0.5], 0.1, "Rt is above 20 on 2 days"),
        ([np.nan] * 4, 0.1, "The equations that explain these counts"),
    ],
)
def test_the_finding_claims_only_what_the_intervals_bear_out(values, half, expected):
    assert expected in with_Rt(values, half)


def test_rt_is_quoted_a_week_before_the_end():
    assert "On 23 January 2030 each case was causing 0.78 new" in with_Rt(1 - np.arange(30) / 100)


def test_a_model_that_ends_heading_the_wrong_way_is_flagged():
    fit = made_up_fit()
    assert "do not rely" not in " ".join(str(fit).split())
    fit.fitted.loc[fit.fitted["date"] == fit.fitted["date"].max(), "fitted"] /= 2
    assert "active cases (I) fall while the counts rise" in " ".join(str(fit).split())


@pytest.mark.parametrize(
    ("wis", "headline", "finding"),
    [
        (7.0, "would have beaten repeating the last week for cases.", "30% smaller than"),
        (10.0, "no better than repeating", "as large as"),
        (15.0, "no better than repeating", "50% larger than"),
    ],
)
def test_a_backtest_is_told_in_plain_words(wis, headline, finding):
    result = made_up_forecast()
    scores = {"method": ["trend", "ensemble", "baseline"], "wis": [wis, 8.0, 10.0], "count": 1}
    where = {"reference_date": START, "target": "wk inc case", "size": "total"}
    result.scores = pd.DataFrame(scores | where)
    result.summary["coverage_95"] = {"wk inc case": 0.9}
    text = " ".join(str(result).split())
    assert headline in text
    assert f"errors were {finding} the baseline's, and 90% of the counts fell within" in text
    assert ("--publish ensemble" in text) == (wis > 8)


def test_a_fit_that_did_not_converge_says_so_first():
    assert "<h1>This fit did not converge" in made_up_fit(converged=False)._repr_html_()


def test_no_empty_columns_and_no_infinities():
    fit = made_up_fit()
    fit.rates.loc[fit.rates["rate"] == "r0", ["value", "lower", "upper"]] = np.inf
    assert not {"support", "inf", "nan"} & set(str(fit).replace(".", " ").split())
    evidence = {"gamma": {"inclusion_frequency": 0.7, "upper_limit": 0.0}}
    text = " ".join(str(made_up_fit(evidence=evidence)).split())
    assert "Loss of immunity (gamma) 0 per day 70%" in text
    assert "resampled counts keep loss of immunity (gamma) in 70%" in text


def test_what_was_not_inferred_is_said():
    repairs = [{"kind": "recoveries_shared", "message": ""}]
    fit = made_up_fit(fixed_rates=["mu", "alpha"], assumed_rates=["mu"], repairs=repairs)
    text = " ".join(str(fit).split())
    assert "recoveries are shares of a larger area's" in text
    assert "Recovery (mu) is assumed, not inferred" in text
    assert "takes death (alpha) as known exactly" in text


def test_a_rate_is_named_for_what_it_does():
    flows = [
        Flow("S", "I", "alpha", "S*I/N"),
        Flow("I", "D", "mu", "I"),
        Flow("I", "Q", "beta", "I"),
    ]
    fit = made_up_fit(equations=Model("SIQD", flows).equations())
    assert "by beta, death (mu) and transmission (alpha)." in " ".join(str(fit).split())


def test_a_notebook_gets_the_finding_without_scripts():
    shown = made_up_fit(simulated=True)._repr_html_()
    assert all(part in shown for part in ("are simulated", "around 22 January 2030", "<mfrac>"))
    assert not any(part in shown for part in ("<script", "<html", "<img"))


def test_the_report_of_a_real_fit_dates_the_peak():
    totals = well_mixed(days=90)
    counts, population = tables(totals)
    html = fit_page(epivsi.fit(counts, population=population, smoothing=1)).html()
    peak = counts["date"][totals[:, 0, 1].argmax()]
    near = [peak + np.timedelta64(shift, "D") for shift in (0, 1)]
    assert any(f"decline around {date.day} {date.month_name()} 2030</h1>" in html for date in near)
    assert "http" not in html.replace("http-equiv", "").replace("http://www.w3.org/2000/svg", "")
