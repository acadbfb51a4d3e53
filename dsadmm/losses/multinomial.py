"""The softmax loss. With one output fewer than classes, the first class is the base, at zero."""

from __future__ import annotations

from collections.abc import Iterator
from typing import cast

import numpy as np

from dsadmm.linalg.arrays import Array, Indices, Shard
from dsadmm.linalg.design import Design, Repeated
from dsadmm.losses.links import SOFTMAX, softmax
from dsadmm.losses.loss import DataFit
from dsadmm.losses.minorant import SCALES
from dsadmm.losses.rows import Hessian, Rows
from dsadmm.losses.units import Units
from dsadmm.task import Target


class Multinomial(DataFit):
    """log Σ exp(p_k) − p_y, for the class number y."""

    name = "multinomial"
    smoothness = 0.5
    has_conjugate = True
    target = Target.CLASSES
    link = SOFTMAX
    model_format = 2
    measure = "log_loss"
    has_likelihood = True
    ratio = "odds ratio"

    @classmethod
    def for_classes(cls, count: int) -> str | None:
        return cls.name if count > 2 else "logistic"

    def on(self, shard: Shard, unit: float = 1.0, classes: int = 0, outputs: int = 1) -> Rows:
        return _Classes(self, shard, unit, classes, outputs)

    def secant(self, mean: float, variance: float, rows: float) -> float:
        return 0.125

    def row_measures(self, p: Array, y: Array) -> dict[str, Array]:
        errors = softmax(p) - (y[:, None] == np.arange(p.shape[1]))
        return {"log_loss": cross_entropy(p, y), "brier": np.square(errors).sum(axis=1)}


def cross_entropy(scores: Array, y: Array) -> Array:
    """Each row's loss, with all its digits even if it is nearly zero."""
    rows, top = np.arange(len(y)), scores.argmax(axis=1)
    shifted = scores - scores[rows, top, None]
    odds = np.exp(shifted)
    odds[rows, top] = 0.0
    return np.log1p(odds.sum(axis=1)) - shifted[rows, y.astype(np.intp)]


class _Classes(Rows):
    def __init__(
        self, loss: DataFit, shard: Shard, unit: float, classes: int, outputs: int
    ) -> None:
        super().__init__(loss, shard, unit)
        self._base, self._outputs = classes - outputs, outputs
        self._own = np.arange(len(self.y)), self.y.astype(np.intp)

    def total(self, p: Array) -> float:
        return float(self._weighted(cross_entropy(self._table(p), self.y)).sum())

    def slope(self, p: Array) -> Array:
        return self._flat(self._errors(softmax(self._table(p))))

    def hessian(self, p: Array) -> _Softmax:
        return _Softmax(self, softmax(self._table(p)))

    def dual(self, theta: Array, hessian: _Softmax, moves: Array) -> tuple[Array, Array]:
        chances = np.maximum(hessian.chances + hessian.change(moves), 0.0)
        chances /= chances.sum(axis=1, keepdims=True)
        entropy = -(chances * np.log(np.maximum(chances, 1e-300))).sum(axis=1)
        heights = np.multiply(SCALES, self._weighted(entropy).sum())
        return self._flat(self._errors(chances)), heights

    def unit_scores(self, design: Design, p: Array, units: Units) -> Iterator[Array]:
        single = cast(Repeated, design).single
        slopes = self.slope(p).reshape(-1, self._outputs)
        for mixture in units.mixtures(design.dimension):
            by_output = [single.combined(mixture, own) for own in slopes.T]
            yield np.stack(by_output, axis=2).reshape(-1, design.dimension)

    def _table(self, p: Array) -> Array:
        return np.pad(p.reshape(-1, self._outputs), ((0, 0), (self._base, 0)))

    def _flat(self, table: Array) -> Array:
        return self._weighted(table[:, self._base :]).ravel()

    def _errors(self, chances: Array) -> Array:
        errors = chances.copy()
        errors[self._own] = 0.0
        errors[self._own] = -errors.sum(axis=1)
        return errors

    def _outer(self, design: Design, columns: Indices, factors: Array) -> Array:
        """Σ weight·z·zᵀ over the rows, where z is the row times each class's factor."""
        features, outputs = np.divmod(columns, self._outputs)
        used, places = np.unique(features, return_inverse=True)
        factors = factors * np.sqrt(self._weighted(np.ones(len(factors))))[:, None]
        total, step = np.zeros((len(columns), len(columns))), max(len(columns), 256)
        for rows, block in cast(Repeated, design).single.columns(used).blocks():
            for start in range(0, len(block), step):
                part = slice(start, start + step)
                z = block[part][:, places] * factors[rows][part][:, outputs + self._base]
                total += z.T @ z
        return total


class _Softmax(Hessian):
    """diag(π) − π·πᵀ in each row."""

    def __init__(self, rows: _Classes, chances: Array) -> None:
        self._rows, self.chances = rows, chances
        self._top = top = np.arange(len(chances)), chances.argmax(axis=1)
        # 1 − π would lose the digits of a class that is all but certain.
        others, rest = chances.copy(), 1 - chances
        others[top] = 0.0
        rest[top] = others.sum(axis=1)
        super().__init__(rows._flat(chances * rest))

    def change(self, moves: Array) -> Array:
        """Of the chances, to first order."""
        table = self._rows._table(moves)
        table -= table[self._top][:, None]
        return self.chances * (table - (self.chances * table).sum(axis=1, keepdims=True))

    def times(self, moves: Array) -> Array:
        return self._rows._flat(self.change(moves))

    def gram(self, design: Design, columns: Indices) -> Array:
        outputs = columns % self._rows._outputs
        across = self._rows._outer(design, columns, self.chances)
        return np.where(outputs == outputs[:, None], super().gram(design, columns), -across)
