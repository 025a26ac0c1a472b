"""What a hub asks of one target, and whether some rows keep to that."""

import difflib
import re
from dataclasses import dataclass
from typing import Any, Literal

import pandas as pd
from pydantic import ValidationError

from epivsi._credentials import without_credentials
from epivsi._stored import first_fault
from epivsi.errors import InputError
from epivsi.forecast.hubs._calendar import Calendar
from epivsi.forecast.hubs._categories import is_rate_change
from epivsi.forecast.hubs._schema import Config, ModelTask, Rounds, TargetMetadata
from epivsi.regions import ReadOptions, read_text

_FILLED = ("location", "horizon", "target_end_date")
_PER = re.compile(r"\bper (1[0, ]*)(k\b)?")
_SERIES = {"admissions": "hosp|admi", "deaths": "death", "cases": "case"}
NO_COUNT = re.compile(r"\b(prop\w*|percent\w*|perc|pct|rates?|cum\w*)\b|%")


def series_in(text: str) -> str | None:
    """The series that a name such as `wk inc flu hosp` speaks of."""
    return next((name for name, words in _SERIES.items() if re.search(words, text.lower())), None)


@dataclass(frozen=True, eq=False)
class Task:
    """One target of one of the `model_tasks` of the file `source`.

    Attributes:
        keys: The columns that are the same in all its rows.
        strata: The columns, such as `age_group`, that have several values.
        per: The persons that a rate is given for; None for a count.
        whole: Whether the hub wants this series in whole numbers.
    """

    source: str
    target: str
    kind: Literal["weekly", "change", "peak"]
    rules: ModelTask
    calendar: Calendar
    round_id: str
    keys: dict[str, Any]
    strata: tuple[str, ...]
    per: float | None
    whole: bool

    def round_of(self, origin: pd.Timestamp) -> pd.Timestamp | None:
        day = self.calendar.round_of(origin)
        return day if day and f"{day:%Y-%m-%d}" in self.rules.allowed(self.round_id) else None

    def error(self, problem: str) -> InputError:
        return InputError(f"{self.source}, target {self.target!r}: {problem}.")

    def checked(self, output: str, rows: pd.DataFrame) -> pd.DataFrame:
        """The rows of one output type in the task's columns, as text, if the task allows them."""
        rule = self.rules.output_type[output].value
        rows = rows.assign(**self.keys, output_type=output)
        for column in self.rules.task_ids:
            if not (allowed := self.rules.allowed(column)):
                rows[column] = "NA"
            elif (foreign := ~rows[column].isin(allowed)).any():
                raise self.error(f"it allows no {column} of {rows[column][foreign].iloc[0]}")
        if output not in ("pmf", "cdf"):
            whole = self.whole or rule.type == "integer"
            rows["value"] = rows["value"].round().astype(int) if whole else rows["value"].round(2)
        if not rows["value"].between(rule.minimum, rule.maximum).all():
            raise self.error(f"its values lie from {rule.minimum} to {rule.maximum}, unlike these")
        return rows[[*self.rules.task_ids, "output_type", "output_type_id", "value"]].astype(str)


def read_tasks(
    source: Any, targets: list[str], model_id: str | None, options: ReadOptions
) -> list[Task]:
    """Every task of the `targets`: one may have several, for its outputs or its rounds."""
    if not (source and targets and model_id):
        raise InputError("A submission needs all of --hub TASKS.json, --target and --model-id.")
    if not re.fullmatch(r"[A-Za-z0-9_]+-[A-Za-z0-9_]+", model_id):
        raise InputError(
            f"--model-id cannot be {model_id!r}. Write TEAM-MODEL, each of letters, digits and _."
        )
    label = without_credentials(str(source))
    try:
        config = Config.model_validate_json(read_text(source, options))
    except ValidationError as error:
        raise InputError(
            f"Cannot read {label}: {first_fault(error)}. Give --hub a hub's hub-config/tasks.json."
        ) from None
    known: dict[str, list[tuple[Rounds, ModelTask, TargetMetadata]]] = {}
    for rounds in config.rounds:
        for rules in rounds.model_tasks:
            for target in rules.target_metadata:
                known.setdefault(target.target_id, []).append((rounds, rules, target))
    if unknown := [target for target in targets if target not in known]:
        near = difflib.get_close_matches(unknown[0], known, n=5, cutoff=0)
        raise InputError(
            f"{label} has no target {unknown[0]!r}. Use {' or '.join(map(repr, near))}."
        )
    return [_task(label, *found) for target in dict.fromkeys(targets) for found in known[target]]


def _task(source: str, rounds: Rounds, rules: ModelTask, target: TargetMetadata) -> Task:
    named = {k: v[0] if isinstance(v, list) else v for k, v in (target.target_keys or {}).items()}
    others = [name for name in rules.task_ids if name not in (*named, *_FILLED, rounds.round_id)]
    single = {name: own[0] for name in others if len(own := rules.allowed(name)) == 1}
    name, units = target.target_id.lower(), target.target_units.lower()
    weekly = bool(rules.allowed("horizon"))
    change = weekly and is_rate_change(target.target_id, rules.output_ids("pmf"))
    per = _PER.search(units)
    task = Task(
        source=source,
        target=target.target_id,
        kind="change" if change else "weekly" if weekly else "peak",
        rules=rules,
        calendar=Calendar.of(rounds),
        round_id=rounds.round_id,
        keys=named | single,
        strata=tuple(name for name in others if len(rules.allowed(name)) > 1),
        per=float(re.sub(r"\D", "", per[1]) + "000" * bool(per[2])) if per and not change else None,
        whole=_is_whole(rounds, target),
    )
    if not (rounds.round_id_from_variable and len(task.calendar.rounds)):
        raise task.error(
            "its rounds are not named by a column of dates. Submit forecast.csv's rows by hand"
        )
    counted = target.target_type in ("continuous", "discrete", "date")
    counted &= "cum" not in name and (bool(per) or not NO_COUNT.search(f"{name} {units}"))
    if not (change or (counted and (target.time_unit == "week" if weekly else "peak" in name))):
        raise task.error(
            "it is not a week's new counts, their rate per so many persons, their peak or "
            "FluSight's categories of change. Name another --target"
        )
    if not all(isinstance(h, int) for h in rules.allowed("horizon")):
        raise task.error("its horizons are not whole numbers. Fetch the hub's tasks.json again")
    return task


def _is_whole(rounds: Rounds, target: TargetMetadata) -> bool:
    """FluSight wants all its counts whole, though its tasks.json says so only of the samples."""
    return target.target_units == "count" and any(
        output.value.type == "integer"
        for task in rounds.model_tasks
        if any(other.target_units == "count" for other in task.target_metadata)
        for output in task.output_type.values()
    )
