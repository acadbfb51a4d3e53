"""Compresses DS-ADMM's vectors to an eighth of the bytes, with no loss in the final accuracy.

A message carries the difference between a peer's vectors and its neighbours' copy of them, in the
metric's own coordinates. Each entry is one signed byte, and each 64 entries share a scale. What is
rounded off goes into the next difference, so the error shrinks with the steps.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from dsadmm.linalg.arrays import Array, Indices
from dsadmm.protocol.messages import BLOCK, Differences
from dsadmm.protocol.stages import Coding

# The vectors are sent uncompressed at this iteration, and at every later power of two. That removes
# any drift between the copies on processors that round differently.
_FIRST_WHOLE = 128
_SMALLEST = 1e-288  # a block of zeros gets the scale of this entry


@dataclass
class Streams:
    """One peer's state of compression, which it keeps separately for each kind of message.

    All its neighbours get the same messages, so one state serves for all its edges.
    """

    rounds: int = 0
    # The value of `Coding.versions` when `copy` and `pull` were last put into the agent's units.
    versions: Indices = field(default_factory=lambda: np.zeros(0, np.intp))
    # This peer's vectors, as its neighbours have rebuilt them from the rounded messages.
    copy: dict[str, Array] = field(default_factory=dict)
    # The weighted sum of the copies of this peer and its neighbours, less this peer's copy. These
    # add up to zero over the network, so adding them to the true vectors keeps the mean exact.
    pull: dict[str, Array] = field(default_factory=dict)

    def is_whole(self, ahead: int = 0) -> bool:
        """Whether the message that is `ahead` rounds from now is sent uncompressed."""
        iteration = (self.rounds + ahead) // 2
        return iteration >= _FIRST_WHOLE and iteration.bit_count() == 1

    def encode(self, kind: str, vectors: Array, coding: Coding) -> Array | Differences:
        """Return what to send for these vectors."""
        if (versions := self.versions.tolist()) != coding.versions:
            # The agent's units have changed, so convert the copies. Otherwise the next difference
            # would be as large as the vectors, and its rounding error would be large too.
            for held in (self.copy, self.pull):
                held |= {name: coding.converted(each, versions) for name, each in held.items()}
            self.versions = np.array(coding.versions)
        if kind not in self.copy:
            self.copy[kind] = coding.first.copy()
            self.pull[kind] = np.zeros_like(vectors)
        if self.is_whole():
            return vectors
        return _rounded(coding.whiten((vectors - self.copy[kind]).T).T)

    def mix(
        self, kind: str, vectors: Array, sent: Sequence[Any], pulls: Array, coding: Coding
    ) -> Array:
        """Return the weighted sum of the peers' vectors.

        `sent` has what `encode` returned at each peer, with this peer's first. `pulls` are their
        weights in the mixing matrix, with 1 taken off this peer's.
        """
        is_whole = self.is_whole()
        self.rounds += 1
        if is_whole:
            self.copy[kind] = vectors.copy()
            self.pull[kind] = np.tensordot(pulls, sent, axes=1)
        else:
            changes = coding.colour(_changes(sent, pulls).T).T
            self.copy[kind] += changes[: len(vectors)]
            self.pull[kind] += changes[len(vectors) :]
        return vectors + self.pull[kind]


def _rounded(values: Array) -> Differences:
    """Round each entry to a signed byte times its block's scale, which is 2^(exponent/8)."""
    dimension = values.shape[1]
    largest = np.maximum.reduceat(np.abs(values), np.arange(0, dimension, BLOCK), axis=1)
    exponents = np.ceil(8 * np.log2(np.maximum(largest, _SMALLEST) / 127))
    digits = np.exp2(exponents / -8).repeat(BLOCK, axis=1)[:, :dimension]
    digits *= values
    return Differences(exponents.astype("<i2"), np.rint(digits, out=digits).astype(np.int8))


def _changes(messages: Sequence[Differences], pulls: Array) -> Array:
    """Decode the messages into the changes of `Streams.copy` and `Streams.pull`.

    The first rows are the first message's vectors. The others are the sum of all the messages'
    vectors, weighted by `pulls`.
    """
    exponents, digits = zip(*messages, strict=True)
    scales = np.exp2(np.array(exponents) / 8)
    peers, count, blocks = scales.shape
    dimension = digits[0].shape[1]
    padded = np.zeros((peers, count, blocks, BLOCK), np.int8)
    padded.reshape(peers, count, -1)[:, :, :dimension] = digits
    # The digits stay bytes until they are summed, since memory traffic takes most of the time.
    sums = np.empty((2, count, blocks, BLOCK))
    np.multiply(padded[0], scales[0, :, :, None], out=sums[0])
    np.einsum("pvb,pvbe->vbe", pulls[:, None, None] * scales, padded, out=sums[1])
    return sums.reshape(2 * count, -1)[:, :dimension]
