"""Rojas-Campos, Stelz and Nieters (2023): a network learns the infections that a region imports."""

import time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from epivsi.nn.ude import distil, train
from epivsi.studies._ude_shared import publish
from epivsi.studies.regional_ude._generator import DAYS, REGIONS, SCENARIOS, Geography
from epivsi.studies.regional_ude._models import (
    INFECTED_NEIGHBOURS,
    INTERVAL,
    MODELS,
    STAGES,
    pose,
)
from epivsi.studies.regional_ude._report import findings, page
from epivsi.studies.regional_ude._scores import ERRORS, errors, neighbour_weights

__all__ = ["run"]


def run(
    data: Path, out: Path, *, quick: bool = False, seed: int = 0, checkpoint: Path | None = None
) -> dict[str, Any]:
    """Collective: fit each model to each region of 20 outbreaks in both scenarios.

    The outbreaks are simulated from `seed`, so nothing is read from `data`.
    """
    began = time.perf_counter()
    count, generator = 2 if quick else 20, np.random.default_rng(seed)
    geography = Geography.draw(generator)
    shares = np.repeat(list(SCENARIOS.values()), count)
    outbreaks = np.array([geography.outbreak(share, generator) for share in shares])
    fits = {
        name: train(
            pose(ude, outbreaks),
            STAGES,
            step=INTERVAL,
            ridge=1e-9,
            checkpoint=checkpoint,
            description=f"Training {name}",
        )
        for name, ude in MODELS.items()
    }
    formulas = distil(
        fits["SIR+UDE"], {"imported": INFECTED_NEIGHBOURS}, tolerance=1e-3, iterations=20
    )
    fits["SIR+SINDy"] = formulas.ensemble
    persons = outbreaks.reshape(-1, DAYS + 1, 3)
    labels = pd.MultiIndex.from_product(
        [SCENARIOS, range(1, count + 1), range(1, REGIONS + 1)],
        names=["scenario", "outbreak", "region"],
    )
    tables, curves = {}, {"simulated": persons}
    for name, ensemble in fits.items():
        predicted = ensemble.solve(DAYS).states
        tables[name] = errors(predicted, persons).set_axis(labels)
        curves[name] = predicted * persons.sum(-1, keepdims=True)
    table = pd.concat(tables, names=["model"]).reset_index()
    medians = table.groupby(["scenario", "model"], sort=False)[ERRORS].median().loc[list(SCENARIOS)]
    weights = neighbour_weights(geography, fits["SIR+UDE"], formulas)
    notice = [f"Quick run: {count} outbreaks a scenario, not 20. Do not quote these figures."]
    summary = {
        "study": "regional-ude",
        "quick": quick,
        "simulated": True,
        "findings": notice * quick + findings(medians, weights),
        "settings": {"outbreaks": count, "seed": seed},
        "medians": medians.reset_index().to_dict("records"),
        "ambiguous_formulas": int(formulas.ambiguous.sum()),
        "example_formula": formulas.equations()[0],
        "training": {name: ensemble.summary() for name, ensemble in fits.items()},
        "seconds": time.perf_counter() - began,
    }
    report = page(summary, table, medians, weights, geography, curves)
    return publish(out, summary, {"errors": table, "neighbour_weights": weights}, report)
