"""Published outbreaks, whose course is known."""

import pandas as pd
import pytest

import epivsi
from epivsi import Flow, Model, Observation


def test_the_boarding_school_gives_the_textbooks_rates(real_data):
    flows = [Flow("S", "I", "beta", "S*I/N"), Flow("I", "R", "gamma", "I")]
    model = Model(list("SIR"), flows, observed={"in_bed": Observation("I", kind="prevalence")})
    counts = real_data / "outbreaks" / "boarding_school_1978.csv"
    fit = epivsi.fit(
        counts, model=model, population=763, basis="constant", likelihood="least-squares"
    )
    found = fit.rates.groupby("rate")["value"].first()
    assert (found["beta"], found["gamma"]) == pytest.approx((1.66, 0.44), rel=0.1)


@pytest.mark.parametrize(("name", "turn"), [("Flu1918", "1918-10-10"), ("SARS2003", "2003-04-01")])
def test_rt_turns_after_the_peak_and_stays_bounded_in_the_tails(real_data, name, turn):
    folder = real_data / "outbreaks"
    interval = folder / f"{name}_serial_interval.csv"
    fit = epivsi.fit(
        folder / f"{name}.csv", daily=True, population=3e6, generation_interval=interval
    )
    Rt = fit.rates.query("rate == 'Rt'").set_index("date")
    assert abs((Rt.index[Rt["value"] < 1][0] - pd.Timestamp(turn)).days) <= 4
    assert (Rt["upper"] - Rt["lower"]).tail(20).max() < 1
