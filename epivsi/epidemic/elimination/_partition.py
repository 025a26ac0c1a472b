"""The regions dealt out to the ranks, each of which does the algebra of its own."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from epivsi._parallel import Serial
from epivsi._types import Array
from epivsi.solver import summed

# Fewer regions take seconds. Each rank then does them all, and gets one rank's result to the bit.
_FEWEST_DEALT = 200


@dataclass(frozen=True)
class Partition:
    """Every method is collective."""

    regions: int
    comm: Any = field(default_factory=Serial)

    @classmethod
    def over(cls, regions: int, comm: Any) -> "Partition":
        return cls(regions, comm) if regions >= max(_FEWEST_DEALT, comm.size) else cls(regions)

    @property
    def mine(self) -> slice:
        start, stop = (self.regions * (self.comm.rank + i) // self.comm.size for i in (0, 1))
        return slice(start, stop)

    def summed(self, array: Array) -> Array:
        return summed(self.comm, array)

    def gathered(self, part: Array) -> Array:
        """The ranks' parts, joined along their first axis."""
        if self.comm.size == 1:
            return part
        whole = np.zeros((self.regions, *part.shape[1:]))
        whole[self.mine] = part
        return self.summed(whole)
