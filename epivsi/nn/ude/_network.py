"""The declaration of a network. It needs no TensorFlow."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass
from numbers import Integral, Real

from epivsi.errors import InputError

ACTIVATIONS = ("tanh", "gelu", "mish")


@dataclass(frozen=True)
class Network:
    """A multilayer perceptron that stands for a rate, or for any other parameter of a model.

    Args:
        inputs: Expressions in the compartments, `N`, the day `t` and the covariates, such as
            "I/N". "I(t-14)" is I as it was 14 days before.
        layers: The widths of the hidden layers. With none, the network is a linear formula.
        activation: "tanh", "gelu" or "mish".
        lower: The least value of the output; may be -inf.
        upper: Its greatest value; may be inf.
        scale: The output's typical size, where a bound is infinite.
        compress: Take asinh of the scaled inputs, which tames values far outside the data's.
    """

    inputs: Sequence[str] = ("t",)
    layers: Sequence[int] = (8,)
    _: KW_ONLY
    activation: str = "tanh"
    lower: float = 0.0
    upper: float = math.inf
    scale: float = 1.0
    compress: bool = False

    def __post_init__(self) -> None:
        inputs = (self.inputs,) if isinstance(self.inputs, str) else tuple(self.inputs)
        layers = tuple(self.layers) if isinstance(self.layers, Iterable) else (self.layers,)
        if not inputs or not all(isinstance(text, str) for text in inputs):
            raise InputError(f"A network's inputs are a list like ['t', 'I/N'], not {inputs}.")
        if not all(isinstance(width, Integral) and int(width) > 0 for width in layers):
            raise InputError(f"A network's layers are a list of widths like [8, 8], not {layers}.")
        if self.activation not in ACTIVATIONS:
            raise InputError(
                f"There is no activation {self.activation!r}. Use {', '.join(ACTIVATIONS)}."
            )
        if not all(isinstance(number, Real) for number in (self.lower, self.upper, self.scale)):
            raise InputError("A network's lower, upper and scale are numbers; inf is allowed.")
        if not self.lower < self.upper:
            raise InputError(f"A network's lower bound {self.lower} must be below {self.upper}.")
        if not 0 < self.scale < math.inf:
            raise InputError(f"A network's scale must be positive, not {self.scale}.")
        # Plain types, which compare equal and go into JSON.
        object.__setattr__(self, "inputs", inputs)
        object.__setattr__(self, "layers", tuple(map(int, layers)))
        for name in ("lower", "upper", "scale"):
            object.__setattr__(self, name, float(getattr(self, name)))
