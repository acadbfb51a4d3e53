"""What the orchestrator tells a peer."""

from __future__ import annotations

from dataclasses import dataclass

from dsadmm.data import Encoding, ReadOptions
from dsadmm.protocol.graph import Network, Placement
from dsadmm.settings import Settings

FIT = "fit"  # the analysis of a plan that names none
SOLVE = "solve"  # the analysis of the sites' own problems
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
    analysis: str = FIT  # a name in `analysis.catalogue`
    warm: bool = False  # whether to solve from where the peers' last such job ended


@dataclass(frozen=True)
class Plan:
    job: Job
    placement: Placement

    @property
    def member(self) -> Member:
        return self.job.members[self.placement.index]
