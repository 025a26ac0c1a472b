"""The learned methods' forecasts of one state's total, at every second origin.

    python benchmarks/learned_forecasts.py [DATA] [--state NAME] [--compare NAME...]

The origins are those of backtest_michigan.py, and so are Michigan's counts. Another state's come
from The New York Times' file of states. Every week is forecast, as it calibrates the later ones.
"""

import argparse
import json
import time
from pathlib import Path

import pandas as pd
from backtest_michigan import DATA, FIRST, LAST

import epivsi


def statewide(data: Path, state: str) -> tuple[object, dict[str, object]]:
    if state == "Michigan":
        source = data / "michigan" / "us-counties.csv"
        counties = pd.read_csv(source, dtype={"fips": str})["fips"].dropna()
        people = data / "michigan" / "co-est2019-alldata.csv"
        return source, {"population": people, "groups": dict.fromkeys(counties, state)}
    counts = pd.read_csv(data / "jhu_global" / "us-states.csv").query("state == @state")
    places = pd.read_csv(data / "jhu_global" / "UID_ISO_FIPS_LookUp_Table.csv")
    persons = places.set_index("Combined_Key")["Population"][f"{state}, US"]
    return counts[["date", "cases", "deaths"]], {"population": float(persons)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path, nargs="?", default=DATA)
    parser.add_argument("--state", default="Michigan")
    parser.add_argument("--compare", nargs="+", default=["ude", "bnn", "dnn", "sindy"])
    flags = parser.parse_args()
    counts, options = statewide(flags.data, flags.state)
    began = time.process_time()
    result = epivsi.backtest(
        counts, first_origin=FIRST, last_origin=LAST, compare=flags.compare, **options
    )
    seconds = round(time.process_time() - began)
    print(json.dumps({"cpu_seconds": seconds, "failed": result.summary["failed"]}))
    scores = result.score("reference_date")
    scores = scores[scores["reference_date"].isin(pd.date_range(FIRST, LAST, freq="14D"))]
    means = scores.groupby(["target", "method"])[["wis", "coverage_95"]].mean()
    means["relative_wis"] = means["wis"] / means["wis"].xs("baseline", level="method")
    print(f"{scores['reference_date'].nunique()} origins", means.round(3), sep="\n")


if __name__ == "__main__":
    main()
