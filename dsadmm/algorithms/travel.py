"""Judges DS-ADMM's penalties by how far the multipliers and the points have travelled.

A penalty that is too small lets the peers disagree, and the multipliers must then travel far. One
that is too large holds the points back. So the ratio of the two distances, both in the penalties'
own metric, says how to change it. PDLP (Applegate and others, 2021) sets its primal weight in the
same way.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dsadmm.algorithms.ds_admm import DSADMM
from dsadmm.linalg.arrays import Array, Indices, Rough, added

_LARGEST_CHANGE = 10.0


@dataclass(frozen=True)
class Travel:
    """The squared distance that each entry has moved, in the metric's coordinates.

    Each peer measures its own, and a network-wide sum adds them up.
    """

    primal: Rough  # of the points u and v
    dual: Rough  # of the multipliers μ1 and μ2

    @classmethod
    def of(cls, agent: DSADMM) -> Travel:
        """Measure how far the agent has moved since the last call of its `mark_origin`."""
        u, v, mu1, mu2 = np.square(agent.way_from(agent.state.origin))
        return cls(primal=u + v, dual=mu1 + mu2)

    def merge(self, other: Travel) -> Travel:
        return added(self, other)

    @property
    def total(self) -> float:
        return float(self.primal.sum() + self.dual.sum())

    def factors(self, groups: Indices, shrinkage: float) -> Array:
        """Return what to multiply each penalty by. Entries of one group get the same factor.

        One entry's travel is noisy, so the share `shrinkage` of the mean travel is added to it.
        """
        if not self.total:
            return np.ones(len(groups))
        primal = _by_group(self.primal, groups)
        dual = _by_group(self.dual, groups)
        with np.errstate(divide="ignore"):
            squares = (dual + shrinkage * dual.mean()) / (primal + shrinkage * primal.mean())
        ratios = np.sqrt(squares)
        # Going half of the way to the ratio, on a logarithmic scale, damps the noise further.
        return np.clip(np.sqrt(ratios), 1 / _LARGEST_CHANGE, _LARGEST_CHANGE)


def _by_group(values: Array, groups: Indices) -> Array:
    """Replace each value by the mean of its group."""
    return np.bincount(groups, values)[groups] / np.bincount(groups)[groups]
