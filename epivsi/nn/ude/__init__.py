"""Universal differential equations: declared models in which networks stand for some rates.

`fit_ude` fits an outbreak's counts. Beneath it, `train` fits any `Problem` posed on a `UDE`.
"""

from epivsi.nn.ude._biases import Biases
from epivsi.nn.ude._ensemble import Ensemble
from epivsi.nn.ude._equations import UDE
from epivsi.nn.ude._network import Network
from epivsi.nn.ude._problem import Problem, range_weights
from epivsi.nn.ude._stages import Adam, GaussNewton
from epivsi.nn.ude._training import train

__all__ = [
    "UDE",
    "Adam",
    "Biases",
    "Ensemble",
    "GaussNewton",
    "Network",
    "Problem",
    "range_weights",
    "train",
]
