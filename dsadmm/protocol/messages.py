"""What neighbours send each other in a round."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

from dsadmm.linalg.arrays import Array, Pack

SETUP = "setup"  # the kind of a message with no vectors
KINDS = ("ua", "vb", "x", SETUP)

# Starts the names of the only arrays in a sum that some peers may have and others not.
RECALLED = "#result."


@dataclass(frozen=True, slots=True)
class Payload:
    """A partial sum on its way up the tree, or an answer on its way down."""

    arrays: Pack = field(default_factory=dict)
    text: str = ""


# These two are made many times a round, and a named tuple is far quicker to make than a dataclass.
class Message(NamedTuple):
    job: str
    epoch: int  # from 1
    round: int  # from 1 in each epoch
    kind: str
    vectors: Array | None  # (count, dimension)
    payload: Payload | None = None


class Turn(NamedTuple):
    """What a peer sends in one round, and so what its neighbours' messages must look like."""

    kind: str
    vectors: Array | None
    payloads: dict[int, Payload]
    # The neighbours that owe a payload in this round, with a pattern for its arrays if known.
    owed: dict[int, Pack | None]
