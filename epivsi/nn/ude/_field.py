"""The right-hand side f of a UDE, and its derivative along the sensitivities du/dtheta."""

from typing import Any

import numpy as np
import sympy

from epivsi._types import Array
from epivsi.nn._tensorflow import tf
from epivsi.nn.ude._equations import UDE, Block
from epivsi.nn.ude._layers import Tensor, forward, linearise, unpack

# A value, members by 1, and after it, if it is carried and not zero, d(value)/dtheta.
type Jet = list[Tensor]


def combine(weights: Any, jets: list[Jet]) -> Jet:
    """The sum of weights * jets."""
    pairs = [(float(w), jet) for w, jet in zip(weights, jets, strict=True) if w]
    pairs = pairs or [(0.0, jets[0])]
    orders = range(max(len(jet) for _, jet in pairs))
    return [sum(w * jet[k] for w, jet in pairs if k < len(jet)) for k in orders]


class Field:
    """f for one batch of members, inside a traced function."""

    def __init__(
        self, ude: UDE, theta: Tensor, centre: Tensor, spread: Tensor, sensitive: bool
    ) -> None:
        self._ude, self._theta, self._sensitive = ude, theta, sensitive
        self._centre, self._gain = centre, 1.0 / spread
        self._layers = [unpack(block, theta) for block in ude.blocks]
        self._zero = tf.zeros([theta.shape[0], 1], tf.float64)
        names = [name for name in ude.coefficients if name not in ude.learned]
        self._constants = {name: self._constant(name) for name in names}

    def start(self, start: Tensor) -> list[Jet]:
        """u(0), with the inferred factors applied."""
        compartments = self._ude.model.compartments
        state = [self._dense([value]) for value in tf.split(start, len(compartments), -1)]
        for name, index in self._ude.starts.items():
            place = compartments.index(name)
            value = state[place][0] * tf.exp(self._theta[:, index, None])
            moved = [value, value * self._unit(index)] if self._sensitive else [value]
            state[0] = combine([1, 1, -1], [state[0], state[place], moved])
            state[place] = moved
        return state

    def name(self, state: list[Jet]) -> dict[str, Jet]:
        model = self._ude.model
        named = dict(zip(model.compartments, state, strict=True))
        return named | {"N": combine(model.population_weights, state)}

    def coefficients(
        self, variables: dict[str, Jet], known: Tensor, factors: Tensor | None
    ) -> tuple[dict[str, Jet], Tensor]:
        """Every coefficient, times its column of `factors`; and the networks' unscaled inputs."""
        ude = self._ude
        coupled = {
            index: self._evaluate(expression, variables)
            for index, expression in enumerate(ude.inputs)
            if ude.coupled[index]
        }
        columns = np.eye(len(ude.inputs))
        inputs = known + sum(jet[0] * columns[index] for index, jet in coupled.items())
        x = (inputs - self._centre) * self._gain
        values = dict(self._constants)
        for block, layers in zip(ude.blocks, self._layers, strict=True):
            jets = self._network(block, layers, x[:, block.inputs], coupled)
            values |= dict(zip(block.outputs, jets, strict=True))
        if factors is not None:
            for index, name in enumerate(ude.coefficients):
                values[name] = [part * factors[:, index, None] for part in values[name]]
        return values, inputs

    def slopes(self, variables: dict[str, Jet]) -> list[Jet]:
        """du/dt, given the states, drivers and coefficients."""
        model = self._ude.model
        fluxes = [
            self._evaluate(sympy.Symbol(flow.rate) * law, variables)
            for flow, law in zip(model.flows, model.laws, strict=True)
        ]
        return [self._dense(combine(row, fluxes)) for row in model.stoichiometry]

    def _network(self, block: Block, layers: Any, x: Tensor, coupled: dict[int, Jet]) -> list[Jet]:
        if not self._sensitive:
            return [[y] for y in forward(block, layers, x)]
        jets = []
        for y, by_input, tangent in linearise(block, layers, x, self._ude.size):
            by_input *= self._gain[:, block.inputs]
            for place, index in enumerate(range(block.inputs.start, block.inputs.stop)):
                if index in coupled:
                    tangent += by_input[:, place, None] * coupled[index][1]
            jets.append([y, tangent])
        return jets

    def _evaluate(self, expression: sympy.Expr, variables: dict[str, Jet]) -> Jet:
        """The chain rule, with the partial derivatives taken symbolically."""
        evaluate = self._ude.model.evaluate
        values = {name: jet[0] for name, jet in variables.items()}
        terms = [
            evaluate(expression.diff(symbol), values, tf.math) * variables[symbol.name][1]
            for symbol in sorted(expression.free_symbols, key=str)
            if len(variables[symbol.name]) > 1
        ]
        value = self._zero + evaluate(expression, values, tf.math)
        return [value, sum(terms)] if terms else [value]

    def _constant(self, name: str) -> Jet:
        if name not in self._ude.constants:
            return [self._zero + self._ude.model.parameter(name).value]
        index = self._ude.constants[name]
        z = self._theta[:, index, None]
        value = self._ude.bounds(name).squash(z, tf.math)
        if not self._sensitive:
            return [value]
        return [value, tf.gradients(value, z)[0] * self._unit(index)]

    def _unit(self, index: int) -> Array:
        return np.eye(1, self._ude.size, index)

    def _dense(self, jet: Jet) -> Jet:
        """A loop's variables must keep their shapes, so their zeros are written out."""
        return [*jet, tf.zeros_like(self._theta)][:2] if self._sensitive else jet
