"""DS-ADMM's vectors in an eighth of the bytes, with no loss in the final accuracy.

A message carries the difference from what the neighbours already hold, in the metric's own
coordinates, as one signed byte an entry with one scale for each 64. What is rounded off goes into
the next difference, so the error shrinks with the steps.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from dsadmm.linalg.arrays import Array
from dsadmm.protocol.messages import BLOCK, Differences
from dsadmm.protocol.stages import Coding

# From this iteration, and at each doubling, the vectors are sent whole. That mends what
# processors that round differently have made of the differences.
_FIRST_WHOLE = 128


@dataclass
class Streams:
    """One peer's end of all its edges, by the kind of message. All neighbours get the same."""

    rounds: int = 0
    copy: dict[str, Array] = field(default_factory=dict)  # what they hold of our vectors
    # The weighted sum of everyone's copies, less ours. Adding that to the true vectors keeps the
    # network's mean exact.
    pull: dict[str, Array] = field(default_factory=dict)

    def is_whole(self, ahead: int = 0) -> bool:
        """Whether the message so many rounds from now goes as it is."""
        iteration = (self.rounds + ahead) // 2
        return iteration >= _FIRST_WHOLE and iteration.bit_count() == 1

    def encode(self, kind: str, vectors: Array, coding: Coding) -> Array | Differences:
        if kind not in self.copy:
            self.copy[kind], self.pull[kind] = coding.first, np.zeros_like(vectors)
        if self.is_whole():
            return vectors
        return _rounded(coding.whiten((vectors - self.copy[kind]).T).T)

    def mix(
        self,
        kind: str,
        vectors: Array,
        sent: Sequence[Array | Differences],
        weights: Array,
        coding: Coding,
    ) -> Array:
        """The weighted sum of the peers' vectors. `sent` has this peer's message first."""
        whole, self.rounds = self.is_whole(), self.rounds + 1
        values = np.array(sent) if whole else _values(sent)  # type: ignore[arg-type]
        pull = (weights @ values.reshape(len(sent), -1)).reshape(vectors.shape) - values[0]
        if whole:
            self.copy[kind], self.pull[kind] = vectors, pull
        else:
            changes = coding.colour(np.vstack([values[0], pull]).T).T
            self.copy[kind] = self.copy[kind] + changes[:2]
            self.pull[kind] = self.pull[kind] + changes[2:]
        return vectors + self.pull[kind]


def _rounded(values: Array) -> Differences:
    dimension = values.shape[1]
    largest = np.maximum.reduceat(np.abs(values), np.arange(0, dimension, BLOCK), axis=1)
    exponents = np.ceil(8 * np.log2(np.maximum(largest / 127, 1e-290))).astype("<i2")
    return Differences(exponents, np.rint(values / _scales(exponents, dimension)).astype(np.int8))


def _values(messages: Sequence[Differences]) -> Array:
    digits = np.array([message.digits for message in messages])
    return digits * _scales(np.array([message.exponents for message in messages]), digits.shape[2])


def _scales(exponents: np.ndarray, dimension: int) -> Array:
    return np.repeat(np.exp2(exponents / 8), BLOCK, axis=-1)[..., :dimension]
