"""A fit in words: the finding, its caveats, and the terminal's summary."""

import pandas as pd

from epivsi.report._series import unit_of
from epivsi.results import Fit

SIMULATED = "These data are simulated. They describe no real outbreak."
_OVERLAP = 0.99
_POOR_FIT = 0.15


def headline(fit: Fit) -> str:
    dates, summary = fit.fitted["date"], fit.summary
    regions = (fit.fitted["region"].unique() != "all").sum()
    where = f", {regions} regions" if regions > 1 else ""
    return (
        f"{summary.get('model', 'Model')} {summary['method'].upper()}{where}, "
        f"{dates.min():%Y-%m-%d} to {dates.max():%Y-%m-%d}"
    )


def findings(fit: Fit) -> list[str]:
    summary, active = fit.summary, fit.active_rates
    dropped = [name for name in summary.get("evidence", {}) if name not in active]
    lines = [f"Active rates: {', '.join(active) or 'none'}."]
    if dropped:
        lines[0] += f" Eliminated: {', '.join(dropped)}."
    transport = summary.get("transport_rates", [])
    if summary["method"] == "pde" and transport and not set(transport) & set(active):
        lines.append("The data do not support diffusion: the fit is as good without it.")
    if summary.get("field_rates"):
        lines.append(f"Varying over space: {', '.join(summary['field_rates'])}.")
    return lines + [line for name in ("r0", "Rt") if (line := _crossing(fit, name))]


def caveats(fit: Fit) -> list[str]:
    summary = fit.summary
    lines = list(summary.get("caveats", []))
    if not fit.converged:
        lines.append("The optimiser stopped before it converged. Treat all figures with care.")
    if stuck := [
        k for k, own in summary.get("regions", {}).items() if not own.get("converged", True)
    ]:
        lines.append(f"The fits of these regions did not converge: {', '.join(stuck)}.")
    lines += [
        f"{name} is assumed, not inferred: the data do not report it (see the repairs)."
        for name in summary.get("assumed_rates", [])
    ]
    lines += [
        f"{name} is 0 because the counts do not need it, not because they rule it out: changes "
        f"of {' and '.join(known['confounded_with'])} with time can mimic it."
        for name, known in summary.get("evidence", {}).items()
        if "confounded_with" in known
    ]
    uniform = summary["method"] == "pde" and not summary.get("field_rates")
    if uniform and (worst := fit.errors["region_error"].max()) > _POOR_FIT:
        lines.append(
            f"Uniform rates miss the regions' counts by up to {worst:.0%}. A transport term "
            "may then stand in for rates that differ between regions: try --rates field."
        )
    lines += [
        "The data hardly tell {} from {}: a change of one can mimic the other.".format(
            *pair["rates"]
        )
        for pair in summary.get("overlaps", [])
        if pair["overlap"] > _OVERLAP
    ]
    return lines


def terms_table(fit: Fit) -> pd.DataFrame:
    """Each candidate rate, its curve, and the strength of the evidence for it."""
    curves, evidence = fit.summary.get("curves", {}), fit.summary.get("evidence", {})
    rows = []
    for name in dict.fromkeys([*curves, *evidence]):
        known = evidence.get(name, {})
        limit = f" (at most {known['upper_limit']:.2g})" if "upper_limit" in known else ""
        kept = f"{known['inclusion_frequency']:.0%}" if known else ""
        rows.append((name + unit_of(fit, name), curves.get(name, "0" + limit), kept))
    return pd.DataFrame(rows, columns=["rate", "value, t in days", "kept in resamples"])


def errors_table(fit: Fit) -> pd.DataFrame:
    table = fit.errors.map(lambda error: "" if pd.isna(error) else f"{error:.1%}")
    table.columns = ["total: RMSE over range", "regions: sum of |error| over sum"]
    return table.rename_axis("series").reset_index()


def truth_table(fit: Fit) -> pd.DataFrame:
    """For a simulated outbreak: recovered beside true values."""
    rows = pd.DataFrame(fit.summary.get("truth", []))
    return rows.map(lambda cell: f"{cell:.3g}" if isinstance(cell, float) else cell)


def describe_fit(fit: Fit) -> str:
    tables = [terms_table(fit), errors_table(fit), truth_table(fit)]
    blocks = [
        [headline(fit), *[SIMULATED] * bool(fit.summary.get("simulated"))],
        [f"  {line}" for line in fit.equations],
        *(_columns(table) for table in tables if len(table)),
        [*findings(fit), *(f"Note: {line}" for line in caveats(fit))],
    ]
    return "\n\n".join("\n".join(block) for block in blocks)


def _columns(table: pd.DataFrame) -> list[str]:
    rows = [list(table.columns), *table.astype(str).to_numpy().tolist()]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  " + "   ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def _crossing(fit: Fit, name: str) -> str:
    rows = fit.rates[(fit.rates["rate"] == name) & (fit.rates["region"] == "all")]
    if not rows["value"].notna().any():
        return ""
    below, last = (rows["value"] < 1).to_numpy(), rows.iloc[-1]
    ending = f"ends at {last['value']:.2f}"
    if pd.notna(last["lower"]):
        ending += f" (90% interval {last['lower']:.2f} to {last['upper']:.2f})"
    falls = (below[1:] & ~below[:-1]).nonzero()[0] + 1
    if not falls.size:
        return f"{name} {ending}."
    day = falls[0]
    return f"{name} falls below 1 on {rows['date'].iloc[day]:%Y-%m-%d} (day {day}) and {ending}."
