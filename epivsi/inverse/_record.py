"""What a result says of itself. It is also the schema of inverse.json."""

from typing import Annotated, Literal

from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveFloat

from epivsi._stored import Stored

FORMAT_VERSION = 1


class UnknownRecord(Stored):
    """`sd` and `range` are the prior's. `in_equation` is false for one that only the data hold."""

    name: str
    kind: Literal["Scalar", "Curve", "Field"]
    positive: bool
    sd: PositiveFloat
    range: PositiveFloat | None
    degree: Annotated[int, Field(ge=0, le=12)]
    in_equation: bool


class DataRecord(Stored):
    kind: Literal["Sensors", "Snapshots", "Totals", "Events", "Arrivals"]
    expression: str
    rows: NonNegativeInt
    noise: dict[str, float]


class CandidateRecord(Stored):
    """`log_bayes_factor` is for the term; None if the two models were not compared."""

    name: str
    kept: bool
    log_bayes_factor: float | None
    unknowns: list[str]


class Record(Stored):
    """`duration` is the last time of the data, and like `time_step` is 0 in a steady problem."""

    format_version: int = FORMAT_VERSION
    status: Literal["converged", "stalled", "exhausted", "out of time"]
    steps: NonNegativeInt
    evidence: float
    duration: NonNegativeFloat
    time_step: NonNegativeFloat
    conditions: NonNegativeInt
    has_initial: bool
    unknowns: Annotated[list[UnknownRecord], Field(min_length=1)]
    data: list[DataRecord]
    candidates: list[CandidateRecord]
    caveats: list[str]
