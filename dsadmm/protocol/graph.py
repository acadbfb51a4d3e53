"""What a peer is told of the graph. `topology` works it out."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TypeAlias

Edge: TypeAlias = tuple[int, int]


@dataclass(frozen=True)
class GraphFacts:
    """What every peer is told of the whole mixing matrix. One peer alone has zeros but `peers`."""

    peers: int
    lambda_2: float  # the second largest eigenvalue of W
    lambda_min: float  # the smallest
    depth: int  # of the spanning tree

    @property
    def gap(self) -> float:
        return 1 - max(abs(self.lambda_2), abs(self.lambda_min))

    @property
    def sum_rounds(self) -> int:
        """The rounds that a sum takes, up the tree and down again."""
        return 2 * self.depth


@dataclass(frozen=True)
class Network:
    """The whole graph. Rounds use only `facts`; the rest is for reports and for resuming."""

    spec: str
    generated: bool  # False if the edges are the user's
    edges: tuple[Edge, ...]
    weights: tuple[float, ...]
    facts: GraphFacts


@dataclass(frozen=True)
class Placement:
    """One peer's row of W, its own weight included, and its place in the spanning tree."""

    index: int
    row: dict[int, float]
    parent: int | None
    children: tuple[int, ...]
    level: int

    @property
    def neighbours(self) -> list[int]:
        return sorted(j for j in self.row if j != self.index)
