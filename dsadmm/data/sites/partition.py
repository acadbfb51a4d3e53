"""Cut one data set into the peers' shards, and a shard into folds."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from dsadmm.errors import InputError
from dsadmm.linalg.arrays import Array, Indices, Shard

PARTITIONS = ("even", "random", "sorted")


def split(shard: Shard, peers: int, how: str, seed: int) -> list[Shard]:
    """Runs of rows as `numpy.array_split` cuts them: in file order, shuffled, or by target.

    A stratum or a cluster goes whole to one peer, wherever its rows stand.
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
    if shard.events is not None and shard.strata is None and peers > 1:
        raise InputError(
            "the cox loss on a file that is dealt to peers needs --strata COLUMN, since a risk "
            "set must stay at one peer. With no strata, use --peers 1"
        )
    if shard.strata is not None:
        groups = _linked(shard.strata, shard.clusters)
    elif shard.clusters is not None:
        groups = _numbered_by_first_row(shard.clusters, order)
    else:
        return [shard.take(rows) for rows in np.array_split(order, peers)]
    sizes = np.bincount(groups)
    owners = ((np.cumsum(sizes) - sizes / 2) * peers // len(order))[groups]
    return [shard.take(np.flatnonzero(owners == peer)) for peer in range(peers)]


def _numbered(values: Array) -> Indices:
    return np.unique(values, return_inverse=True)[1]


def _numbered_by_first_row(clusters: Array, order: Indices) -> Indices:
    """Number each row's cluster from 0, by where the clusters' first rows stand in this order."""
    first_rows = np.unique(clusters[order], return_index=True)[1]
    return np.argsort(np.argsort(first_rows))[_numbered(clusters)]


def _linked(strata: Array, clusters: Array | None) -> Indices:
    """Number each row's group of strata from 0. Strata that share a cluster are in one group."""
    of_row = _numbered(strata)
    if clusters is None:
        return of_row
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import connected_components

    # Each row links its stratum to that of its cluster's first row.
    first_rows = np.unique(clusters, return_index=True)[1]
    others = of_row[first_rows[_numbered(clusters)]]
    count = int(of_row.max()) + 1
    links = csr_array((np.ones(len(of_row)), (of_row, others)), shape=(count, count))
    return connected_components(links, directed=False)[1][of_row]


def seeded_folds(
    groups: Array, folds: int, seed: Sequence[int], fewest: int = 1, clusters: Array | None = None
) -> Array:
    """Return each row's fold, with every group spread evenly. A fold gets `fewest` rows or none.

    A cluster goes whole to one fold, and counts as a single row of the highest of its groups.
    """
    if clusters is not None:
        of_row = _numbered(clusters)
        highest = np.full(int(of_row.max(initial=-1)) + 1, -np.inf)
        np.maximum.at(highest, of_row, groups)
        smallest = int(np.bincount(of_row).min(initial=fewest))
        return seeded_folds(highest, folds, seed, math.ceil(fewest / smallest))[of_row]
    random = np.random.default_rng(seed)
    order = random.permutation(len(groups))
    order = order[np.argsort(groups[order], kind="stable")]
    used, assigned = min(folds, max(len(groups) // fewest, 1)), np.empty(len(groups))
    assigned[order] = (np.arange(len(groups)) % used + random.integers(folds)) % folds
    return assigned
