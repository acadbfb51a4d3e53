"""Who is at risk at each event time, in the order and the groups that the Cox loss sums over."""

from __future__ import annotations

import numpy as np

from dsadmm.linalg.arrays import Array, Indices

_NEAR = 64  # Efron's terms are pooled in runs no longer than their distance from the last over this
_ROUNDING = 2.0**-26  # times that differ by this part or less are tied, as in R's survival package


class RiskSets:
    """A group is one event time of one stratum, with the rows that leave before the next.

    Groups go from the latest time to the earliest, so a group's risk set is itself and those before
    it in its stratum. `rows` are the shard's that are in some group, in that order.
    """

    def __init__(self, times: Array, events: Array, strata: Array, weights: Array) -> None:
        times = _tied_but_for_rounding(times)
        order = np.lexsort((-events, times, strata))
        order = order[weights[order] > 0]
        stratum, time, event = strata[order], times[order], events[order] > 0
        opens = event & (_changes(stratum) | _changes(time))
        group = np.cumsum(opens) - 1
        at_risk = np.append(stratum[opens], np.nan)[group] == stratum
        self.count = int(opens.sum())
        self.rows: Indices = order[at_risk][::-1]
        self.group: Indices = (self.count - 1 - group[at_risk])[::-1]
        self.event = event[at_risk][::-1]
        self.first = _changes(stratum[opens][::-1])  # of its stratum, for each group
        self.stratum = np.cumsum(self.first) - 1
        self.starts = np.flatnonzero(_changes(self.group))
        self.weights = weights[self.rows]
        self.deaths = np.bincount(self.group, self.weights * self.event, self.count).astype(float)

    def running_maximum(self, values: Array) -> Array:
        """The largest of the rows' values in each group's risk set."""
        if not self.count:
            return values
        levels, ranks = np.unique(np.maximum.reduceat(values, self.starts), return_inverse=True)
        lift = self.stratum * len(levels)
        return levels[np.maximum.accumulate(ranks + lift) - lift]

    def efron_terms(self, are_copies: bool) -> tuple[Indices, Array, Array]:
        """Each term's group, the part of that group's deaths still at risk, and its multiplicity.

        If the weights count copies of a row, deaths of weight d are d terms, the last a fraction.
        Otherwise there is a term for each row that dies, with those rows' mean weight, as in R.
        Far from the last term, where neighbours hardly differ, a run of terms is summed by Gauss's
        two-point rule, to about ten digits.
        """
        tied = self.deaths if are_copies else np.bincount(self.group, self.event, self.count)
        whole = np.ceil(tied)
        pieces, left, done = [], np.arange(self.count), 0.0
        while len(left):
            run = np.minimum(max(1.0, done // _NEAR), whole[left] - done)
            middle = tied[left] - whole[left] + done + (run + 1) / 2
            if done < _NEAR:
                pieces.append((left, middle, np.minimum(middle, 1.0)))
            else:
                reach = np.sqrt((run**2 - 1) / 12)
                pieces += [(left, middle + side * reach, run / 2) for side in (-1, 1)]
            done += max(1.0, done // _NEAR)
            left = left[whole[left] > done]
        if not pieces:
            return left, self.deaths, self.deaths
        group, alive, times = map(np.concatenate, zip(*pieces, strict=True))
        return group, alive / tied[group], times * (self.deaths / tied)[group]

    def concordance(self, scores: Array) -> Array:
        """Harrell's: the weight of the pairs that the scores put in order, and of all pairs."""
        stratum, weights = self.stratum[self.group], self.weights
        place = 2 * self.group + self.event  # a death is compared with every lower place
        deaths = weights * self.event
        below = np.append(0.0, np.cumsum(np.bincount(place, weights, 2 * self.count)))
        pairs = deaths @ (below[place] - below[2 * np.flatnonzero(self.first)[stratum]])
        # Earlier strata rank higher, so that no pair across strata counts.
        ranks = np.unique(scores, return_inverse=True)[1] + (len(scores) - stratum) * len(scores)
        ranks, ordered = np.unique(ranks, return_inverse=True)[1], 0.0
        for bit in range((2 * self.count).bit_length()):
            upper, block = (place >> bit) & 1 == 1, (place >> bit + 1) * len(scores)
            keys = block + ranks
            order = np.argsort(keys[~upper])
            lower, sums = keys[~upper][order], np.append(0.0, np.cumsum(weights[~upper][order]))
            ends = (sums[np.searchsorted(lower, keys[upper], side)] for side in ("left", "right"))
            ordered += deaths[upper] @ (sum(ends) / 2 - sums[np.searchsorted(lower, block[upper])])
        return np.array([ordered, pairs])


def _tied_but_for_rounding(times: Array) -> Array:
    """Return the times, with each run of nearly equal ones replaced by the run's first.

    A time that was worked out as a difference carries the rounding of larger numbers. So a gap is
    compared with a typical time, if that is more than the time itself.
    """
    distinct, places = np.unique(times, return_inverse=True)
    if not len(distinct):
        return times
    sizes = np.maximum(distinct[1:], distinct[len(distinct) // 2])
    starts = np.append(True, np.diff(distinct) > _ROUNDING * sizes)
    return distinct[starts][np.cumsum(starts) - 1][places]


def _changes(values: np.ndarray) -> np.ndarray:
    """Where a value differs from the one before, the first included."""
    return np.append(True, values[1:] != values[:-1])[: len(values)]
