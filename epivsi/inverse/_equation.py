"""The user's equation: the form, its conditions, and the terms that may be absent."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

import ufl
from dolfinx import fem

from epivsi.errors import InputError
from epivsi.inverse._layout import Layout
from epivsi.inverse._unknowns import Curve, Field, Scalar
from epivsi.solver.forms import Dirichlet, FormModel, as_expression, symbols_in


class Equation:
    """Each candidate is multiplied by a switch, so that one compiled form serves every subset."""

    def __init__(
        self, form: Any, u: Any, bcs: Any, initial: Any, candidates: Mapping[str, Any] | None
    ) -> None:
        if not isinstance(u, fem.Function) or isinstance(u, Field):
            raise InputError(
                "The state must be the whole fem.Function that the form is written with. For an "
                "unknown first state, give initial= an expression of unknowns."
            )
        if candidates is not None and not isinstance(candidates, Mapping):
            raise InputError('Give the candidates names, as in candidates={"drift": form}.')
        self.u, self.candidates = u, {str(name): term for name, term in (candidates or {}).items()}
        for name, each in [
            ("The residual", form),
            *((f"The candidate {n!r}", f) for n, f in self.candidates.items()),
        ]:
            if not isinstance(each, ufl.Form) or each.empty():
                raise InputError(
                    f"{name} is no form with terms, but a {type(each).__name__}. Move all terms to "
                    "one side, leave out '== 0', and multiply each by a measure such as ufl.dx."
                )
        self.bcs = list(bcs) if isinstance(bcs, Iterable) else [] if bcs is None else [bcs]
        self.initial = None if initial is None else as_expression(initial)
        self._switches = {
            name: fem.Constant(u.function_space.mesh, 1.0) for name in self.candidates
        }
        self._form = sum((self._switches[name] * f for name, f in self.candidates.items()), form)
        self._certain = [
            form,
            *(as_expression(b.expression) for b in self.bcs if isinstance(b, Dirichlet)),
        ]
        self._certain += [] if initial is None else [self.initial]

    def symbols(self, terms: Collection[str] | None = None, more: Sequence[Any] = ()) -> list[Any]:
        """With only these of the candidate `terms`, and with those of `more` expressions."""
        chosen = [f for name, f in self.candidates.items() if terms is None or name in terms]
        return symbols_in(*self._certain, *chosen, *more)

    def model(self, layout: Layout, more: Sequence[Any] = ()) -> FormModel:
        """Collective."""
        symbols = self.symbols(None, more)
        return FormModel(self._form, self.u, layout.controls, self.bcs, self.initial, symbols)

    def keep(self, terms: Collection[str]) -> None:
        for name, switch in self._switches.items():
            switch.value = float(name in terms)


def unknowns_among(symbols: Iterable[Any]) -> list[Any]:
    return [symbol for symbol in symbols if isinstance(symbol, Scalar | Curve | Field)]
