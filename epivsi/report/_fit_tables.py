"""A fit's tables, and its summary for the terminal."""

import re

import pandas as pd

from epivsi.report._caveats import caveats
from epivsi.report._findings import crossing, findings, headline, subject
from epivsi.report._glossary import Glossary
from epivsi.report._wording import SIMULATED, as_text
from epivsi.results import Fit


def terms_table(fit: Fit, words: Glossary) -> pd.DataFrame:
    """Each candidate rate, its curve, and the strength of the evidence for it."""
    curves, evidence = fit.summary.get("curves", {}), fit.summary.get("evidence", {})
    rows = []
    for name in dict.fromkeys([*curves, *evidence]):
        known = evidence.get(name, {})
        limit = f" (at most {known['upper_limit']:.2g})" if known.get("upper_limit") else ""
        curve = re.sub(r"^\(([^ ]+)\)", r"\1", curves.get(name, "0" + limit))
        kept = f"{known['inclusion_frequency']:.0%}" if known else ""
        rows.append((words.title(name), curve, words.unit(name), kept))
    return _filled(pd.DataFrame(rows, columns=["rate", "value on day t", "unit", "support"]))


def errors_table(fit: Fit, words: Glossary) -> pd.DataFrame:
    table = fit.errors.map(lambda error: "" if pd.isna(error) else f"{error:.1%}")
    several = fit.fitted["region"].nunique() > 1
    table.columns = ["RMSE over range", "regional error" if several else "mean error"]
    return _filled(table.rename(index=words.title).rename_axis("series").reset_index())


def truth_table(fit: Fit, words: Glossary) -> pd.DataFrame:
    """For a simulated outbreak: recovered beside true values."""
    rows = pd.DataFrame(fit.summary.get("truth", []))
    rows = rows.map(lambda cell: f"{cell:.3g}" if isinstance(cell, float) else cell)
    return rows.assign(rate=rows["rate"].map(words.spelt)) if len(rows) else rows


def describe_fit(fit: Fit) -> str:
    words = Glossary(fit, greek=False)
    tables = [table(fit, words) for table in (terms_table, errors_table, truth_table)]
    said = [*findings(fit, words), *filter(None, [crossing(fit, "r0")])]
    blocks = [
        [subject(fit), *[SIMULATED] * bool(fit.summary.get("simulated"))],
        [f"  {line}" for line in fit.equations],
        *(_columns(table) for table in tables if len(table)),
    ]
    return as_text(blocks, headline(fit), said, caveats(fit, words))


def _filled(table: pd.DataFrame) -> pd.DataFrame:
    return table.loc[:, (table != "").any()]


def _columns(table: pd.DataFrame) -> list[str]:
    rows = [list(table.columns), *table.fillna("").astype(str).to_numpy().tolist()]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  " + "   ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
