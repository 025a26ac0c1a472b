"""One simulated table, written in a random layout and with random blemishes.

Run as a script, it counts the outcomes of many seeds: `python -m regions.mixtures 2000`.
"""

import io
import re
import shlex
import sys
import tempfile
from collections import Counter
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path

import numpy as np
import pandas as pd

from epivsi.cli import main

NAMES = ["Alder", "Birch Hill", "Doña Ana", "St. Clair", "Elm", "Fir", "Gorse", "Hazel"]
LAYOUTS = ["long", "stacked", "regions across", "dates across", "line list", "triangle"]
DAILY = ["iso", "dmy", "parts", "utc", "buddhist", "serial", "r"]
WEEKLY = ["iso", "week", "parts", "foreign parts", "range", "first and last"]
CHANCE = 0.3  # of each blemish that the layout can have


class Mixture:
    """`truth` has the new counts that a right reading finds; `text` is the file."""

    def __init__(self, seed):
        self.rng = rng = np.random.default_rng(seed)
        self.layout, self.weekly, self.features = rng.choice(LAYOUTS), rng.random() < 0.5, []
        self.weekly &= self.layout != "line list"
        names, periods = NAMES[: rng.integers(3, 9)], rng.integers(14, 40)
        first = pd.Timestamp("2021-01-03") + pd.Timedelta(weeks=int(rng.integers(0, 100)))
        dates = pd.date_range(first, periods=periods, freq="7D" if self.weekly else "D")
        wave = 0.2 + np.exp(-(np.linspace(-2, 2, periods)[:, None] ** 2))
        scale = rng.lognormal(1.0 if self.layout == "line list" else 3.0, 1.0, len(names))
        self.truth = pd.DataFrame(rng.poisson(wave * scale + 0.5), dates, names)
        self.name, self.titles = "counts.csv", []
        self.cumulative = self.layout in LAYOUTS[:4] and self.has("cumulative")
        table = getattr(self, self.layout.replace(" ", "_"))()
        if self.has("title"):
            self.titles.append("Surveillance of an invented disease")
        text = table.to_csv(index=False, sep=rng.choice(list(",;\t")))
        self.text = "\n".join([*self.titles, text])

    def has(self, feature, chance=CHANCE):
        self.features += [feature] * (found := self.rng.random() < chance)
        return found

    def published(self):
        """The cells by date and place, with totals, people of no place and marks for no value."""
        table, names = self.truth.copy(), list(self.truth)
        if self.layout in ("long", "stacked") and self.has("no place"):
            table["NA"] = self.rng.poisson(2, len(table))
        whole = table.sum(axis=1)
        if self.has("subtotals"):
            table["Uplands"] = table[names[:-1]].sum(axis=1)
            table["Lowlands"] = table[names[-1]]
            table = table[["Uplands", "Lowlands", *table.columns[:-2]]]
            table["Total"] = whole
        elif self.has("total"):
            table[self.rng.choice(["Total", "Gesamt", "Totalt_antal_fall"])] = whole
            if self.layout == "regions across" and self.has("other series"):
                table["Avlidna"] = self.rng.binomial(whole, 0.03)
        table = (table.cumsum() if self.cumulative else table).astype(object)
        if self.cumulative:
            return table
        if self.has("suppressed"):
            mark = self.rng.choice(["-999999", "1-9", "<5", "-999"])
            for _ in range(2):
                cell = self.rng.integers(1, len(table) - 1), self.rng.choice(names)
                table.loc[table.index[cell[0]], cell[1]] = mark
                self.truth.loc[table.index[cell[0]], cell[1]] = 0
        return table.replace(0, "") if self.has("blank zeros") else table

    def times(self, dates, heading="date"):
        """The columns that date some rows."""
        dates, forms = pd.DatetimeIndex(dates), WEEKLY if self.weekly else DAILY
        self.features.append(form := self.rng.choice(forms))
        firsts, iso = dates - pd.Timedelta(days=6), dates.isocalendar()
        if form == "parts" and not self.weekly:
            return {"year": dates.year, "month": dates.month, "day": dates.day}
        if form.endswith("parts"):
            headings = ("year", "week") if form == "parts" else ("rok", "tyden")
            return dict(zip(headings, (iso.year.to_numpy(), iso.week.to_numpy()), strict=True))
        if form == "first and last":
            return {"SDATE": firsts.date, "EDATE": dates.date}
        return {heading: self.spelt(dates, form)}

    def spelt(self, dates, form):
        return {
            "iso": lambda: dates.strftime("%Y-%m-%d"),
            "dmy": lambda: dates.strftime("%d/%m/%Y"),
            "utc": lambda: dates.tz_localize("Europe/Berlin").tz_convert("UTC").strftime("%FT%TZ"),
            "buddhist": lambda: dates.strftime("%d/%m/") + (dates.year + 543).astype(str),
            "serial": lambda: (dates - pd.Timestamp("1899-12-30")).days,
            "r": lambda: (dates - pd.Timestamp("1970-01-01")).days,
            "week": lambda: dates.strftime("%G-W%V"),
            "range": lambda: (dates - pd.Timedelta(days=6)).strftime("%F/") + dates.strftime("%F"),
        }[form]()

    def places(self, names):
        """Some rows' places, as they were typed."""
        names = list(names)
        if self.has("spellings"):
            forms = [str.upper, "{} ".format, "{} County".format, lambda n: n.replace("ñ", "n")]
            for k in self.rng.choice(len(names), len(names) // 12):
                names[k] = forms[k % 4](names[k]) if names[k] in NAMES else names[k]
        return names

    def rows(self):
        cells = self.published().stack()
        dates, places = (cells.index.get_level_values(k) for k in (0, 1))
        return pd.DataFrame(self.times(dates) | {"region": self.places(places)}), cells.to_numpy()

    def long(self):
        table, values = self.rows()
        headings = ["cases", "Cumulative number of case(s)"] if self.cumulative else ["new_cases"]
        table[self.rng.choice(headings)] = values
        return table.sample(frac=1, random_state=self.rng) if self.has("shuffled") else table

    def stacked(self):
        table, values = self.rows()
        table = table.assign(indicator="cases" if self.cumulative else "new cases", value=values)
        rates = table.assign(
            indicator="rate per 100,000", value=self.rng.random(len(table)).round(2)
        )
        return pd.concat([table, rates]) if self.has("rates beside") else table

    def says_new(self):
        """A wide table has no heading to say that its counts are new, but most say so somewhere."""
        if self.cumulative:
            return None
        self.features.append(way := self.rng.choice(["name", "heading", "margin", "unsaid"]))
        self.name = "new_cases.csv" if way == "name" else self.name
        self.titles += ["New cases by district"] * bool(way == "heading")
        return way

    def regions_across(self):
        cells = self.published()
        table = pd.concat(
            [pd.DataFrame(self.times(cells.index)), cells.reset_index(drop=True)], axis=1
        )
        if self.says_new() == "margin":
            table = table.astype(object)
            table.loc[len(table)] = {table.columns[0]: "Total"} | sums(cells).to_dict()
        elif self.has("row numbers"):
            table.insert(0, "ID", range(1, len(table) + 1))
        return table

    def dates_across(self):
        cells = self.published()
        forms = ["iso", "week", "range", "year in title"] if self.weekly else ["iso", "dmy"]
        self.features.append(form := self.rng.choice(forms))
        if form == "year in title":
            self.titles.append(f"Year: {cells.index[0].isocalendar().year}")
            heads = cells.index.strftime("Week %V")
        else:
            heads = self.spelt(cells.index, form)
        table = cells.set_axis(heads).T
        if self.says_new() == "margin":
            table["Total"] = sums(cells)
        return table.reset_index(names="district")

    def line_list(self):
        cells = self.truth.stack()
        persons = cells.index.repeat(cells.to_numpy())
        if discarded := self.has("discarded"):
            persons = persons.append(persons[::5])
        table = pd.DataFrame(
            {"case_id": 1000 + np.arange(len(persons))}
            | self.times(persons.get_level_values(0), "onset_date")
            | {"district": self.places(persons.get_level_values(1))}
            | {"age": self.rng.integers(0, 90, len(persons))}
        )
        if discarded:
            table["classification"] = np.where(table.index < cells.sum(), "Confirmed", "Not a case")
        if self.has("outcome"):
            table["died"] = self.rng.binomial(1, 0.1, len(table))
        return table.sample(frac=1, random_state=self.rng)

    def triangle(self):
        cells, step = self.truth.stack(), pd.Timedelta(days=7 if self.weekly else 1)
        dates, places = (cells.index.get_level_values(k) for k in (0, 1))
        added = self.rng.multinomial(cells.to_numpy(), self.rng.dirichlet([8, 6, 3, 1]))
        known = np.column_stack([dates + k * step <= dates[-1] for k in range(4)])
        self.truth[:] = (added * known).sum(axis=1).reshape(self.truth.shape)
        values = added.cumsum(axis=1) if self.has("so far", 0.5) else added
        if self.has("wide", 0.5):
            unit = "w" if self.weekly else "d"
            delays = {
                f"value_{k}{unit}": np.where(known[:, k], values[:, k].astype(str), "")
                for k in range(4)
            }
            return pd.DataFrame(self.times(dates) | {"location": places} | delays)
        row, delay = np.nonzero(known & ((added > 0) | (not self.has("no zero rows"))))
        when = (
            {"delay": delay} if self.has("delays") else {"report_date": dates[row] + delay * step}
        )
        rest = {"location": places[row], **when, "count": values[row, delay]}
        return pd.DataFrame({"reference_date": dates[row]} | rest)

    def outcome(self, folder):
        """`right`, `refused`, or what went wrong."""
        (path := folder / self.name).write_text(self.text, encoding="utf-8")
        table, message = counts(path)
        if table is not None:
            return "right" if self.agrees(table, dated=True) else "misread"
        advice = re.search(r" Pass (.*?)(\. Otherwise .*)?\.$", message)
        if not advice:
            return "refused without a flag"
        verdicts = []
        for remedy in advice[1].split(", or "):
            table, _ = counts(path, *shlex.split(re.split(" (?:if|for|to) ", remedy)[0]))
            # A flag that chooses between calendars may move the dates, but not the totals.
            verdicts.append(table is not None and self.agrees(table, dated=False))
        if "if it is their total" in advice[1] and sum(verdicts) == 1:
            return "asked whether a region is a total"
        return "refused" if all(verdicts) else "badly advised"

    def agrees(self, table, dated):
        truth = self.truth.loc[:, self.truth.any()]
        read = table.pivot(index="date", columns="region", values="cases").ffill().fillna(0)
        read = read.loc[:, read.any()].rename(columns=key)
        if "shuffled" in self.features:  # Only the order tells a region from its group of one.
            read = read.rename(columns={"lowlands": key(self.truth.columns[-1])})
        if sorted(read) != sorted(map(key, truth)):
            return False
        read, truth = read[list(map(key, truth))], truth.cumsum()
        if not dated:
            return read.iloc[-1].tolist() == truth.iloc[-1].tolist()
        read = read.set_axis(pd.to_datetime(read.index)).reindex(truth.index, method="ffill")
        return (read.fillna(0).to_numpy() == truth.to_numpy()).all()


def key(name):
    return name.strip().lower().replace("ñ", "n").removesuffix(" county")


def sums(cells):
    return cells.apply(pd.to_numeric, errors="coerce").clip(lower=0).sum().astype(int)


def counts(path, *flags):
    """The table that `epivsi counts` prints, or None, and its messages."""
    printed, said = io.StringIO(), io.StringIO()
    try:
        with redirect_stdout(printed), redirect_stderr(said):
            main(["counts", str(path), *flags])
    except SystemExit as end:
        assert end.code in (0, 2), said.getvalue()
        if end.code:
            return None, said.getvalue().strip()
    printed.seek(0)
    return pd.read_csv(printed, keep_default_na=False, na_values=[""]), said.getvalue()


if __name__ == "__main__":
    tally = Counter()
    with tempfile.TemporaryDirectory() as scratch:
        for seed in range(*map(int, sys.argv[1:])):
            mixture = Mixture(seed)
            tally[found := mixture.outcome(Path(scratch))] += 1
            if found not in ("right", "refused"):
                print(seed, found, mixture.layout, *mixture.features, sep=", ")
    print(dict(tally))
