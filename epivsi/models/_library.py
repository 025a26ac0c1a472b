"""The built-in models."""

from epivsi.models._model import Model
from epivsi.models._terms import Diffusion, Flow, Parameter

_COUNTS = {"cases": "I + R + D", "deaths": "D", "recovered": "R"}
_REPRODUCTION = {"r0": "beta/mu", "Rt": "beta*S/((mu + alpha)*N)"}
_OUTCOMES = [Flow("R", "S", "gamma", "R"), Flow("I", "R", "mu", "I"), Flow("I", "D", "alpha", "I")]

SIR = Model(
    ["S", "I", "R"],
    [Flow("S", "I", "beta", "S*I/N"), Flow("R", "S", "gamma", "R"), Flow("I", "R", "mu", "I")],
    transport=[Diffusion(name, f"D_{name}") for name in "SIR"],
    observed={"cases": "I + R", "recovered + deaths": "R"},
    derived={"r0": "beta/mu", "Rt": "beta*S/(mu*N)"},
    name="SIR",
)

SIRD = Model(
    ["S", "I", "R", "D"],
    [Flow("S", "I", "beta", "S*I/N"), *_OUTCOMES],
    transport=[Diffusion(name, f"D_{name}") for name in "SIR"],
    observed=_COUNTS,
    derived=_REPRODUCTION,
    name="SIRD",
)

# Counts cannot tell the latent period from a beta that changes with time, so sigma is fixed.
SEIRD = Model(
    ["S", "E", "I", "R", "D"],
    [Flow("S", "E", "beta", "S*I/N"), Flow("E", "I", "sigma", "E"), *_OUTCOMES],
    transport=[Diffusion(name, f"D_{name}") for name in "SEIR"],
    observed=_COUNTS,
    parameters={"sigma": Parameter(value=0.2, fixed=True)},
    derived=_REPRODUCTION,
    name="SEIRD",
)
