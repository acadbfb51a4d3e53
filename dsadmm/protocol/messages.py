"""What neighbours send each other in a round."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dsadmm.linalg.arrays import Array, Pack

JOB_ID_LENGTH = 12  # hexadecimal digits
SETUP = "setup"  # the kind of a message with no vectors
KINDS = ("ua", "vb", "x", SETUP)

RIDER = "#"  # starts the name of an array that the protocol adds to a sum, and whose size may vary
BLOCK = 64  # the entries of a difference that share a scale


@dataclass(frozen=True, slots=True)
class Payload:
    """A partial sum on its way up the tree, or an answer on its way down."""

    arrays: Pack = field(default_factory=dict)
    text: str = ""
    lean: bool = False  # whether zeros, and zero bytes, are left out of its arrays on the wire


class Differences(NamedTuple):
    """Two vectors' rounded changes: digits·2^(exponent/8), with an exponent for each BLOCK."""

    exponents: NDArray[np.int16]
    digits: NDArray[np.int8]

    @property
    def shape(self) -> tuple[int, ...]:
        return self.digits.shape


# These two are made many times a round, and a named tuple is far quicker to make than a dataclass.
class Message(NamedTuple):
    job: str
    epoch: int  # from 1
    round: int  # from 1 in each epoch
    kind: str
    vectors: Array | Differences | None  # (count, dimension)
    payload: Payload | None = None


class Turn(NamedTuple):
    """What a peer sends in one round, and so what its neighbours' messages must look like."""

    kind: str
    vectors: Array | Differences | None
    payloads: dict[int, Payload]
    # The neighbours that owe a payload in this round, with a pattern for its arrays if known.
    owed: dict[int, Pack | None]
