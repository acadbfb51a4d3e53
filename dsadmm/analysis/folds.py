"""One peer's rows in a cross-validation: what each lane fits, and how its models are scored."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from dsadmm.algorithms.problem import LocalProblem
from dsadmm.errors import InputError
from dsadmm.linalg.arrays import Array, added
from dsadmm.linalg.moments import Frame
from dsadmm.task import Target


@dataclass(frozen=True)
class Census:
    """Each fold's rows, their weight, and whether it has each of the outcomes that a fit needs."""

    rows: Array
    masses: Array  # in units of the mean weight
    outcomes: Array  # (folds, outcomes)

    @classmethod
    def of(cls, problem: LocalProblem, folds: int) -> Census:
        shard, target = problem.shard, problem.loss.target
        own, y = _folds(problem).astype(np.intp), shard.y
        outcomes = np.zeros((folds, problem.classes or 2))
        if target is Target.CLASSES:
            outcomes[own, y.astype(np.intp)] = 1
        elif target is Target.TWO_CLASSES:
            outcomes[own, (y > 0).astype(np.intp)] = 1
        elif target is Target.QUANTITY:
            outcomes[own] = 1
        else:
            outcomes[own[(y if shard.events is None else shard.events) > 0]] = 1
        weights = None if shard.weights is None else shard.weights / problem.mean_weight
        rows, masses = (np.bincount(own, w, folds).astype(float) for w in (None, weights))
        return cls(rows, masses, outcomes)

    def merge(self, other: Census) -> Census:
        return added(self, other, outcomes=np.maximum(self.outcomes, other.outcomes))

    def check(self, problem: LocalProblem) -> None:
        by_site = problem.settings.cv == "sites"
        if np.count_nonzero(self.rows) < 2:
            raise InputError(
                "--cv sites needs two sites with rows, or more; with one, use --cv 5"
                if by_site
                else "there are too few rows for two folds"
            )
        if (self.outcomes.sum(axis=0) < 2).any():
            labels = problem.loss.target.has_labels
            raise InputError(
                f"one {'site' if by_site else 'fold'} holds every "
                f"{'row of some class' if labels else 'event'}, so the fit that holds it out has "
                "none to learn from. Choose other folds, or fit without --cv"
            )


class Folds:
    """The folds that have rows at some peer. Lane k holds out fold k, and the last none."""

    def __init__(self, problem: LocalProblem, census: Census, centre: Array | None) -> None:
        used, own = np.flatnonzero(census.rows), _folds(problem)
        self.problem, self.masses = problem, census.masses[used]
        self.frame, self.design = Frame(centre), problem.design(centre)
        self._training = [own != fold for fold in (*used, -1)]
        self._rows = census.rows.sum() - np.append(census.rows[used], 0)
        # Each lane's weight, in the units of the mean weight of all rows.
        self.totals = self.masses.sum() - np.append(self.masses, 0)
        shard = problem.shard
        weights = np.ones(len(own)) if shard.weights is None else shard.weights
        shards = (replace(shard, weights=weights * kept) for kept in self._training[:-1])
        # They share one design, in which a row that is held out has no weight.
        self.rows = [replace(problem, shard=each).rows() for each in (*shards, shard)]

    def __len__(self) -> int:
        return len(self.rows)

    def losses(self, points: Array) -> Array:
        """For each lane's model, what the held-out rows add to the loss; for the last, the loss.

        A row of Cox's loss has no term of its own, and this difference is its usual stand-in.
        """
        predictions = np.ascontiguousarray(self.design.times(points.T).T)
        whole = np.array([self.rows[-1].total(p) for p in predictions])
        fitted = [rows.total(p) for rows, p in zip(self.rows[:-1], predictions, strict=False)]
        return whole - np.append(fitted, 0.0)

    def lane(self, lane: int) -> LocalProblem:
        """A lane's problem, on a copy of its rows."""
        problem, rows = self.problem, self._rows[lane]
        return replace(
            problem,
            shard=problem.shard.take(np.flatnonzero(self._training[lane])),
            total_rows=int(rows),
            mean_weight=problem.mean_weight * self.totals[lane] / rows,
            at_once=len(self),
        )


def _folds(problem: LocalProblem) -> Array:
    folds = problem.shard.folds
    return np.zeros(len(problem.shard.y)) if folds is None else folds
