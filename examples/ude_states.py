"""Learn one curve of transmission against mobility, from the real cases of five US states.

    python examples/ude_states.py DATA

DATA is the folder of real data that docs/papers.md describes.
"""

import sys
from pathlib import Path

import pandas as pd

import epivsi

data = Path(sys.argv[1] if len(sys.argv) > 1 else "data")
cases = pd.read_csv(data / "jhu_global" / "us-states.csv", usecols=["date", "state", "cases"])
places = pd.read_csv(data / "jhu_global" / "UID_ISO_FIPS_LookUp_Table.csv")
states = places[places["Admin2"].isna() & places["Province_State"].isin(cases["state"])]

# Google's visits to shops and restaurants, against early 2020, as centred weekly means.
visits = pd.read_csv(data / "mobility" / "reshaped" / "us_states.csv").pivot(
    index="date", columns="state", values="retail_and_recreation_percent_change_from_baseline"
)
retail = visits.rolling(7, center=True, min_periods=1).mean() / 100

fit = epivsi.fit(
    cases,
    population=states.set_index("Province_State")["Population"],
    covariates=retail.stack().rename("retail").reset_index(),
    start="2020-03-15",
    end="2020-10-31",
    disease="covid-19",
    method="ude",
    networks={"beta": epivsi.Network(["retail"], layers=[4])},
)
print(fit)
curve = pd.DataFrame(fit.summary["networks"]["beta"]["retail"]).rename(columns={"at": "retail"})
print("\nThe shared curve of beta:", curve.iloc[::4].round(3).to_string(index=False), sep="\n")
