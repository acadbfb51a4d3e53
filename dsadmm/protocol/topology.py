"""Graphs, their mixing matrices W, and the spanning tree that network-wide sums follow."""

from __future__ import annotations

import math
import random
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import networkx as nx
import numpy as np

from dsadmm.errors import InputError
from dsadmm.limits import MAX_PEERS
from dsadmm.linalg.arrays import Array
from dsadmm.protocol.graph import Edge, GraphFacts, Network, Placement

DEFAULT_SPEC = "expander"
DEFAULT_PEERS = 8
_DRAWS = 200  # of a random graph, until one is connected
_LEAST_DEGREE = 8  # of the default graph
_ROUNDING = 1e-6  # how far a W typed in decimals may be from symmetric and stochastic


@dataclass(frozen=True)
class Topology:
    """A mixing matrix that meets the paper's Assumption 1."""

    W: Array
    network: Network
    placements: tuple[Placement, ...]

    @property
    def facts(self) -> GraphFacts:
        return self.network.facts

    @property
    def edges(self) -> tuple[Edge, ...]:
        return self.network.edges


def build(spec: str, peers: int | None = None, seed: int = 0) -> Topology:
    """`spec` is expander, erdos-renyi:P, ring, grid, star, complete, or a file of edges."""
    name, _, parameter = spec.partition(":")
    if name != "erdos-renyi" and spec not in _SHAPES:
        edges = _read_edges(spec)
        count = max(max(edge) for edge in edges) + 1
        if peers is not None and peers != count:
            raise InputError(f"{spec} is a graph of {count} peers, but there are {peers}")
        return from_edges(edges, count, Path(spec).name)
    count = DEFAULT_PEERS if peers is None else peers
    _check_count(count)
    graph = _SHAPES[spec](count) if spec in _SHAPES else _random(count, parameter, seed)
    return from_matrix(_metropolis_hastings(graph.edges, count), spec, generated=True)


def from_edges(
    edges: Iterable[Sequence[int]], peers: int, spec: str, names: Sequence[str] | None = None
) -> Topology:
    _check_count(peers)
    return from_matrix(_metropolis_hastings(edges, peers), spec, names=names)


def from_matrix(
    W: Array, spec: str, *, generated: bool = False, names: Sequence[str] | None = None
) -> Topology:
    """Check Assumption 1, and lay the shallowest breadth-first tree over the graph."""
    W = np.asarray(W, dtype=float)
    labels = names or [str(i) for i in range(len(W))]
    _check_weights(W, spec, labels)
    W = _with_diagonal((W + W.T) / 2)
    edges = tuple((int(i), int(j)) for i, j in np.argwhere(np.triu(W, 1)))
    graph = nx.empty_graph(len(W))
    graph.add_edges_from(edges)
    _check_connected(graph, spec, labels)
    placements = _placements(graph, W)
    spectrum = np.linalg.eigvalsh(W)[:-1] if edges else np.zeros(1)
    depth = max(placement.level for placement in placements)
    facts = GraphFacts(len(W), float(spectrum[-1]), float(spectrum[0]), depth)
    weights = tuple(float(W[edge]) for edge in edges)
    return Topology(W, Network(spec, generated, edges, weights, facts), placements)


def restrict(network: Network, keep: Sequence[int], names: Sequence[str], seed: int) -> Topology:
    """The graph among the peers in `keep`. The weights of lost edges go to the diagonal."""
    W = np.zeros((network.facts.peers,) * 2)
    for (i, j), weight in zip(network.edges, network.weights, strict=True):
        W[i, j] = W[j, i] = weight
    W = _with_diagonal(W[np.ix_(keep, keep)])
    connected = nx.is_connected(nx.from_numpy_array(W))
    if network.generated and not connected:
        return build(network.spec, len(keep), seed)
    labels = [names[i] for i in keep]
    spec = network.spec if connected else f"what remains of your graph ({network.spec})"
    return from_matrix(W, spec, generated=network.generated, names=labels)


def _metropolis_hastings(edges: Iterable[Sequence[int]], peers: int) -> Array:
    adjacent = np.zeros((peers, peers), dtype=bool)
    for i, j in edges:
        adjacent[i, j] = adjacent[j, i] = i != j
    degree = adjacent.sum(axis=1)
    return _with_diagonal(adjacent / (1 + np.maximum.outer(degree, degree)))


def _with_diagonal(W: Array) -> Array:
    np.fill_diagonal(W, 0)
    np.fill_diagonal(W, 1 - W.sum(axis=1))
    return W


def _placements(graph: nx.Graph, W: Array) -> tuple[Placement, ...]:
    root = min(nx.center(graph))
    level = nx.single_source_shortest_path_length(graph, root)
    children: dict[int, list[int]] = {i: [] for i in graph}
    parent: dict[int, int] = {}
    for i in sorted(set(graph) - {root}):
        # The least loaded parent, so that no one peer merges most of the sums.
        above = [j for j in graph[i] if level[j] == level[i] - 1]
        parent[i] = min(above, key=lambda j: (len(children[j]), j))
        children[parent[i]].append(i)
    rows = [{int(j): float(row[j]) for j in np.flatnonzero(row)} for row in W]
    return tuple(Placement(i, rows[i], parent.get(i), tuple(children[i]), level[i]) for i in graph)


def _check_count(peers: int) -> None:
    if not 1 <= peers <= MAX_PEERS:
        raise InputError(f"a job has from 1 to {MAX_PEERS} peers, not {peers}")


def _check_weights(W: Array, spec: str, names: Sequence[str]) -> None:
    if W.ndim != 2 or W.shape != (len(names), len(names)):
        raise InputError(f"{spec}: W must have one row and one column for each peer")
    _check_count(len(W))
    for wrong, fault in (
        (~(np.isfinite(W) & (W >= 0)), "holds a weight that is negative or not a number"),
        ((abs(W - W.T) > _ROUNDING) | ((W > 0) != (W.T > 0)), "differs from its column"),
        (abs(W.sum(axis=1) - 1) > _ROUNDING * len(W), "does not sum to 1"),
        (np.diag(W) <= _ROUNDING * len(W) / MAX_PEERS, "has no weight on the peer itself"),
    ):
        if wrong.any():
            raise InputError(
                f"{spec}: the row of W for peer {names[np.argwhere(wrong)[0][0]]} {fault}. "
                "W must be symmetric and doubly stochastic, with a positive diagonal"
            )


def _check_connected(graph: nx.Graph, spec: str, names: Sequence[str]) -> None:
    parts = sorted(nx.connected_components(graph), key=len)
    if len(parts) > 1:
        cut_off = [names[i] for i in sorted(parts[0])]
        listed = ", ".join(cut_off[:8]) + (", ..." if len(cut_off) > 8 else "")
        raise InputError(
            f"{spec} is disconnected: it falls into {len(parts)} parts, and no edge leads from "
            f"peer {listed} to the others. The graph must be connected"
        )


def _grid(peers: int) -> nx.Graph:
    width = math.ceil(math.sqrt(peers))
    graph = nx.convert_node_labels_to_integers(nx.grid_2d_graph(width, width))
    return graph.subgraph(range(peers))


def _expander(peers: int) -> nx.Graph:
    """A regular graph, drawn the same each time. A small one is complete.

    A job's rounds follow its tree's depth far more than the spectral gap, and its messages follow
    the degree. So of the even degrees from log₂n to 2·log₂n, it has the least that is as shallow.
    """
    if peers <= _LEAST_DEGREE + 2:
        return nx.complete_graph(peers)
    bits = math.ceil(math.log2(peers))
    degrees = range(max(_LEAST_DEGREE, bits + bits % 2), 2 * bits + 1, 2)
    return min((_regular(degree, peers) for degree in degrees), key=_radius)


def _regular(degree: int, peers: int) -> nx.Graph:
    draws = (nx.random_regular_graph(degree, peers, seed) for seed in range(_DRAWS))
    return next(filter(nx.is_connected, draws))


def _radius(graph: nx.Graph) -> int:
    """As nx.radius, which takes seconds on a thousand peers."""
    reached = np.eye(len(graph), dtype=np.float32)
    step, radius = reached + nx.to_numpy_array(graph, dtype=np.float32), 0
    while not reached.all(axis=1).any():
        reached, radius = np.sign(reached @ step), radius + 1
    return radius


_SHAPES = {
    "expander": _expander,
    "ring": nx.cycle_graph,
    "grid": _grid,
    "star": lambda peers: nx.star_graph(peers - 1),
    "complete": nx.complete_graph,
}


def _random(peers: int, parameter: str, seed: int) -> nx.Graph:
    try:
        probability = float(parameter)
    except ValueError:
        probability = math.nan
    if not 0 <= probability <= 1:
        raise InputError(f"erdos-renyi:P needs an edge probability from 0 to 1, not {parameter!r}")
    generator = random.Random(seed)
    for _ in range(_DRAWS):
        graph = nx.fast_gnp_random_graph(peers, probability, generator)
        if nx.is_connected(graph):
            return graph
    raise InputError(
        f"erdos-renyi:{parameter} on {peers} peers was disconnected in each of {_DRAWS} draws. "
        "The graph must be connected: raise the edge probability"
    )


def _read_edges(path: str) -> list[Edge]:
    try:
        raw = Path(path).read_bytes()
    except OSError as error:
        raise InputError(
            f"--topology {path}: {error.strerror}. "
            f"Give erdos-renyi:P, {', '.join(_SHAPES)}, or a file of edges"
        ) from None
    wide = raw[:2] in (b"\xff\xfe", b"\xfe\xff")
    edges = []
    for number, line in enumerate(
        raw.decode("utf-16" if wide else "utf-8-sig", "replace").splitlines(), 1
    ):
        # NetworkX ends each line of an edge list with the edge's attributes.
        words = line.partition("#")[0].replace(",", " ").replace("{}", " ").split()
        if not words:
            continue
        if len(words) != 2 or not all(w.isdecimal() and len(w) < 10 for w in words):
            raise InputError(
                f"{path}, line {number}: expected two peer numbers from 0, found {line[:60]!r}"
            )
        edges.append((int(words[0]), int(words[1])))
    if not edges:
        raise InputError(f"{path} holds no edges. For one peer alone, use --peers 1")
    return edges
