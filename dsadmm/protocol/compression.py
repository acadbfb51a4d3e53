"""DS-ADMM's vectors in an eighth of the bytes, with no loss in the final accuracy.

A message carries the difference from what the neighbours already hold, in the metric's own
coordinates, as one signed byte an entry with one scale for each 64. What is rounded off goes into
the next difference, so the error shrinks with the steps.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from dsadmm.algorithms.ds_admm import DSADMM
from dsadmm.linalg.arrays import Array, Pack
from dsadmm.linalg.lasting import Lasting
from dsadmm.protocol.messages import BLOCK, Differences

# From this iteration of an epoch, and at each doubling, the vectors are sent whole. That mends
# what processors that round differently have made of the differences.
_FIRST_WHOLE = 128


class Compressor(Lasting):
    """One peer's end of all its edges. Every neighbour gets the same message."""

    lasting = ("_rounds", "_resumed")

    def __init__(self, agent: DSADMM) -> None:
        """Of the agent, only `common` and the root of `rho` are used."""
        self._agent = agent
        self._rounds = 0
        self._resumed = agent.common is None
        # By kind: the neighbours' copy of our vectors, and the weighted sum of everyone's copies
        # less ours. Adding that to the true vectors keeps the network's mean exact.
        self._copy: dict[str, Array] = {}
        self._pull: dict[str, Array] = {}

    def saved(self) -> Pack:
        """It is in step only with the neighbours' own, of the same round."""
        streams = {
            self._key(kind): np.array([x, self._pull[kind]]) for kind, x in self._copy.items()
        }
        return super().saved() | streams

    def recall(self, saved: Pack) -> None:
        super().recall(saved)
        for kind in ("ua", "vb"):
            if self._key(kind) in saved:
                self._copy[kind], self._pull[kind] = saved[self._key(kind)]

    def is_whole(self, ahead: int = 0) -> bool:
        """Whether the message so many rounds from now goes as it is."""
        iteration = (self._rounds + ahead) // 2
        if iteration < _FIRST_WHOLE:
            return iteration == 0 and self._resumed
        return iteration.bit_count() == 1

    def encode(self, kind: str, vectors: Array) -> Array | Differences:
        agent = self._agent
        if agent.common is not None:
            self._copy = dict.fromkeys(("ua", "vb"), agent.common)
            self._pull = dict.fromkeys(("ua", "vb"), np.zeros_like(vectors))
            agent.common = None
        if self.is_whole():
            return vectors
        return _rounded(agent.rho.root_times((vectors - self._copy[kind]).T).T)

    def mix(
        self, kind: str, vectors: Array, sent: Sequence[Array | Differences], weights: Array
    ) -> Array:
        """The weighted sum of the peers' vectors. `sent` has this peer's message first."""
        whole, self._rounds = self.is_whole(), self._rounds + 1
        values = np.array(sent) if whole else _values(sent)  # type: ignore[arg-type]
        pull = (weights @ values.reshape(len(sent), -1)).reshape(vectors.shape) - values[0]
        if whole:
            self._copy[kind], self._pull[kind] = vectors, pull
        else:
            changes = self._agent.rho.root_solve(np.vstack([values[0], pull]).T).T
            self._copy[kind] = self._copy[kind] + changes[:2]
            self._pull[kind] = self._pull[kind] + changes[2:]
        return vectors + self._pull[kind]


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
