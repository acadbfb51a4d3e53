"""Adapt each entry's penalty, so that the multipliers and the points travel about equally far.

A penalty that is too small lets the sites disagree, and the multipliers must then travel far. One
that is too large holds the points back. So the ratio of the two distances, both in the penalties'
own metric, says how to change it. PDLP (Applegate and others, 2021) sets its primal weight so.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dsadmm.linalg.arrays import Array, Indices, added
from dsadmm.solving.agent import PartAgent

# One entry's travel is noisy, so this share of the mean travel of all entries is added to it.
_SHRINKAGE = 0.3
_LARGEST_CHANGE = 10.0
# A change clears the extrapolation's history, which is not worth it for a smaller factor than this.
_SMALLEST_CHANGE = 2.0
# The wait between two adaptations is a few cycles at first, and then a share of the run so far.
# So the penalties change ever more seldom, and DS-ADMM converges from wherever a change leaves it.
_FEWEST_CYCLES = 3
_WAIT = 0.25


@dataclass(frozen=True)
class Travel:
    """A term: the squared distances that each entry has travelled, in the penalties' metric."""

    primal: Array
    dual: Array

    @classmethod
    def of(cls, agent: PartAgent) -> Travel:
        moved = agent.state.position - agent.state.origin
        u, v, mu1, mu2, *_ = agent.penalties * moved**2
        return cls(primal=u + v, dual=mu1 + mu2)

    def merge(self, other: Travel) -> Travel:
        return added(self, other)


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
        primal, dual = _by_group(travel.primal, self.groups), _by_group(travel.dual, self.groups)
        if not (primal.any() or dual.any()):
            return False
        with np.errstate(divide="ignore"):
            squares = (dual + _SHRINKAGE * dual.mean()) / (primal + _SHRINKAGE * primal.mean())
        ratios = np.sqrt(squares)
        # Going half of the way to the ratio, on a logarithmic scale, damps the noise further.
        factors = np.clip(np.sqrt(ratios), 1 / _LARGEST_CHANGE, _LARGEST_CHANGE)
        if max(factors.max(), 1 / factors.min()) < _SMALLEST_CHANGE:
            return False
        self.present = self.present * factors
        return True


def _by_group(values: Array, groups: Indices) -> Array:
    """Replace each value by the mean of its group."""
    return np.bincount(groups, values)[groups] / np.bincount(groups)[groups]
