"""The parts of the hubverse's tasks.json that a submission depends on, in versions 2 to 6."""

from typing import Any

import numpy as np
from pydantic import BaseModel, Field


class Values(BaseModel):
    required: list[int | float | str] | None = None
    optional: list[int | float | str] | None = None

    @property
    def allowed(self) -> list[Any]:
        return [*(self.required or ()), *(self.optional or ())]


class SampleRules(BaseModel):
    is_required: bool = False
    min_samples_per_task: int = Field(default=1, le=10_000)
    max_samples_per_task: int | None = Field(default=None, ge=1)
    compound_taskid_set: list[str] | None = None


class ValueRules(BaseModel):
    type: str = "double"
    minimum: float = -np.inf
    maximum: float = np.inf


class OutputType(BaseModel):
    output_type_id: Values = Values()
    output_type_id_params: SampleRules = SampleRules()
    is_required: bool | None = None
    value: ValueRules = ValueRules()

    @property
    def required(self) -> bool:
        """Before version 4 of the schema, an output was required if any of its ids was."""
        if self.is_required is not None:
            return self.is_required
        return self.output_type_id_params.is_required or bool(self.output_type_id.required)


class TargetMetadata(BaseModel):
    target_id: str
    target_name: str = ""
    target_keys: dict[str, str | list[str]] | None = None
    target_type: str = "continuous"
    target_units: str = ""
    time_unit: str = "week"


class ModelTask(BaseModel):
    task_ids: dict[str, Values]
    output_type: dict[str, OutputType]
    target_metadata: list[TargetMetadata]

    def allowed(self, column: str) -> list[Any]:
        return self.task_ids.get(column, Values()).allowed

    def required(self, column: str) -> list[Any]:
        return self.task_ids.get(column, Values()).required or []

    def output_ids(self, kind: str) -> list[Any]:
        return self.output_type[kind].output_type_id.allowed if kind in self.output_type else []


class Rounds(BaseModel):
    round_id_from_variable: bool
    round_id: str
    model_tasks: list[ModelTask]


class Config(BaseModel):
    rounds: list[Rounds]
