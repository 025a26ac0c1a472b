"""A block of daily changes, delayed and added up over the reporting periods, in one pass."""

import numpy as np
from scipy import sparse

from epivsi._types import Array
from epivsi.solver._jit import kernel
from epivsi.solver._lanes import Variable, loop
from epivsi.solver._memory import Doubles, Indices, spans


def sum_over_periods(
    delay: sparse.csr_array,
    ends: Array,
    lengths: Array,
    x: Array,
    weights: Array,
    rows: slice,
    out: Array,
) -> None:
    """out[r, rows] = weights[r, rows] * the sums of `delay` @ x[:, r] over region r's periods.

    x is (days, regions, columns). The periods have `ends` and `lengths`, (periods, regions).
    """
    places = np.arange(rows.start, rows.stop, dtype=np.uint32)
    indices = (a.astype(np.uint32) for a in (delay.indptr, delay.indices, ends, lengths))
    _sum_over_periods()(*indices, places, delay.data, x, weights, out)


@kernel
def _sum_over_periods(
    starts: Indices,
    days: Indices,
    ends: Indices,
    lengths: Indices,
    places: Indices,
    delay: Doubles,
    x: Doubles,
    weights: Doubles,
    out: Doubles,
) -> None:
    for r in loop(0, x.size(1)):
        for period in loop(0, ends.size()):
            stop, row = ends[period] + 1, places[period]
            entries = starts[stop - lengths[period, r]], starts[stop]
            for columns in spans(x.size(2)):
                total = Variable(columns.width)
                for entry in loop(*entries):
                    total += delay[entry] * x[days[entry], r, columns]
                out[r, row, columns] = weights[r, row] * total
