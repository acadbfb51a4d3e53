"""Cut one data set into the peers' shards, and a shard into folds."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from dsadmm.errors import InputError
from dsadmm.linalg.arrays import Array, Shard

PARTITIONS = ("even", "random", "sorted")


def split(shard: Shard, peers: int, how: str, seed: int) -> list[Shard]:
    """Runs of rows as `numpy.array_split` cuts them: in file order, shuffled, or by target.

    A stratum goes whole to one peer, wherever its rows stand.
    """
    if peers < 1:
        raise InputError(f"--peers must be at least 1, not {peers}")
    if how == "even":
        order = np.arange(len(shard.y))
    elif how == "random":
        if seed < 0:
            raise InputError(f"--seed must be zero or more, not {seed}")
        order = np.random.default_rng(seed).permutation(len(shard.y))
    elif how == "sorted":
        order = np.argsort(shard.y, kind="stable")
    else:
        raise InputError(f"--partition must be one of {', '.join(PARTITIONS)}, not {how}")
    if shard.events is None:
        return [shard.take(rows) for rows in np.array_split(order, peers)]
    if shard.strata is None:
        if peers > 1:
            raise InputError(
                "the cox loss on a file that is dealt to peers needs --strata COLUMN, since a risk "
                "set must stay at one peer. With no strata, use --peers 1"
            )
        return [shard]
    _, strata, sizes = np.unique(shard.strata, return_inverse=True, return_counts=True)
    owners = ((np.cumsum(sizes) - sizes / 2) * peers // len(order))[strata]
    return [shard.take(np.flatnonzero(owners == peer)) for peer in range(peers)]


def seeded_folds(groups: Array, folds: int, seed: Sequence[int], fewest: int = 1) -> Array:
    """Each row's fold, with every group spread evenly. A fold gets `fewest` rows or none."""
    random = np.random.default_rng(seed)
    order = random.permutation(len(groups))
    order = order[np.argsort(groups[order], kind="stable")]
    used, assigned = min(folds, max(len(groups) // fewest, 1)), np.empty(len(groups))
    assigned[order] = (np.arange(len(groups)) % used + random.integers(folds)) % folds
    return assigned
