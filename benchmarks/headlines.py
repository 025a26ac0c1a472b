"""The headlines of the 50 states' totals on ten dates, held against the raw weekly counts.

Each state's cases, from Johns Hopkins' county file, are fitted as one series up to each date, with
`disease="covid-19"`. The dates are ten days apart, so they fall on every weekday. The weeks are
plain sums that end on the date, and the headline is read as text, as a reader has it. A peak is
held against the mean of every seven days after it, with 1% and one case a day for rounding.

Usage: headlines.py [FOLDER_THAT_KEEPS_THE_FITS]
"""

import json
import re
import sys
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

import epivsi

DATA = Path(__file__).parents[2] / "shared" / "data" / "us_national"
DATES = pd.date_range(end="2020-07-18", periods=10, freq="10D")
STEP, FEWEST = 0.1, 100  # three weeks that each move by this share, with so many cases, are a trend


def states() -> tuple[pd.DataFrame, pd.Series]:
    """Cumulative cases by date and state, and the populations."""
    cases, deaths = (
        pd.read_csv(DATA / f"time_series_covid19_{name}_US.csv") for name in ("confirmed", "deaths")
    )
    counties = cases[cases["FIPS"].between(1000, 56999) & (cases["FIPS"] != 11001)]
    names = sorted(set(counties["Province_State"]))
    totals = cases.groupby("Province_State").sum(numeric_only=True).filter(like="/").T[names]
    totals.index = pd.to_datetime(totals.index, format="%m/%d/%y")
    return totals, deaths.groupby("Province_State")["Population"].sum()


def fitted(totals: pd.Series, people: float, folder: Path) -> epivsi.Fit:
    path = folder / f"{totals.name} {totals.index[-1]:%Y-%m-%d}.pickle"
    if not path.exists():
        table = pd.DataFrame({"date": totals.index, "state": totals.name, "cases": totals.values})
        fit = epivsi.fit(table, population=people, disease="covid-19")
        pd.to_pickle(replace(fit, _simulator=None), path)
    return pd.read_pickle(path)


def finding(fit: epivsi.Fit) -> str:
    """The headline and the lines on waves below it."""
    header = re.search("<h1>(.*)</header>", fit._repr_html_(), re.DOTALL)
    assert header
    return " ".join(re.sub("<[^>]+>", " ", header[1]).split())


def judged(text: str, totals: pd.Series) -> list[str]:
    """What is true of this headline. Faults are in capitals."""
    weeks = totals.iloc[::-7].iloc[::-1].diff().dropna()
    last = weeks.to_numpy()[-4:]
    ratios, enough = last[1:] / last[:-1].clip(1), last[1:].min() >= FEWEST
    if "no findings" in text:
        return ["no findings"]
    notes = ["called"] * bool(re.search("was (growing|shrinking)(,| again)", text))
    chance = re.search(r"chance[^%]*?(\d+)%", text)
    for name, moved, wrong, word, side in (
        ("rose", ratios >= 1 + STEP, "shrinking", "up", 1),
        ("fell", ratios <= 1 - STEP, "was growing(,| again)", "down", -1),
    ):
        if enough and moved.all():
            notes.append(name)
            notes += ["WRONG TREND"] * bool(re.search(f"no clear trend|{wrong}", text))
            notes += ["TREND UNSAID"] * (not re.search(rf", {word} ", text))
            against = chance and side * (int(chance[1]) - 50) < 0
            notes += [f"{name}, with the chance on the other side of half"] * bool(against)
    means = totals.diff().rolling(7, center=True).mean()
    for when, size in re.findall(
        r"peaked (?:around (\d+ \w+ \d+)|at the start) at ([\d,.]+)", text
    ):
        later = means[pd.Timestamp(when or totals.index[0]) :].max()
        notes += ["peak", *["LOW PEAK"] * bool(np.round(later) > 1 + 1.01 * _number(size))]
    return notes


def _number(text: str) -> float:
    return float(text.replace(",", ""))


def main(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    (totals, people), tally = states(), Counter(["WRONG TREND", "TREND UNSAID", "LOW PEAK"])
    tally.subtract(list(tally))
    for date in DATES[::-1]:
        for name, own in totals[:date].items():
            text = finding(fitted(own, float(people[name]), folder))
            tally.update(["headlines", *(notes := judged(text, own))])
            print(f"{name}, {date:%Y-%m-%d} {notes}: {text}", flush=True)
    print(json.dumps(tally))


if __name__ == "__main__":
    main(Path(sys.argv[1] if sys.argv[1:] else Path(__file__).parents[1] / "out" / "headlines"))
