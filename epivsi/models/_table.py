"""A model as plain tables, for study files and stored results."""

import math
import re
from collections.abc import Mapping
from typing import Any

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from epivsi.errors import InputError
from epivsi.models._bases import Basis, Constant, Polynomial, Spline
from epivsi.models._library import SEIRD, SIR, SIRD
from epivsi.models._model import Model
from epivsi.models._terms import Diffusion, Flow, Parameter

_BUILT_IN = {model.name: model for model in (SIR, SIRD, SEIRD)}


class _Table(BaseModel):
    model_config = ConfigDict(extra="forbid")


class _FlowTable(_Table):
    source: str | None = Field(None, alias="from")
    target: str | None = Field(None, alias="to")
    rate: str
    law: str


class _DiffusionTable(_Table):
    compartment: str
    rate: str


class _ParameterTable(_Table):
    value: float | None = None
    fixed: bool = False
    lower: float = 0.0
    upper: float = math.inf
    basis: str | None = None


class _ModelTable(_Table):
    base: str | None = None
    name: str | None = None
    compartments: list[str] | None = None
    flows: list[_FlowTable] | None = None
    diffusion: list[_DiffusionTable] | None = None
    observed: dict[str, str] | None = None
    parameters: dict[str, _ParameterTable] = {}
    covariates: list[str] | None = None
    derived: dict[str, str] | None = None
    population: str | None = None
    weak_terms: list[str] = []


def built_in_model(name: str) -> Model:
    if name.upper() not in _BUILT_IN:
        raise InputError(
            f"There is no built-in model {name!r}. Use one of {', '.join(_BUILT_IN)}, or declare "
            "yours in a study file's [model] table."
        )
    return _BUILT_IN[name.upper()]


def parse_basis(text: str) -> Basis:
    """`constant`, `polynomial[:DEGREE]` or `spline[:DAYS]`."""
    match = re.fullmatch(r"constant|polynomial(?::(\d+))?|spline(?::(\d+\.?\d*))?", text.lower())
    if not match:
        raise InputError(f"{text!r} is no time basis. Use constant, polynomial:3 or spline:14.")
    if match[0].startswith("polynomial"):
        return Polynomial(int(match[1])) if match[1] else Polynomial()
    if match[0].startswith("spline"):
        return Spline(float(match[2])) if match[2] else Spline()
    return Constant()


def basis_text(basis: Basis) -> str:
    """The inverse of `parse_basis`."""
    if isinstance(basis, Polynomial):
        return f"polynomial:{basis.degree}"
    return f"spline:{basis.spacing}" if isinstance(basis, Spline) else "constant"


def model_from_table(table: Mapping[str, Any], source: str) -> Model:
    """The model that `table` declares. With `base`, it changes a built-in one."""
    try:
        return _build(_ModelTable.model_validate(table))
    except ValidationError as error:
        first = error.errors()[0]
        place = ".".join(str(p + 1) if isinstance(p, int) else p for p in ("model", *first["loc"]))
        raise InputError(f"{source}, {place}: {first['msg']}. See docs/models.md.") from None
    except InputError as error:
        raise InputError(f"{source}, [model]: {error}") from None


def model_to_table(model: Model) -> dict[str, Any]:
    """The inverse of `model_from_table`. Weak terms are code, so only their rates are noted."""
    diffusion = [term for term in model.transport if isinstance(term, Diffusion)]
    return {
        "name": model.name,
        "compartments": list(model.compartments),
        "flows": [
            {"from": f.source, "to": f.target, "rate": f.rate, "law": f.law} for f in model.flows
        ],
        "diffusion": [vars(term) for term in diffusion],
        "weak_terms": [term.rate for term in model.transport if term not in diffusion],
        "observed": dict(model.observed),
        "parameters": {
            # JSON has no infinity, but the text "inf" reads back as one.
            name: vars(p)
            | {side: str(v) for side in ("lower", "upper") if math.isinf(v := getattr(p, side))}
            | {"basis": p.basis and basis_text(p.basis)}
            for name, p in model.parameters.items()
        },
        "covariates": list(model.covariates),
        "derived": dict(model.derived),
        "population": model.population,
    }


def _build(table: _ModelTable) -> Model:
    if table.weak_terms:
        raise InputError(
            f"the weak terms of {', '.join(table.weak_terms)} are Python code, which is never "
            "stored. Pass the model again: Fit.load(folder, model=model)."
        )
    given = {
        k: v for k, v in vars(table).items() if v is not None and k not in ("base", "weak_terms")
    }
    if "flows" in given:
        given["flows"] = [Flow(**vars(flow)) for flow in given["flows"]]
    if "diffusion" in given:
        given["transport"] = [Diffusion(**vars(term)) for term in given.pop("diffusion")]
    given["parameters"] = {
        name: Parameter(**vars(p) | {"basis": p.basis and parse_basis(p.basis)})
        for name, p in table.parameters.items()
    }
    if table.base is not None:
        base = built_in_model(table.base)
        inherited = {name: getattr(base, name) for name in Model.__dataclass_fields__}
        given = inherited | given | {"parameters": {**base.parameters, **given["parameters"]}}
    if missing := [key for key in ("compartments", "flows") if key not in given]:
        raise InputError(f'{missing[0]} is missing. Declare it, or start from base = "SIRD".')
    return Model(**given)
