import re

import numpy as np
import pandas as pd
import pytest
from report.made_up import START, bell, made_up_fit, made_up_forecast, mixing, reported_fit, said

from epivsi.models import Flow, Model
from epivsi.report import fit_page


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


def test_no_empty_columns_and_no_infinities():
    fit = made_up_fit()
    fit.rates.loc[fit.rates["rate"] == "r0", ["value", "lower", "upper"]] = np.inf
    assert not {"support", "inf", "nan"} & set(str(fit).replace(".", " ").split())
    evidence = {"gamma": {"inclusion_frequency": 0.7, "upper_limit": 0.0}}
    text = " ".join(str(made_up_fit(evidence=evidence)).split())
    assert "Loss of immunity (gamma) 0 per day 70%" in text
    assert "neither show nor rule out loss of immunity (gamma)" in text


def test_what_was_not_inferred_is_said():
    repairs = [{"kind": "recoveries_shared", "message": ""}]
    fit = made_up_fit(fixed_rates=["mu", "alpha"], assumed_rates=["mu"], repairs=repairs)
    text = said(fit)
    assert "recoveries are shares of a larger area's" in text
    assert "any evidence for movement are then unreliable" in text
    assert "Recovery (mu) is assumed, not inferred" in text
    assert "takes death (alpha) as known exactly" in text


def test_a_rate_is_named_for_what_it_does():
    flows = [
        Flow("S", "I", "alpha", "S*I/N"),
        Flow("I", "D", "mu", "I"),
        Flow("I", "Q", "beta", "I"),
    ]
    fit = made_up_fit(equations=Model("SIQD", flows).equations())
    assert "by beta, death (mu) and transmission (alpha)." in said(fit)


def test_a_notebook_gets_the_finding_without_scripts():
    shown = made_up_fit(simulated=True)._repr_html_()
    assert all(part in shown for part in ("are simulated", "no clear peak", "<mfrac>"))
    assert not any(part in shown for part in ("<script", "<html", "<img"))


WAVE = bell(40, 15, 100)


def test_a_series_that_was_not_given_yields_no_finding():
    evidence = {"beta": {"inclusion_frequency": 1.0}, "alpha": {"inclusion_frequency": 0.0}}
    fit = reported_fit(WAVE, evidence=evidence)
    assert not re.search("death|alpha|dD/dt", said(fit), re.IGNORECASE)
    assert [axis.get_title("left")[:3] for axis in fit.plot("fit").axes] == ["Sus", "Act", "Rec"]


def test_nor_does_a_networks_death_rate_that_was_fitted_to_zeros():
    fit = made_up_fit(method="dnn", assumed_rates=["alpha"], field_rates=[])
    fit.fitted.loc[fit.fitted["compartment"] == "D", "observed"] = 0.0
    assert "death" not in said(fit).lower()


def test_a_confounded_term_has_no_support_either_way():
    known = {"inclusion_frequency": 0.01, "upper_limit": 5.0}
    assert "do not need loss of immunity" in said(reported_fit(WAVE, evidence={"gamma": known}))
    text = said(reported_fit(WAVE, evidence={"gamma": known | {"confounded_with": ["beta"]}}))
    assert "(gamma) 0 per day confounded with beta" in text
    assert "do not need" not in text


def test_without_a_disease_growth_leads_and_the_assumptions_are_named():
    text = said(reported_fit(WAVE))
    assert text.index("the growth rate was") < text.index("each case was causing")
    assert "Rt assumes a generation interval of 4 days (SD 2)" in text
    assert "Give --disease or --delay" in text
    assert "The ratio r0 = beta/mu falls below 1 on 24 January 2030" in text
    given = {"basis": "given", "generation_interval": [5.2, 2.8]}
    text = said(reported_fit(WAVE, reproduction=given, settings={"delay": ["0"]}))
    assert text.index("each case was causing") < text.index("the growth rate was")
    assert "--disease" not in text


def test_the_terminal_leads_with_the_counts_by_week():
    lines = str(reported_fit(np.repeat([10, 40, 20], 7), delay=5)).splitlines()
    assert [line.split() for line in lines[5:8]] == [
        ["2030-01-07", "10", "10", "5", "to", "21", "#" * 8],
        ["2030-01-14", "40", "40", "20", "to", "81", "#" * 30],
        ["2030-01-21", "20", "20", "10", "to", "41", "#" * 15],
    ]
    observed = "cases new infections 25% 5 days (SD 2) Sun 0.80 to Mon 1.20 k = 12"
    assert observed in " ".join(" ".join(lines).split())


@pytest.mark.parametrize(
    ("rival", "expected"),
    [
        (-106.0, "decisively favour travel by gravity over no movement between regions and diff"),
        (-102.0, "The counts favour travel by gravity"),
        (-99.5, "has travel by gravity, but the counts do not favour that over diffusion"),
    ],
)
def test_movement_is_as_decisive_as_its_nearest_rival_allows(rival, expected):
    movement = mixing(3)
    movement["log_evidence"]["diffusion"] = rival
    text = said(reported_fit(WAVE, regions=3, movement=movement))
    assert text.startswith("SIRD model coupled by gravity (ODEs), 3 regions")
    assert expected in text
    assert "12% of infections came from elsewhere, half of those from within 43 km" in text
    assert "none -12.0 under 1%" in text


@pytest.mark.usefixtures("undrawn")
def test_movement_without_boundaries_is_in_tables():
    fit = reported_fit(WAVE, regions=3, movement=mixing(3), method="ode")
    fit.boundaries = None
    html = fit_page(fit).html()
    assert "<td>County 2</td><td>County 0</td><td>70</td>" in html
    assert "<td>County 1</td><td>10%</td>" in html
