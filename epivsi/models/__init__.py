"""Models, declared once: compartments, flows, transport terms and coefficient bases."""

from epivsi.models._bases import Basis, Constant, Expansion, Polynomial, Spline
from epivsi.models._expressions import is_name, linear_text, linear_weights, parse_expression
from epivsi.models._library import SEIRD, SIR, SIRD
from epivsi.models._model import Model
from epivsi.models._table import (
    basis_text,
    built_in_model,
    model_from_table,
    model_to_table,
    parse_basis,
)
from epivsi.models._terms import Diffusion, Flow, Parameter, WeakTerm

__all__ = [
    "SEIRD",
    "SIR",
    "SIRD",
    "Basis",
    "Constant",
    "Diffusion",
    "Expansion",
    "Flow",
    "Model",
    "Parameter",
    "Polynomial",
    "Spline",
    "WeakTerm",
    "basis_text",
    "built_in_model",
    "is_name",
    "linear_text",
    "linear_weights",
    "model_from_table",
    "model_to_table",
    "parse_basis",
    "parse_expression",
]
