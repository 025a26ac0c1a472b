"""A result in words."""

from textwrap import fill
from typing import Any


def headline(found: Any) -> str:
    stepping = f", with a time step of {found.time_step:.3g}" if found.time_step else ""
    ending = "converged" if found.converged else f"did not converge ({found.status})"
    return (
        f"The search {ending} after {found.steps} Gauss-Newton steps{stepping}. "
        f"The log evidence is {found.evidence:.1f}."
    )


def findings(found: Any) -> list[str]:
    record, lines = found._record, []
    for each in record.unknowns:
        absent = " if its term is present" * (found.unknowns[each.name] in found._if_present)
        if each.kind == "Scalar":
            value, _, lower, upper = found.estimates.loc[each.name]
            lines.append(
                f"{each.name} = {value:.4g} (90% interval {lower:.4g} to {upper:.4g}){absent}."
            )
        else:
            lines.append(
                f"{each.name} is a {each.kind.lower()}{absent}. Its prior has an SD of "
                f"{each.sd:.2g}{' on a log scale' * each.positive} and a range of {each.range:.3g}."
            )
    for term in record.candidates:
        gain = term.log_bayes_factor
        reason = "it was not compared" if gain is None else f"log Bayes factor {gain:.1f}"
        lines.append(f"The term {term.name} is {'kept' if term.kept else 'dropped'} ({reason}).")
    for data, table in zip(record.data, found.tables, strict=True):
        noise = ", ".join(f"{name} {value:.3g}" for name, value in data.noise.items())
        lines.append(
            f"{data.kind} of {data.expression}: {len(table):,} rows{noise and f', noise {noise}'}."
        )
    return lines


def described(found: Any) -> str:
    lines = [headline(found), *findings(found), *(f"Caveat: {each}" for each in found.caveats)]
    return "\n".join(fill(line, 100, subsequent_indent="  ") for line in lines)
