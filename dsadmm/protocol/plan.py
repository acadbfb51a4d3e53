"""What the orchestrator tells a peer."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TypeAlias

from dsadmm.algorithms.problem import GraphFacts
from dsadmm.data import Encoding, ReadOptions
from dsadmm.settings import Settings

Edge: TypeAlias = tuple[int, int]

JOB_ID_LENGTH = 12  # hexadecimal digits
DELAYED_ROUNDS, LONGEST_LINK_DELAY = 100, 5.0


@dataclass(frozen=True)
class Member:
    name: str
    address: str
    share: float  # p_i
    # Of a shard that the orchestrator sent.
    rows: int = 0
    shard_digest: str = ""
    shard_number: int = 0
    shard_crc: int | None = None
    via: str = ""  # the name of the relay at `address`, for a peer that opens no port


@dataclass(frozen=True)
class Network:
    """The whole graph. Rounds use only `facts`; the rest is for reports and for resuming."""

    spec: str
    generated: bool  # False if the edges are the user's
    edges: tuple[Edge, ...]
    weights: tuple[float, ...]
    facts: GraphFacts


@dataclass(frozen=True)
class Job:
    """The same at every peer."""

    id: str
    settings: Settings
    members: tuple[Member, ...]
    network: Network
    encoding: Encoding | None  # None when the peers hold the data and agree on it themselves
    read: ReadOptions
    revision: int = 0  # grows with each resume
    data_name: str = ""
    partition: str = ""
    seed: int = 0
    left_out: tuple[str, ...] = ()
    # Seconds that a real peer waits before each of the first DELAYED_ROUNDS rounds. It imitates
    # distant links, so that a person can watch the built-in example.
    link_delay: float = 0.0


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


@dataclass(frozen=True)
class Plan:
    job: Job
    placement: Placement

    @property
    def member(self) -> Member:
        return self.job.members[self.placement.index]
