"""Kuwahara and Bauch (2024): does a model trained on the first wave predict a second?"""

import time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from epivsi.errors import InputError
from epivsi.nn.ude import train
from epivsi.studies._ude_shared import publish
from epivsi.studies.second_waves._data import REGIONS, authors_inputs, pose, public_inputs
from epivsi.studies.second_waves._model import BIASES, STEP, schedule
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
    checkpoint: Path | None = None,
) -> dict[str, Any]:
    """Collective: train `members` (20) in each region, with and without the learning biases.

    `inputs` is "authors" for their weekly series, or "public" to prepare them from reports.
    """
    began = time.perf_counter()
    members = (2 if quick else 20) if members is None else members
    if members < 1 or inputs not in _INPUTS:
        raise InputError(f"Give at least one member, and inputs among {', '.join(_INPUTS)}.")
    series = _INPUTS[inputs](Path(data))
    problem, onsets = pose(series)
    places = np.repeat(np.arange(len(REGIONS)), members)
    names = np.array(list(REGIONS.values()))[places]
    tables, runs, training = [], {}, {}
    for arm, biases in (("biased", BIASES), ("unbiased", None)):
        ensemble = train(
            problem.take(places),
            schedule(0.5 if quick else 1.0),
            step=STEP,
            ridge=1e-5,
            biases=biases,
            restarts=0 if quick else 2,
            acceptable=0.05,
            checkpoint=checkpoint,
            description=f"Training the {arm} model",
        )
        states = ensemble.solve(HORIZON).states
        tables.append(score_members(ensemble, states, onsets[places]).assign(arm=arm, region=names))
        runs[arm] = states.reshape(len(REGIONS), members, *states.shape[1:])
        training[arm] = ensemble.summary()
    table = pd.concat(tables).set_index(["arm", "region"]).reset_index()
    regions = score_regions(table)
    notice = [
        f"Quick run: {members} members a region, briefly trained. Do not quote these figures."
    ]
    summary = {
        "study": "second-waves",
        "quick": quick,
        "findings": notice * quick + findings(regions),
        "settings": {"members": members, "inputs": inputs},
        "regions": regions.reset_index().to_dict("records"),
        "training": training,
        "seconds": time.perf_counter() - began,
    }
    report = page(summary, regions, series, onsets, runs)
    return publish(Path(out), summary, {"members": table}, report)
