"""The benchmarks' graphs, made from their names.

A name such as er30_p05 is a random graph of 30 peers, with edge probability 0.5. A name such as
ring-50 is one of dsadmm's own shapes, on 50 peers.
"""

from __future__ import annotations

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import networkx as nx

from dsadmm.protocol import topology

SEED = 0
# The number of peers, and the probability of an edge.
RANDOM = {
    "er8_p05": (8, 0.5),
    "er30_p05": (30, 0.5),
    "er30_p02": (30, 0.2),
    "er100_p05": (100, 0.5),
    "er100_p02": (100, 0.2),
}


def random_graph(peers: int, probability: float) -> topology.Topology:
    """Draw a graph with NetworkX. dsadmm's own `erdos-renyi:P` draws another from the same seed."""
    edges = nx.gnp_random_graph(peers, probability, SEED).edges
    return topology.from_edges(edges, peers, f"G({peers}, {probability})")


def named_graph(name: str) -> topology.Topology:
    if name in RANDOM:
        return random_graph(*RANDOM[name])
    shape, peers = name.split("-")
    return topology.build(shape, int(peers))


@contextmanager
def edge_file(name: str) -> Iterator[Path]:
    """Yield a temporary file of the graph's edges, which `--topology` and `fit` can read."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, f"{name}.edges")
        path.write_text("".join(f"{i} {j}\n" for i, j in named_graph(name).edges))
        yield path
