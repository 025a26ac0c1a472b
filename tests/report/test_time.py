"""Numbered days and old dates, from simulated counts to the stored folder and back."""

import numpy as np
import pandas as pd
import pytest
from report.made_up import bell, said

import epivsi
from epivsi import Change, Fit, InputError

COUNTS = np.rint(bell(30, 14, 200, 6.0))


def stored(folder, **time):
    counts = pd.DataFrame({**time, "cases": COUNTS.cumsum()})
    fit = epivsi.fit(counts, population=1e5, simulated=True)
    fit.save(folder)
    loaded = Fit.load(folder)
    for name in ("rates", "fitted", "incidence"):
        assert list(getattr(loaded, name)["date"]) == list(getattr(fit, name)["date"])
    return loaded, (folder / "report.html").read_text(encoding="utf-8")


def first_change(fit, start):
    plain, changed = fit.simulate(3), fit.simulate(3, Change("beta", 0.5, start=start))
    return plain["date"][~np.isclose(plain["value"], changed["value"], rtol=1e-9)].min()


def test_numbered_days_stay_numbers(tmp_path):
    fit, html = stored(tmp_path / "fit", day=np.arange(-4, 26))
    assert "New cases peaked around day 10 at" in html
    assert "January" not in html.split("<script")[0] + said(fit)
    assert "http" not in html.replace("http-equiv", "").replace("http://www.w3.org/2000/svg", "")
    assert (tmp_path / "fit/incidence.csv").read_text().splitlines()[-1].startswith("25,all,")
    assert (fit.simulate(3)["date"].max(), fit.summary["settings"]["end"]) == (28, 25)
    assert first_change(fit, 0) == 1
    averted = fit.compare(Change("beta", 0.5, start=0), days=3)
    assert list(averted["date"]) == list(range(29))
    assert fit.plot("incidence").axes[0].get_xlabel() == "day"
    for start in ("2000-01-05", 2.5, 1e30):
        with pytest.raises(InputError, match="numbers its days"):
            fit.simulate(changes=Change("beta", 0.5, start=start))


def test_dates_in_1666(tmp_path):
    fit, html = stored(tmp_path / "fit", date=[f"1666-06-{day:02}" for day in range(1, 31)])
    assert "New cases peaked around 15 June 1666 at" in html
    assert first_change(fit, "1666-06-20") == pd.Timestamp("1666-06-21")
    with pytest.raises(InputError, match="has dates"):
        fit.simulate(changes=Change("beta", 0.5, start=12))
