"""Train a network for the total and for each region, and invert the SIRD equations."""

from dataclasses import dataclass

import numpy as np

from epivsi._parallel import map_ranks, world
from epivsi._progress import progress
from epivsi._types import Array
from epivsi.errors import InputError
from epivsi.models import SIRD
from epivsi.nn._tables import LEVEL, fitted_table, region_summaries
from epivsi.nn.inversion._series import Series
from epivsi.nn.inversion._simulator import NetworkSimulator, bands
from epivsi.regions import Outbreak
from epivsi.results import Fit

_ACTIVE = ["beta", "mu", "alpha"]
_RATES = (*_ACTIVE, "gamma", *SIRD.derived)
_RATE_OF = {"recovered": "mu", "deaths": "alpha"}
_FEWEST_DAYS = 15
_FEW_INFECTED = 10


@dataclass(frozen=True)
class _Part:
    """One region's weights, and the bands of its compartments and rates."""

    weights: dict[str, Array]
    compartments: Array
    rates: Array
    converged: bool
    negative: float


def fit_network(
    outbreak: Outbreak,
    *,
    bayesian: bool = False,
    preset: str = "default",
    epochs: int | None = None,
    seed: int = 0,
) -> Fit:
    """Collective: time-varying SIRD rates from a network for the total and for each region.

    The network learns to step the counts from day to day. Its derivative in the step's length
    gives the daily new cases, recoveries and deaths, and with gamma = 0 those give the rates.

    Args:
        outbreak: The counts.
        bayesian: Use Flipout layers, whose Monte Carlo draws give 90% intervals.
        preset: "default", or "paper" for the inputs, loss and schedule of Wang et al.
        epochs: 200 by default and 10,000 in the paper's preset. The schedule stretches to fit.
        seed: The same seed gives the same result on any number of ranks.
    """
    _check(outbreak, preset, epochs, seed)
    from epivsi.nn.inversion._designs import DESIGNS
    from epivsi.nn.inversion._paths import paths
    from epivsi.nn.inversion._training import STAGES, trainer_for

    design = DESIGNS[preset]
    epochs = epochs or design.epochs
    series = {"all": Series.of(outbreak)}
    if len(outbreak.regions) > 1:
        series |= {region: Series.of(outbreak.select([region])) for region in outbreak.regions}
    regions, trainer = list(series), trainer_for(design, len(outbreak.dates), bayesian, epochs)
    with progress("Training networks", STAGES * -(-len(regions) // world().size)) as advance:

        def fit_region(region: str) -> _Part:
            own, name = series[region], outbreak.names.get(region, region)
            weights = trainer.train(own, seed, lambda: advance(name))
            return _inverted(own, weights, *paths(design, own, weights, seed))

        parts = map_ranks(fit_region, regions)
    weights = [part.weights for part in parts]
    simulator = NetworkSimulator(
        outbreak.dates[0], regions, list(series.values()), weights, preset, seed
    )
    rates = simulator.table("rate", _RATES, [part.rates for part in parts])
    fitted = fitted_table(
        simulator.table("compartment", SIRD.compartments, [part.compartments for part in parts]),
        np.stack([own.compartments(own.states) for own in series.values()], axis=1),
    )
    summary = {
        "method": "bnn" if bayesian else "dnn",
        "model": SIRD.name,
        "equations": SIRD.equations(_ACTIVE),
        "active_rates": _ACTIVE,
        "assumed_rates": [_RATE_OF[count] for count in outbreak.unreported],
        "derived": dict(SIRD.derived),
        "interval_level": LEVEL,
        "converged": parts[0].converged,
        "caveats": _caveats(parts[0], series, outbreak.names, bayesian),
        "training": {"preset": preset, "epochs": epochs, "seed": seed},
        "regions": region_summaries(fitted, _ACTIVE, [part.converged for part in parts]),
    }
    return Fit(rates, fitted, summary, simulator)


def _check(outbreak: Outbreak, preset: str, epochs: int | None, seed: int) -> None:
    if preset not in ("default", "paper"):
        raise InputError(f"There is no preset {preset!r}. Use 'default' or 'paper'.")
    if epochs is not None and epochs < 1:
        raise InputError(f"Training needs at least one epoch, not {epochs}.")
    if seed < 0:
        raise InputError(f"The seed must be 0 or more, not {seed}.")
    if len(outbreak.dates) < _FEWEST_DAYS:
        raise InputError(
            f"The window has {len(outbreak.dates)} days, and a network needs {_FEWEST_DAYS}. "
            "Widen --start and --end."
        )


def _inverted(series: Series, weights: dict[str, Array], states: Array, flows: Array) -> _Part:
    compartments, raw = series.compartments(states), series.rates(states, flows)
    rates = dict(zip(_ACTIVE, np.moveaxis(raw.clip(0.0), -1, 0), strict=True))
    rates["gamma"] = np.zeros_like(rates["beta"])
    # The floor keeps r0 = beta/mu finite while nobody recovers.
    values = {**rates, "mu": rates["mu"].clip(1e-6), "S": compartments[..., 0]}
    for name, text in SIRD.derived.items():
        rates[name] = SIRD.evaluate(SIRD.parse(text), {**values, "N": series.population})
    return _Part(
        weights,
        bands(compartments),
        bands(np.stack([rates[name] for name in _RATES], axis=-1)),
        series.follows(np.median(flows, axis=0)),
        float((np.median(raw, axis=0) < 0).any(axis=1).mean()),
    )


def _caveats(
    total: _Part, series: dict[str, Series], names: dict[str, str], bayesian: bool
) -> list[str]:
    lines = [
        "gamma = 0 is assumed: three series cannot give four rates on each day.",
        "A network follows the counts closely, so a small error is no evidence for the model.",
    ]
    if not bayesian:
        lines.append("A deterministic network has no intervals. The Bayesian one (bnn) has.")
    if total.negative:
        lines.append(f"A rate came out negative on {total.negative:.0%} of days; it is given as 0.")
    few = [r for r, own in series.items() if np.median(own.states[:, 0]) < _FEW_INFECTED]
    if few:
        lines.append(
            f"On most days fewer than {_FEW_INFECTED} people are infected, so the rates mean "
            f"little, in: {', '.join(names.get(region, region) for region in few)}."
        )
    return lines
