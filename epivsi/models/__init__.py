"""Models, declared once: compartments, flows, transport terms and coefficient bases."""

from epivsi.models._bases import Constant, Expansion, Polynomial, Spline
from epivsi.models._expressions import parse_expression
from epivsi.models._library import SEIRD, SIR, SIRD
from epivsi.models._model import Model
from epivsi.models._terms import Diffusion, Flow, Parameter, WeakTerm

__all__ = [
    "SEIRD",
    "SIR",
    "SIRD",
    "Constant",
    "Diffusion",
    "Expansion",
    "Flow",
    "Model",
    "Parameter",
    "Polynomial",
    "Spline",
    "WeakTerm",
    "parse_expression",
]
