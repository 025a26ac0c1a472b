"""Whether the data decide the equations that were chosen."""

from collections.abc import Sequence

import numpy as np

from epivsi.models import linear_text
from epivsi.nn.sindy._data import Trajectory
from epivsi.nn.sindy._derivatives import noise_level
from epivsi.nn.sindy._search import Solution

_STRONG = 10.0  # in the criterion: very strong evidence, at 150 to 1 (Kass and Raftery 1995)
# The next two errors bias the rows, so more trajectories only make a wrong term more significant.
_COARSE = 0.1  # of the derivatives: the discretisation's error
_ROUGH = 0.25  # of a state's SD: its noise, which also enters the library's terms


def doubts(solved: Sequence[Solution], data: Sequence[Trajectory], terms: list[str]) -> list[str]:
    """A sentence for each reason to doubt the states' equations, with its remedy."""
    states, found = list(data[0].x), []
    noise = np.mean([noise_level(own.t, own.x.to_numpy()) ** 2 for own in data], axis=0)
    spread = np.mean([own.x.var() for own in data], axis=0)
    # A constant state has only the noise of rounding.
    roughness = np.sqrt(noise / np.where(spread > 1e-20 * data[0].x.mean() ** 2, spread, np.inf))
    if roughness.max() > _ROUGH:
        found.append(
            f"From sample to sample {states[roughness.argmax()]} scatters by {roughness.max():.0%} "
            "of its spread, through noise or long steps. Sample more often or more exactly."
        )
    elif (error := max(solution.discretisation for solution in solved)) > _COARSE:
        found.append(
            f"The samples are so far apart that the derivatives are about {error:.0%} off. "
            "Sample more often."
        )
    rows = [
        (own, *pair) for own in solved for pair in zip(own.coefficients, own.rival, strict=True)
    ]
    rivals = [
        f"d{state}/dt = {linear_text(rival, terms, 3)}"
        for state, (solution, chosen, rival) in zip(states, rows, strict=True)
        if solution.margin < _STRONG and ((chosen != 0) != (rival != 0)).any()
    ]
    if rivals:
        found.append(
            f"The data do not rule out {' or '.join(rivals)}. Add trajectories from other "
            "starts, or narrow the library."
        )
    return found
