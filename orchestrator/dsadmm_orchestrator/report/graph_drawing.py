"""Where a graph's peers, their labels and its edges go in a picture.

The picture shows the graph's shape, with a level label at each peer, if no label then covers
another label or a peer. Otherwise the peers stand on a circle, and their labels point outwards.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import networkx as nx
import numpy as np

from dsadmm.limits import MAX_PEERS
from dsadmm.linalg.arrays import Array
from dsadmm_orchestrator.report import peer_labels

_FONT = 12  # the labels' size in style.css, in the picture's units
_LINE = 15  # the height that a label needs
_GAP = 4  # between a peer and its label, and around the picture
_SIZES = (130, 170, 210, 260)  # half the picture's side: the least that has room is taken
_MOST_EDGES = 5000  # more are a grey disc, and megabytes of it
_MOST_PEERS_LABELLED = 150  # the circle grows with the peers, and a layout takes cubic time


class Label(NamedTuple):
    text: str
    x: float
    y: float
    anchor: str = "middle"
    angle: float = 0.0  # in degrees, clockwise


@dataclass(frozen=True)
class Drawing:
    """The picture's centre is at (0, 0)."""

    width: int
    height: int
    points: list[list[float]]
    labels: list[Label]  # empty if there are too many peers
    path: str  # of the edges, in SVG's notation
    radius: float
    opacity: float
    thinned: bool


class _Layout(NamedTuple):
    points: Array
    labels: list[Label]
    reach: Array  # how far the picture extends from its centre, across and down


def draw(peers: int, edges: Sequence[Sequence[int]], names: Sequence[str] = ()) -> Drawing:
    """Peers that have no names are called as the simulator calls them."""
    is_whole = 1 <= peers <= MAX_PEERS and len(names) in (0, peers)
    if not is_whole or not all(0 <= i < peers for edge in edges for i in edge):
        raise ValueError("the graph's edges don't match its peers")
    radius = float(np.clip(250 / peers, 1.5, 9))
    if peers > _MOST_PEERS_LABELLED:
        layout = _Layout(180 * _circle(peers), [], np.full(2, 180 + radius))
    else:
        texts = peer_labels.labels(names or [f"peer-{i}" for i in range(peers)])
        layout = _with_level_labels(edges, texts, radius) or _with_radial_labels(texts, radius)
    points = np.round(layout.points, 1).tolist()
    width, height = (2 * math.ceil(reach + _GAP) for reach in layout.reach)
    shown = edges[:: len(edges) // _MOST_EDGES + 1]
    return Drawing(
        width,
        height,
        points,
        layout.labels,
        "".join("M{} {}L{} {}".format(*points[i], *points[j]) for i, j in shown),
        radius,
        opacity=float(np.clip(6 / (1 + len(shown)) ** 0.5, 0.1, 0.7)),
        thinned=len(shown) < len(edges),
    )


def _with_level_labels(
    edges: Sequence[Sequence[int]], texts: list[str], radius: float
) -> _Layout | None:
    """None if a label would cover another label or a peer."""
    peers = len(texts)
    graph = nx.empty_graph(peers)
    graph.add_edges_from(edges)
    # A dense graph has no shape to show, and is easiest to read on a circle.
    if peers > 3 and nx.density(graph) < 0.5:
        places = nx.kamada_kawai_layout(graph)
        unit = np.array([places[i] for i in range(peers)])
    else:
        unit = _circle(peers)
    unit -= (unit.max(axis=0) + unit.min(axis=0)) / 2
    unit /= abs(unit).max() or 1
    widths = np.array([max(_width(text), 2 * radius) for text in texts])
    # A label stands on the side of its peer that faces away from the middle, where edges are fewer.
    sides = np.where(unit[:, 1] < -0.01, -1, 1)
    height = 2 * radius + _GAP + _LINE  # of the box around a peer and its label
    for size in _SIZES:
        points = size * unit
        x, y = points.T
        middles = y + sides * (height / 2 - radius)
        is_beside = abs(x[:, None] - x) >= (widths[:, None] + widths) / 2
        is_above_or_below = abs(middles[:, None] - middles) >= height
        if (is_beside | is_above_or_below | np.eye(peers, dtype=bool)).all():
            lines = y + sides * (radius + _GAP + _LINE / 2)
            reach = (abs(x) + widths / 2).max(), abs(middles).max() + height / 2
            return _Layout(points, list(map(Label, texts, x, lines)), np.array(reach))
    return None


def _with_radial_labels(texts: list[str], radius: float) -> _Layout:
    unit = _circle(len(texts))
    ring = max(140, len(texts) * _LINE / math.tau)
    start = ring + radius + _GAP
    labels = []
    for text, (x, y) in zip(texts, (start * unit).tolist(), strict=True):
        if x >= 0:
            labels.append(Label(text, x, y, "start", math.degrees(math.atan2(y, x))))
        else:
            # On the left a label is turned over, so that it is not upside down.
            labels.append(Label(text, x, y, "end", math.degrees(math.atan2(-y, -x))))
    return _Layout(ring * unit, labels, np.full(2, start + max(map(_width, texts))))


def _circle(peers: int) -> Array:
    """Points on the unit circle, clockwise from the top."""
    angles = np.arange(peers) * math.tau / peers
    return np.column_stack([np.sin(angles), -np.cos(angles)])


def _width(text: str) -> float:
    """A generous guess, since the reader's browser chooses the font."""
    narrow = sum(c.isascii() and not c.isupper() and c not in "mw@%" for c in text)
    return _FONT * (0.64 * narrow + len(text) - narrow)
