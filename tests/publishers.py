"""Invented numbers in the publishers' own files, with the rows and columns that nobody asked for.

`counts` are `date, region, cases, deaths`, cumulative, and `population` is by FIPS code.
"""

import numpy as np
import pandas as pd

from epivsi.regions import read_boundaries
from epivsi.regions.boundaries import us_counties

# Counties of other states, which a national file has too.
_ELSEWHERE = ["01001", "29095", "35013", "36061", "39169"]
_CENSUS_FAMILIES = "POPESTIMATE NPOPCHG_ BIRTHS DEATHS NATURALINC NETMIG GQESTIMATES RDEATH"


def steady_growth(boundaries, start, days, growth):
    """Counts without noise, so that a short series gives the growth rate."""
    regions, generator = read_boundaries(boundaries).frame.index, np.random.default_rng(0)
    population = pd.Series(generator.lognormal(11.5, 0.7, len(regions)).round(), regions)
    means = 1e-3 * np.outer(np.exp(growth * np.arange(days)), population)
    index = pd.MultiIndex.from_product([pd.date_range(start, periods=days), regions])
    columns = {
        name: (share * means).cumsum(axis=0).round().astype(int).ravel()
        for name, share in {"cases": 1.0, "deaths": 0.02}.items()
    }
    return pd.DataFrame(columns, index.set_names(["date", "region"])).reset_index(), population


def _places(regions):
    return us_counties().set_index("fips").loc[[*regions, *_ELSEWHERE]]


def _others(dates, seed):
    """A cumulative series that has nothing to do with the study's."""
    return np.random.default_rng(seed).poisson(3.0, len(dates)).cumsum()


def new_york_times(counts):
    """`us-counties.csv`: a county has no rows before its first case, and some have no code."""
    places, dates = _places(counts["region"].unique()), counts["date"].unique()
    own = counts.rename(columns={"region": "fips"}).join(places, on="fips")
    rest = [(*places.loc[fips, ["name", "state_name"]], fips) for fips in _ELSEWHERE]
    rest = [row for row in rest if row[2] != "36061"]
    rest += [("Unknown", places["state_name"].iloc[0], ""), ("New York City", "New York", "")]
    rest += [("Kansas City", "Missouri", ""), ("Unknown", "Guam", "")]
    tables = [own]
    for seed, (name, state, fips) in enumerate(rest):
        cases, place = _others(dates, seed), {"name": name, "state_name": state, "fips": fips}
        tables.append(pd.DataFrame({"date": dates, "cases": cases, "deaths": cases // 20} | place))
    table = pd.concat(tables).query("cases > 0").sort_values(["date", "state_name", "name"])
    table = table[["date", "name", "state_name", "fips", "cases", "deaths"]]
    header = ["date", "county", "state", "fips", "cases", "deaths"]
    table.to_csv("us-counties.csv", index=False, header=header)


def census(population):
    """`co-est2019-alldata.csv`: in Latin-1, with each state's total and ten years of columns."""
    places = _places(population.index)
    counties = pd.DataFrame(
        {
            "SUMLEV": "050",
            "STATE": places["state_fips"],
            "COUNTY": places.index.str[2:],
            "STNAME": places["state_name"],
            "CTYNAME": places["name"] + " County",
            "people": population.reindex(places.index).fillna(50_000).astype(int),
        }
    )
    states = counties.groupby(["STATE", "STNAME"], as_index=False)["people"].sum()
    states = states.assign(SUMLEV="040", COUNTY="000", CTYNAME=states["STNAME"])
    table = pd.concat([counties, states]).sort_values(["STATE", "COUNTY"], ignore_index=True)
    people = table.pop("people")
    table.insert(1, "REGION", 2)
    table.insert(2, "DIVISION", 3)
    columns = {"CENSUS2010POP": people - 900, "ESTIMATESBASE2010": people - 901}
    for family in _CENSUS_FAMILIES.split():
        values = people if family == "POPESTIMATE" else people // 100
        columns |= {f"{family}{year}": values - 100 * (2019 - year) for year in range(2010, 2020)}
    table = table.join(pd.DataFrame(columns))
    table.to_csv("co-est2019-alldata.csv", index=False, encoding="latin-1")


def johns_hopkins(counts, population):
    """The two `time_series_covid19_*_US.csv`: dates across, and populations with the deaths."""
    places = _places(population.index)
    state, code, postal = places[["state_name", "state_fips", "state"]].iloc[0]
    rows = list(zip(places.index, places["name"], places["state_name"], strict=True))
    rows += [(f"800{code}", f"Out of {postal}", state), (f"900{code}", "Unassigned", state)]
    rows += [("60", "", "American Samoa"), ("88888", "", "Diamond Princess")]
    rows += [("", "Kansas City", "Missouri"), ("", "Bear River", "Utah")]
    rows += [("", "Michigan Department of Corrections (MDOC)", "Michigan")]
    dates = pd.date_range("2020-01-22", counts["date"].max())
    days = [f"{day.month}/{day.day}/{day:%y}" for day in dates]
    for series, file in {"cases": "confirmed", "deaths": "deaths"}.items():
        own = counts.pivot(index="date", columns="region", values=series).reindex(dates).fillna(0)
        records = []
        for seed, (fips, name, state) in enumerate(rows):
            record = {"UID": 84_000_000 + int(fips or 70_000 + seed), "iso2": "US", "iso3": "USA"}
            record |= {"code3": 840, "FIPS": float(fips or "nan"), "Admin2": name}
            record |= {"Province_State": state, "Country_Region": "US", "Lat": 40.5, "Long_": -74.5}
            record["Combined_Key"] = ", ".join(filter(None, [name, state, "US"]))
            values = _others(dates, seed) // (20 if series == "deaths" else 1)
            if series == "deaths":
                record["Population"] = int(population.get(fips, 50_000 * (fips in _ELSEWHERE)))
            records.append(record | dict(zip(days, map(int, own.get(fips, values)), strict=True)))
        pd.DataFrame(records).to_csv(f"time_series_covid19_{file}_US.csv", index=False)
