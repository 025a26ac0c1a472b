import re

import numpy as np
import pandas as pd
import pytest
from report.made_up import START, bell, made_up_fit, made_up_forecast, mixing, reported_fit, said

import epivsi
from epivsi.models import Constant, Flow, Model, Parameter
from epivsi.regions import load_outbreak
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
    assert "observed active cases are partly assumed" in text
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
    assert all(part in shown for part in ("are simulated", "72 new cases a day", "<mfrac>"))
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


def test_advice_for_the_analyst_stands_apart_from_the_readers_words():
    reader, _, analyst = said(reported_fit(WAVE)).partition("For the analyst:")
    assert "Rt assumes a generation interval" in reader
    assert "--" not in reader and "90% band holds" not in reader
    assert "Give --disease or --generation-interval" in analyst and "90% band holds" in analyst


def test_the_fastest_regions_are_named():
    fit = reported_fit(np.exp(np.arange(40) / 20), regions=5)
    growth = fit.rates["rate"] == "growth"
    shift = fit.rates["region"][growth].map({"r1": 0.05, "r3": 0.15, "r4": -0.05}).fillna(-0.1)
    fit.rates.loc[growth, ["value", "lower", "upper"]] += shift.to_numpy()[:, None]
    assert (
        "growth was clear in 2 of the 5 regions. It was fastest in County 3 (doubling every 3.5 "
        "days) and County 1 (doubling every 6.9 days)."
    ) in said(fit)


@pytest.mark.parametrize(
    ("ids", "expected"),
    [
        ([f"{10001 + 2 * i}" for i in range(3)], "Delaware"),
        ([f"{13001 + 2 * i}" for i in range(12)], "12 counties of Georgia"),
        (["26163"], "Region 26163, Michigan"),
        (["a", "b"], "Region a and Region b"),
        (list("abcd"), "4 regions"),
        (["all"], ""),
    ],
)
def test_a_stored_fit_knows_its_place_from_its_regions(ids, expected):
    fit = reported_fit(WAVE, region_names={region: f"Region {region}" for region in ids})
    assert re.search(r"<h1>(?:(.*): )?[\d.]+ new cases", fit._repr_html_())[1] == (expected or None)


def test_regions_are_placed_in_their_country():
    index = pd.MultiIndex.from_product(
        [pd.date_range(START, periods=12), ["Ruritania"], ["Hill", "Dale", "Fen", "Moor"]],
        names=["date", "country", "province"],
    )
    table = index.to_frame(index=False).assign(cases=np.arange(48), population=1e5)
    assert load_outbreak(table).place == "4 regions of Ruritania"


def test_a_covariates_effect_is_a_percentage_with_an_interval():
    """Simulated: transmission is 0.3 exp(0.012 mobility), so 10 more points add 12.7%."""
    mobility, S, I, new = -30 + 25 * np.sin(np.arange(60) / 6), 1e7, 500.0, []
    for m in np.interp(np.arange(5, 59 * 10 * 10, 10) / 100, np.arange(60), mobility):
        new.append(0.03 * np.exp(0.012 * m) * S * I / 1e7)
        S, I = S - new[-1], I + new[-1] - 0.015 * I
    daily = np.random.default_rng(0).poisson(np.reshape(new, (-1, 10)).sum(axis=1))
    dates = pd.date_range(START, periods=60)
    model = Model(
        "SIR",
        [Flow("S", "I", "beta", "exp(b*mobility)*S*I/N"), Flow("I", "R", "mu", "I")],
        observed={"cases": "I + R"},
        covariates=["mobility"],
        parameters={
            "beta": Parameter(basis=Constant()),
            "mu": Parameter(value=0.15, fixed=True),
            "b": Parameter(value=0.005),
        },
    )
    counts = pd.DataFrame({"date": dates, "cases": np.cumsum([500, *daily])})
    covariates = pd.DataFrame({"date": dates, "mobility": mobility})
    fit = epivsi.fit(counts, population=1e7, model=model, covariates=covariates, place="Ruritania")
    pattern = r"A rise of 10 in mobility, .* transmission \(beta\) by \+(\d+)% \(90% interval \+"
    assert float(re.search(pattern, said(fit))[1]) == pytest.approx(12.7, abs=1)
    (effect,), b = fit.summary["covariate_effects"], fit.rates.query("rate == 'b'").iloc[0]
    expected = np.expm1(10 * b[["lower", "upper"]].to_numpy(float))
    assert [effect["lower"], effect["upper"]] == pytest.approx(expected)
    assert "Ruritania: " in said(fit)
