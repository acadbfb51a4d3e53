"""Cut one data set into the peers' shards."""

from __future__ import annotations

import numpy as np

from dsadmm.errors import InputError
from dsadmm.linalg.arrays import Shard

PARTITIONS = ("even", "random", "sorted")


def split(shard: Shard, peers: int, how: str, seed: int) -> list[Shard]:
    """Runs of rows as `numpy.array_split` cuts them: in file order, shuffled, or by target."""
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
    return [Shard(shard.X[rows], shard.y[rows]) for rows in np.array_split(order, peers)]
