import re
from xml.etree import ElementTree

import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

from epivsi.models import Flow, Model
from epivsi.report import Page


def spoken(line, **options):
    """The typeset line read back, with its fractions, powers and indices in braces."""
    forms = {"mfrac": "{%s}/{%s}", "msup": "{%s}^{%s}", "msub": "%s_%s", "msqrt": "sqrt{%s}"}

    def read(node):
        parts = tuple(read(child) for child in node)
        if node.tag in forms:
            return forms[node.tag] % parts
        return " " if node.tag == "mspace" else node.text or "".join(parts)

    html = Page("").equations([line], **options).fragment()
    text = "".join(read(ElementTree.fromstring(m)) for m in re.findall("<math.*?</math>", html))
    return text.replace("\N{MINUS SIGN}", "-").replace("\N{MULTIPLICATION SIGN}", "*")


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("dS/dt = - beta I S/N", "{dS}/{dt}=-β {I S}/{N}"),
        ("dI/dt = div(D_I grad I) - mu I", "{dI}/{dt}=∇⋅(D_I ∇ I)-μ I"),
        ("Rt = beta*S/((mu + lambda)*N)", "R_t=β {S}/{(μ+λ) N}"),
        ("f = 0.3 - 4.9e-06 t^2", "f=0.3-4.9*{10}^{-6} {t}^{2}"),
        ("beta, f = network(t, I(t-1)/N)", "β,f=network(t,{I(t-1)}/{N})"),
        ("du/dt = vx (-du/dx)", "{du}/{dt}=vx (-{du}/{dx})"),
    ],
)
def test_notation(line, expected):
    assert spoken(line) == expected


def test_a_pde_has_partial_derivatives():
    assert spoken("dR/dt = mu I", partial=True) == "{∂R}/{∂t}=μ I"


@pytest.mark.parametrize("line", ["Formulas (RMSE 2%):", "x = <b>", "x = ", "x = (a", ""])
def test_what_is_no_equation_stays_text(line):
    html = Page("").equations([line]).fragment()
    assert f'"prose">{line.replace("<b>", "&lt;b&gt;")}</div>' in html


LAWS = st.recursive(
    st.sampled_from(["S", "I", "N", "2", "0.00003"]),
    lambda part: st.one_of(
        st.builds("({} {} {})".format, part, st.sampled_from("+*/"), part),
        st.builds("({})**{}".format, part, st.sampled_from(["2", "(-2)", "0.5", "(3/2)"])),
        st.builds("sqrt({})".format, part),
        st.builds("exp(-I)*{}".format, part),
    ),
    max_leaves=6,
)


@settings(max_examples=100, derandomize=True, deadline=None)
@given(LAWS)
def test_a_typeset_law_has_the_laws_value(law):
    model = Model(["S", "I"], [Flow("S", "I", "k", law)])
    right = spoken(model.equations()[1]).split("=")[1]
    typeset = right.translate(str.maketrans("{} ", "()*"))
    values = {"S": 1.3, "I": 0.7, "N": 2.9, "k": 1.0}
    found, true = (float(sympy.sympify(text, values)) for text in (typeset, law))
    assert found == pytest.approx(true, rel=1e-9)
