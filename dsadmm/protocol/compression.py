"""DS-ADMM's vectors in an eighth of the bytes, with no loss in the final accuracy.

A message carries the difference from what the neighbours already hold, in the metric's own
coordinates, as one signed byte an entry with one scale for each 64. What is rounded off goes into
the next difference, so the error shrinks with the steps.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from dsadmm.linalg.arrays import Array, Indices
from dsadmm.protocol.messages import BLOCK, Differences
from dsadmm.protocol.stages import Coding

# From this iteration, and at each doubling, the vectors are sent whole. That mends what
# processors that round differently have made of the differences.
_FIRST_WHOLE = 128
_SMALLEST = 1e-288  # a block of zeros gets the scale of this entry


@dataclass
class Streams:
    """One peer's end of all its edges, by the kind of message. All neighbours get the same."""

    rounds: int = 0
    # The `Coding.versions` in whose units the arrays are.
    versions: Indices = field(default_factory=lambda: np.zeros(0, np.intp))
    copy: dict[str, Array] = field(default_factory=dict)  # what they hold of our vectors
    # The weighted sum of everyone's copies, less ours. Adding that to the true vectors keeps the
    # network's mean exact.
    pull: dict[str, Array] = field(default_factory=dict)

    def is_whole(self, ahead: int = 0) -> bool:
        """Whether the message so many rounds from now goes as it is."""
        iteration = (self.rounds + ahead) // 2
        return iteration >= _FIRST_WHOLE and iteration.bit_count() == 1

    def encode(self, kind: str, vectors: Array, coding: Coding) -> Array | Differences:
        """Return what to send for these vectors."""
        if (versions := self.versions.tolist()) != coding.versions:
            # Otherwise the next difference would be as large as the vectors, and so its error too.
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
    dimension = values.shape[1]
    largest = np.maximum.reduceat(np.abs(values), np.arange(0, dimension, BLOCK), axis=1)
    exponents = np.ceil(8 * np.log2(np.maximum(largest, _SMALLEST) / 127))
    digits = np.exp2(exponents / -8).repeat(BLOCK, axis=1)[:, :dimension]
    digits *= values
    return Differences(exponents.astype("<i2"), np.rint(digits, out=digits).astype(np.int8))


def _changes(messages: Sequence[Differences], pulls: Array) -> Array:
    """Return the first message's vectors, and below them all messages' sum, weighted by `pulls`."""
    exponents, digits = zip(*messages, strict=True)
    scales = np.exp2(np.array(exponents) / 8)
    peers, count, blocks = scales.shape
    dimension = digits[0].shape[1]
    padded = np.zeros((peers, count, blocks, BLOCK), np.int8)
    padded.reshape(peers, count, -1)[:, :, :dimension] = digits
    # The digits stay bytes until they are summed, since memory is what takes the time.
    sums = np.empty((2, count, blocks, BLOCK))
    np.multiply(padded[0], scales[0, :, :, None], out=sums[0])
    np.einsum("pvb,pvbe->vbe", pulls[:, None, None] * scales, padded, out=sums[1])
    return sums.reshape(2 * count, -1)[:, :dimension]
