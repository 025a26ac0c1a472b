"""Whether a model's laws can be computed at the sizes of an outbreak."""

import numpy as np

from epivsi.errors import InputError
from epivsi.models import Model
from epivsi.regions import Outbreak

_LARGEST = 1e150  # a fit squares the laws, and floating point ends near 1e308
_TRIED_COEFFICIENTS = (1e-9, 1.0, 1e9)  # for one inside a law, which the fit may still move


def check_laws(model: Model, outbreak: Outbreak) -> None:
    """Refuse a law that overflows as an outbreak grows to this one's size, or has no value."""
    sizes = np.max([values.max(axis=0) for values in outbreak.counts.values()], axis=0)
    region, days = int(np.argmax(sizes)), len(outbreak.dates)
    # A tenth of all who are ever counted is a modest guess at a compartment's peak.
    persons = np.geomspace(1.0, max(sizes[region] / 10, 1.0), days)
    values = dict.fromkeys(model.compartments, persons)
    values[model.compartments[0]] = np.full(days, float(outbreak.population[region]))
    for name in model.covariates:
        values[name] = outbreak.covariates.get(name, np.ones((days, len(sizes))))[:, region]
    values["t"] = np.arange(1.0, days + 1)
    for flow, law in zip(model.flows, model.laws, strict=True):
        tries = [dict.fromkeys(model.coefficients, np.float64(k)) for k in _TRIED_COEFFICIENTS]
        with np.errstate(all="ignore"):
            found = [np.abs(model.evaluate(law, values | own)) for own in tries]
        if all(np.any(own > _LARGEST) or np.all(np.isnan(own)) for own in found):
            raise InputError(
                f"The law {flow.law!r} overflows, or has no real value, at the size of these "
                f"counts ({persons[-1]:,.0f} persons in a compartment, over {days} days). Write "
                "it in shares of the population, such as I/N, and with smaller numbers."
            )
