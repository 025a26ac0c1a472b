"""Kuwahara and Bauch (2024): does a model trained on the first wave predict a second?"""

import time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from epivsi.errors import InputError
from epivsi.studies._ude_shared import publish
from epivsi.studies.second_waves._data import REGIONS, authors_inputs, pose, public_inputs
from epivsi.studies.second_waves._model import train_by_default
from epivsi.studies.second_waves._paper import Recipe, train_as_published
from epivsi.studies.second_waves._report import findings, page
from epivsi.studies.second_waves._scores import HORIZON, score_members, score_regions

__all__ = ["run"]

_INPUTS = {"authors": authors_inputs, "public": public_inputs}


def run(
    data: Path | str,
    out: Path | str,
    *,
    quick: bool = False,
    members: int | None = None,
    inputs: str = "authors",
    preset: str = "default",
    checkpoint: Path | None = None,
) -> dict[str, Any]:
    """Collective: train `members` (20) in each region, with and without the learning biases.

    `inputs` is "authors" for their weekly series, or "public" to prepare them from reports.
    `preset` "paper" trains with their optimiser, windows and starts, and keeps no checkpoint.
    """
    began = time.perf_counter()
    members = (2 if quick else 20) if members is None else members
    if members < 1 or inputs not in _INPUTS:
        raise InputError(f"Give at least one member, and inputs among {', '.join(_INPUTS)}.")
    if preset not in ("default", "paper"):
        raise InputError(f"There is no preset {preset!r}. Use 'default' or 'paper'.")
    series = _INPUTS[inputs](Path(data))
    problem, onsets = pose(series)
    places = np.repeat(np.arange(len(REGIONS)), members)
    names = np.array(list(REGIONS.values()))[places]
    tables, runs, training = [], {}, {}
    for arm in ("biased", "unbiased"):
        posed, biased = problem.take(places), arm == "biased"
        if preset == "paper":
            recipe = Recipe(effort=0.05 if quick else 1.0)
            ensemble, states, training[arm] = train_as_published(posed, biased, recipe, HORIZON)
        else:
            ensemble = train_by_default(posed, biased, quick=quick, checkpoint=checkpoint)
            states, training[arm] = ensemble.solve(HORIZON).states, ensemble.summary()
        tables.append(score_members(ensemble, states, onsets[places]).assign(arm=arm, region=names))
        runs[arm] = states.reshape(len(REGIONS), members, *states.shape[1:])
    table = pd.concat(tables).set_index(["arm", "region"]).reset_index()
    regions = score_regions(table)
    notice = [
        f"Quick run: {members} members a region, briefly trained. Do not quote these figures."
    ]
    summary = {
        "study": "second-waves",
        "quick": quick,
        "findings": notice * quick + findings(regions),
        "settings": {"members": members, "inputs": inputs, "preset": preset},
        "regions": regions.reset_index().to_dict("records"),
        "training": training,
        "seconds": time.perf_counter() - began,
    }
    report = page(summary, regions, series, onsets, runs)
    return publish(Path(out), summary, {"members": table}, report)
