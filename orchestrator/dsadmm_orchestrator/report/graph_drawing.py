"""Where a graph's peers and edges go in a square picture."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import networkx as nx
import numpy as np

from dsadmm.limits import MAX_PEERS

_SIDE, _MARGIN = 400, 18
_MOST_EDGES = 5000  # more are a grey disc, and megabytes of it
_MOST_PEERS_ARRANGED = 150  # the layout takes cubic time


@dataclass(frozen=True)
class Drawing:
    points: list[list[float]]
    path: str  # of the edges, in SVG's notation
    radius: float
    opacity: float
    thinned: bool


def draw(peers: int, edges: Sequence[Sequence[int]]) -> Drawing:
    if not 1 <= peers <= MAX_PEERS or not all(0 <= i < peers for edge in edges for i in edge):
        raise ValueError("the graph's edges don't match its peers")
    graph = nx.empty_graph(peers)
    graph.add_edges_from(edges)
    # A dense graph has no shape to show, and is easiest to read on a circle.
    shaped = 3 < peers <= _MOST_PEERS_ARRANGED and nx.density(graph) < 0.35
    layout = nx.kamada_kawai_layout(graph) if shaped else nx.circular_layout(graph)
    unit = np.array([layout[i] for i in range(peers)], dtype=float)
    unit -= (unit.max(axis=0) + unit.min(axis=0)) / 2
    unit /= abs(unit).max() or 1
    points = np.round(_SIDE / 2 + unit * (_SIDE / 2 - _MARGIN), 1).tolist()
    shown = edges[:: len(edges) // _MOST_EDGES + 1]
    return Drawing(
        points,
        "".join("M{} {}L{} {}".format(*points[i], *points[j]) for i, j in shown),
        radius=float(np.clip(400 / peers, 1.5, 12)),
        opacity=float(np.clip(8 / (1 + len(shown)) ** 0.5, 0.1, 0.8)),
        thinned=len(shown) < len(edges),
    )
