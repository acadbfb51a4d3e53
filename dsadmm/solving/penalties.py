"""The root's record of each entry's penalty, which it adapts to the entries' travel."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dsadmm.algorithms.travel import Travel
from dsadmm.linalg.arrays import Array, Indices

_SHRINKAGE = 0.3  # see `Travel.factors`
# A change clears the extrapolation's history, which is not worth it for a smaller factor than this.
_SMALLEST_CHANGE = 2.0
# The wait between two adaptations is a few cycles at first, and then a share of the run so far.
# So the penalties change ever more seldom, and DS-ADMM converges from wherever a change leaves it.
_FEWEST_CYCLES = 3
_WAIT = 0.25


@dataclass
class Penalties:
    """The root's record of the penalties."""

    present: Array
    guessed: Array  # the sites' first guesses, from their problems' numbers
    groups: Indices  # entries with the same number change as one
    next_cycle: int = _FEWEST_CYCLES  # the first cycle at which they may be adapted again

    @property
    def gentlest(self) -> Array:
        """For each entry, the smaller of its present and its guessed penalty."""
        return np.minimum(self.present, self.guessed)

    @property
    def growth(self) -> float:
        """The largest factor by which any penalty exceeds its guess."""
        return float(np.max(self.present / self.guessed))

    def adapt(self, travel: Travel, cycle: int) -> bool:
        """Change the penalties if the travel calls for it, and return whether it did."""
        self.next_cycle = cycle + max(_FEWEST_CYCLES, int(_WAIT * cycle))
        factors = travel.factors(self.groups, _SHRINKAGE)
        if max(factors.max(), 1 / factors.min()) < _SMALLEST_CHANGE:
            return False
        self.present = self.present * factors
        return True
