"""All of a network's peers as one agent, whose vector holds every peer's.

An agent only adds vectors and calls gradients and proxes. Given Σf_i and Σg_i over the joined
vector, one object does the work of n, without Python's overhead n times. Coordinate j of peer i is
at j·n + i, which leaves the intercepts last, where a regulariser expects them.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from dsadmm.algorithms.problem import LocalProblem
from dsadmm.linalg.arrays import Array
from dsadmm.linalg.metric import Metric, Scalar
from dsadmm.proxes.data_term import DataTerm
from dsadmm.regularizers import Regularizer
from dsadmm.regularizers.norms import Norms

Map = Callable[[Array], Array]

_MOST_GRAM_CELLS = 1 << 22


@dataclass(frozen=True)
class StackedProblem(LocalProblem):
    @property
    def dimension(self) -> int:
        return self.graph.peers * super().dimension


class StackedLoss:
    """Stands in for a DataTerm. Each prox has `DataTerm`s of its own, for their warm starts."""

    def __init__(self, new_terms: Callable[[], list[DataTerm]]) -> None:
        self._new_terms = new_terms
        self.gradient = _each([term.gradient for term in new_terms()])

    def kink_slopes(self) -> None:
        """A comparison needs no proof, and so no dual point."""

    def prox(self, metric: Scalar) -> Map:
        terms = self._new_terms()
        return _each([term.prox(Scalar(metric.beta, term.design.dimension)) for term in terms])


class StackedSquares:
    """The same for the squared loss, whose gradient and prox are batched matrix products."""

    def __init__(self, terms: Sequence[DataTerm]) -> None:
        self._grams = np.array([term.design.gram() / term.total_rows for term in terms])
        moments = [term.design.transposed_times(term.rows.y) / term.total_rows for term in terms]
        self._moments = np.array(moments).T.ravel()

    def kink_slopes(self) -> None:
        """The squared loss has no kink."""

    def gradient(self, x: Array) -> Array:
        return _products(self._grams, x) - self._moments

    def prox(self, metric: Scalar) -> Map:
        shifted = self._grams + metric.beta * np.eye(self._grams.shape[1])
        inverses = np.asarray(np.linalg.inv(shifted), dtype=float)
        return lambda z: _products(inverses, self._moments + metric.beta * z)


class StackedNorms(Norms):
    """Σ_i g(x_i). Only the unsquared norm has to be taken peer by peer."""

    def __init__(self, one: Regularizer, peers: int) -> None:
        super().__init__(peers * one.features, one.l1, one.l2, 0.0)
        self._one, self._peers = one, peers

    def value(self, x: Array) -> float:
        return sum(map(self._one.value, _by_peer(x, self._peers)))

    def scaled(self, share: float) -> StackedNorms:
        return StackedNorms(self._one.scaled(share), self._peers)

    def prox(self, metric: Metric) -> Map:
        if not self._one.l2_norm:
            return super().prox(metric)
        assert isinstance(metric, Scalar)
        own = Scalar(metric.beta, metric.dimension // self._peers)
        return _each([self._one.scaled(1.0).prox(own) for _ in range(self._peers)])


def stack(new_terms: Callable[[], list[DataTerm]]) -> StackedLoss | StackedSquares:
    terms = new_terms()
    small = len(terms) * terms[0].design.dimension ** 2 <= _MOST_GRAM_CELLS
    if small and terms[0].loss.is_quadratic:
        return StackedSquares(terms)
    return StackedLoss(new_terms)


def _by_peer(x: Array, peers: int) -> Array:
    return np.ascontiguousarray(x.reshape(-1, peers).T)


def _each(maps: Sequence[Map]) -> Map:
    def apply(x: Array) -> Array:
        parts = zip(maps, _by_peer(x, len(maps)), strict=True)
        return np.array([function(part) for function, part in parts]).T.ravel()

    return apply


def _products(matrices: Array, x: Array) -> Array:
    return (matrices @ _by_peer(x, len(matrices))[:, :, np.newaxis]).T.ravel()
