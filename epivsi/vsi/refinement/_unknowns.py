"""The vector x of a fit's unknowns, and its map to the solver's inputs."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from epivsi._types import Array
from epivsi.models import Expansion, Model
from epivsi.vsi.refinement._first_state import FirstState
from epivsi.vsi.regression import Structure, bound_constraints, minimise, split


@dataclass(frozen=True, eq=False)
class Unknowns:
    """x = [the shared coefficients c, then a row z of local unknowns for each region].

    A coefficient is psi(t) . c over the whole domain, by its expansion in `structure`. If it is
    also in `fields`, it is multiplied at each region's anchor by exp(phi(t) . z), with phi from
    there. A row z starts with the first state's unknowns.

    `covariates` is (days, anchors, covariates); its second axis sets the number of anchors.
    """

    model: Model
    structure: Structure
    first_state: FirstState
    covariates: Array
    fields: Structure = field(default_factory=dict)

    @cached_property
    def shared(self) -> int:
        return sum(expansion.size for expansion in self.structure.values())

    @property
    def regions(self) -> int:
        return len(self.first_state.totals)

    @cached_property
    def local(self) -> int:
        return len(self.first_state.seeded) + sum(e.size for e in self.fields.values())

    @property
    def size(self) -> int:
        return self.shared + self.regions * self.local

    @cached_property
    def constraints(self) -> tuple[Array, Array]:
        """rows and limits such that rows c >= limits."""
        return bound_constraints(
            self.structure, {k: self.model.parameter(k) for k in self.structure}
        )

    def parts(self, x: Array) -> tuple[dict[str, Array], Array, dict[str, Array]]:
        """Views of x, or of a block of x's: the coefficients, the first state's z, the fields'."""
        z = x[self.shared :].reshape(self.regions, self.local, *x.shape[1:])
        seeded = len(self.first_state.seeded)
        fields = split(self.fields, z[:, seeded:].swapaxes(0, 1))
        fields = {name: part.swapaxes(0, 1) for name, part in fields.items()}
        return split(self.structure, x[: self.shared]), z[:, :seeded], fields

    def indices(self, *names: str) -> Array:
        """Where in x the shared coefficients of `names` are."""
        places = split(self.structure, np.arange(self.shared))
        return np.concatenate([np.zeros(0, dtype=int), *(places[name] for name in names)])

    def vector(self, curves: Mapping[str, tuple[Expansion, Array]]) -> Array:
        """The x whose coefficients follow `curves`, with zero for the rest."""
        x = np.zeros(self.size)
        for name, c in self.parts(x)[0].items():
            if name in curves:
                expansion, coefficients = curves[name]
                c[:] = self.structure[name].projection(expansion) @ coefficients
        return x

    def adopt(self, other: "Unknowns", x: Array) -> Array:
        """The x here that is nearest to `other`'s x."""
        coefficients, first, fields = other.parts(x)
        mine = self.vector({name: (other.structure[name], c) for name, c in coefficients.items()})
        _, my_first, my_fields = self.parts(mine)
        my_first[:] = first
        for name in my_fields.keys() & fields.keys():
            my_fields[name][:] = fields[name]
        return mine

    def feasible(self, x: Array) -> Array:
        """The nearest x that keeps to the bounds."""
        nearest = minimise(np.eye(self.shared), x[: self.shared], *self.constraints, ridge=0.0)
        return np.concatenate([nearest, x[self.shared :]])

    def first(self, x: Array) -> Array:
        return self.first_state(self.parts(x)[1])

    def inputs(self, x: Array, times: Array) -> Array:
        """The solver's k, (times, anchors, inputs). Past the window, all but t stay as they end."""
        count = len(self.model.coefficients)
        days, anchors, extra = self.covariates.shape
        k = np.empty((len(times), anchors, count + extra + 1))
        for j, name in enumerate(self.model.coefficients):
            k[:, :, j] = self.curve(name, x, times)
        before = np.minimum(times.astype(int), days - 2)
        late = (times - before).clip(max=1.0)[:, None, None]
        k[:, :, count:-1] = (1 - late) * self.covariates[before] + late * self.covariates[
            before + 1
        ]
        k[:, :, -1] = times[:, None]
        return k

    def curve(self, name: str, x: Array, times: Array) -> Array:
        """A coefficient's values, (times, anchors or 1), with a last axis more for a block."""
        if name not in self.structure:
            return np.full((len(times), 1, *x.shape[1:]), self._fixed(name))
        coefficients, _, fields = self.parts(x)
        curve = (self.structure[name].matrix(times) @ coefficients[name])[:, None]
        if name in fields:
            return curve * np.exp(
                np.tensordot(self.fields[name].matrix(times), fields[name], (1, 1))
            )
        return curve

    def pull(self, x: Array, times: Array, by_first: Array, by_k: Array) -> Array:
        """Collective: dJ/dx, given the adjoint's dJ/dfirst and dJ/dk."""
        gradient = np.zeros_like(x)
        by_c, by_z, by_fields = self.parts(gradient)
        by_z[:] = self.first_state.pull(self.parts(x)[1], by_first)
        for name, (psi, factor) in self._slopes(x, times).items():
            by_value = by_k[:, :, self.model.coefficients.index(name)]
            by_c[name][:] = psi.T @ (by_value * factor).sum(axis=1)
            if name in self.fields:
                phi = self.fields[name].matrix(times)
                by_fields[name][:] = (by_value * self.curve(name, x, times)).T @ phi
        return gradient

    def push(self, x: Array, times: Array, dx: Array) -> tuple[Array, "_InputChange"]:
        """The changes of the first state and, step by step, of k, for a block dx."""
        du = self.first_state.push(self.parts(x)[1], self.parts(dx)[1])
        return du, _InputChange(self, x, times, dx)

    def _slopes(self, x: Array, times: Array) -> dict[str, tuple[Array, Array]]:
        """For each free coefficient, psi(t) and the field's factor."""
        factors = {
            name: np.exp(self.fields[name].matrix(times) @ z.T)
            for name, z in self.parts(x)[2].items()
        }
        ones = np.ones((len(times), 1))
        return {k: (e.matrix(times), factors.get(k, ones)) for k, e in self.structure.items()}

    def _fixed(self, name: str) -> float:
        return self.model.parameter(name).value or 0.0


class _InputChange:
    """dk(step), (anchors, coefficients, columns), made on demand: all steps would not fit."""

    def __init__(self, unknowns: Unknowns, x: Array, times: Array, dx: Array) -> None:
        names = unknowns.model.coefficients
        dc, _, dz = unknowns.parts(dx)
        self._shape = unknowns.covariates.shape[1], len(names), dx.shape[1]
        self._shared = [
            (names.index(name), psi @ dc[name], factor)
            for name, (psi, factor) in unknowns._slopes(x, times).items()
            if dc[name].any()
        ]
        self._local = [
            (names.index(name), phi.matrix(times), dz[name], unknowns.curve(name, x, times))
            for name, phi in unknowns.fields.items()
            if dz[name].any()
        ]

    def __call__(self, step: int) -> Array:
        dk = np.zeros(self._shape)
        for j, change, factor in self._shared:
            dk[:, j] = factor[step, :, None] * change[step]
        for j, phi, dz, value in self._local:
            dk[:, j] += value[step, :, None] * (phi[step] @ dz)
        return dk
