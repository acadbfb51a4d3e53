"""The root's part in self-tuned DS-ADMM: after each sum it revises the metric, or extrapolates."""

from __future__ import annotations

from dataclasses import dataclass

from dsadmm.algorithms.ds_admm import DSADMM, POSITION_ROWS
from dsadmm.algorithms.extrapolation import Anderson, Move, Products
from dsadmm.linalg.arrays import added
from dsadmm.solver import tuning
from dsadmm.solver.adaptation import AdaptiveMetric, Review, Revision, Symptoms


@dataclass(frozen=True)
class Clues:
    """The part of a progress sum that the root needs to extrapolate and to revise the metric."""

    products: Products | None  # None if the present cycle has had no iteration yet
    symptoms: Symptoms | None  # None unless the last orders asked for a review

    def merge(self, other: Clues) -> Clues:
        return added(self, other)


@dataclass(frozen=True)
class Orders:
    """What all peers are to do when a sum has ended. They get a revision, a move, or neither."""

    revision: Revision | None = None
    move: Move | None = None
    review: Review | None = None  # what the peers are to measure for the next sum


class Steering:
    """Turns the clues of each sum into orders, and chooses the pause before the next."""

    def __init__(self, metric: AdaptiveMetric, dimension: int, least_pause: int) -> None:
        self.metric = metric
        self._anderson = Anderson.for_positions_of(POSITION_ROWS * dimension)
        self._pause = least_pause
        self._has_settled = False  # whether the last cycle's residual was negligible

    def orders(self, clues: Clues, objective: float, iteration: int) -> Orders:
        """Answer one sum. `objective` is that of the candidate which the sum has evaluated."""
        if clues.products is not None:
            self._has_settled = clues.products.values[-1] <= tuning.SETTLED * objective
        review = None
        if clues.symptoms is None:
            review = self.metric.next_review(objective, iteration)
        elif revision := self.metric.revise(clues.symptoms, objective, iteration):
            self._anderson.forget()
            return Orders(revision=revision)
        if clues.products is None:
            return Orders(review=review)
        return Orders(move=self._anderson.move(clues.products), review=review)

    def pause(self, orders: Orders, usual: int, iteration: int) -> int:
        """Return the number of rounds to wait before the next sum.

        `usual` is the pause of a method that does not extrapolate. Cycles of different lengths
        can't be extrapolated together. So the pause grows only when a revision restarts the
        extrapolation anyway, or when it is less than about half of the wanted pause.
        """
        wanted = usual // 2 if iteration < tuning.YOUNG else usual
        if self._has_settled:
            longer = min(iteration // tuning.ITERATIONS_PER_SETTLED_PAUSE, tuning.LONG_PAUSE)
            wanted = max(usual, longer)
        wanted -= wanted % DSADMM.period
        is_far_behind = wanted > 2 * (self._pause + DSADMM.period)
        if orders.revision is not None or is_far_behind:
            self._pause = max(self._pause, wanted)
        return self._pause
