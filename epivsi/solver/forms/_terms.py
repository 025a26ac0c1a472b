"""A residual taken apart into its terms, each checked, so that an error can name one."""

from collections.abc import Iterator
from textwrap import shorten
from typing import Any

import ufl
from dolfinx import fem
from ufl import classes
from ufl.algorithms import estimate_total_polynomial_degree, expand_derivatives, extract_arguments
from ufl.algorithms.check_arities import ArityMismatch, check_integrand_arity

from epivsi.errors import InputError
from epivsi.meshes import compile_form
from epivsi.solver.forms._symbols import Rate, symbols_in

_MEASURES = {"cell": "dx", "exterior_facet": "ds", "interior_facet": "dS"}


def terms_of(form: Any, u: Any, rate: Any) -> list[Any]:
    """One form for each summand, with the function `rate` for dt(u).

    Each has its quadrature written down. UFL would otherwise choose another for a derivative,
    which would then not be the discrete residual's.
    """
    if not isinstance(form, ufl.Form) or form.empty():
        raise InputError(
            f"The residual is a {type(form).__name__}, not a form. Move all terms to one side, "
            "leave out '== 0', and multiply each by a measure such as ufl.dx."
        )
    mesh, terms = u.function_space.mesh, []
    for integral in form.integrals():
        parts = [integral.reconstruct(integrand=each) for each in _summands(integral.integrand())]
        for part in parts:
            _check(part, u)
        degree = estimate_total_polynomial_degree(expand_derivatives(integral.integrand()))
        if not mesh.ufl_domain().is_piecewise_linear_simplex_domain():
            degree += mesh.geometry.cmaps[0].degree  # for the Jacobian's determinant
        metadata = {"quadrature_degree": degree} | integral.metadata()
        terms += [ufl.Form([part.reconstruct(metadata=metadata)]) for part in parts]
    rates = [symbol for symbol in symbols_in(form) if isinstance(symbol, Rate)]
    values = {each: rate if each.of is u else ufl.zero(each.ufl_shape) for each in rates}
    terms = [ufl.replace(term, values) for term in terms] if values else terms
    return [term for term in terms if not term.empty()]


def compiled(forms: list[Any], mesh: Any) -> Any:
    """Collective: their sum, or None if that is nothing."""
    if not (forms := [form for form in forms if not form.empty()]):
        return None
    try:
        return compile_form(sum(forms[1:], forms[0]), mesh.comm)
    except (ValueError, RuntimeError, NotImplementedError, AssertionError) as error:
        if len(forms) == 1:
            raise InputError(
                f"{named(forms[0].integrals()[0])} cannot be compiled: {str(error).rstrip('. ')}. "
                "Check that DOLFINx assembles it alone. Under dS, restrict each function with "
                "('+'), avg or jump."
            ) from None
        for form in forms:
            compiled([form], mesh)
        raise


def named(integral: Any) -> str:
    measure = _MEASURES.get(integral.integral_type(), integral.integral_type())
    return f"The term `{shorten(str(integral.integrand()), 200)}` * {measure}"


def _summands(integrand: Any) -> Iterator[Any]:
    if isinstance(integrand, classes.Sum):
        for operand in integrand.ufl_operands:
            yield from _summands(operand)
    else:
        yield integrand


def _check(term: Any, u: Any) -> None:
    arguments, space = extract_arguments(term.integrand()), u.function_space
    if any(argument.number() for argument in arguments):
        problem = (
            "holds a TrialFunction. Write it with the state, the Function that `infer` is given"
        )
    elif not arguments:
        problem = "has no test function. Multiply it by one"
    elif arguments[0].ufl_function_space() != space:
        problem = "has a test function of another space. Use ufl.TestFunction(u.function_space)"
    elif term.ufl_domain() is not space.mesh.ufl_domain():
        problem = "is on another mesh than the state. Use the state's mesh"
    elif term.subdomain_id() not in ("everywhere", "otherwise") and term.subdomain_data() is None:
        problem = "is over a tag, but its measure has no tags. Give ufl.Measure a subdomain_data"
    else:
        problem = _of_symbols(term, space.mesh) or _of_arity(term, arguments)
    if problem:
        raise InputError(f"{named(term)} {problem}.")


def _of_symbols(term: Any, mesh: Any) -> str:
    for symbol in symbols_in(term):
        if not isinstance(symbol, fem.Function | fem.Constant | Rate):
            return f"holds {symbol}, which has no values. Use DOLFINx's Function or Constant"
        if isinstance(symbol, fem.Function) and symbol.function_space.mesh is not mesh:
            return f"holds {symbol}, which is on another mesh. Interpolate it onto the state's"
    return ""


def _of_arity(term: Any, arguments: Any) -> str:
    try:
        check_integrand_arity(expand_derivatives(term.integrand()), arguments)
    except ArityMismatch:
        return "is not linear in the test function. Multiply each of its parts by it just once"
    return ""
