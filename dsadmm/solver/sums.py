"""The sums of a fit: each one's term, which merges up the tree, and the root's answer.

Points and slopes are in the agents' coordinates, which are centred if the metric adapts.
"""

from __future__ import annotations

from collections.abc import Callable, Generator
from dataclasses import dataclass
from enum import IntEnum
from typing import Any, Generic, TypeAlias, TypeVar

import numpy as np

from dsadmm.algorithms.ds_admm import Travel
from dsadmm.algorithms.newton import NewtonRequest, NewtonTerm
from dsadmm.algorithms.problem import LocalProblem
from dsadmm.linalg.arrays import Array, Indices, Pack, Rough, added
from dsadmm.linalg.moments import ColumnSums
from dsadmm.linalg.scaling import Scaling, divided, scales_of
from dsadmm.linalg.sketch import Sketch
from dsadmm.losses.minorant import Minorant

Term = TypeVar("Term")
Answer = TypeVar("Answer")


@dataclass(frozen=True)
class Sum(Generic[Term, Answer]):
    """One trip up the spanning tree and down again. Terms and answers are frozen dataclasses."""

    term: Term  # this peer's, with a method `merge`
    answer: Callable[[Term], Answer]  # called at the root alone, on all the terms merged
    answer_type: type[Answer]

    @staticmethod
    def of(term: Answer) -> Sum[Answer, Answer]:
        """A sum whose answer is the merged term itself."""
        return Sum(term, lambda total: total, type(term))


# A part of a job: it yields sums, is sent their answers, and returns what it has made. It may also
# yield a solver, and is then sent the decision that ends its iterations.
Stage: TypeAlias = Generator[Any, Any, Answer]


@dataclass(frozen=True)
class Total:
    """A term, and an answer, that is one number."""

    value: float = 0.0

    def merge(self, other: Total) -> Total:
        return added(self, other)


class NoRoom(Exception):
    """Thrown into a stage, when the round limit leaves no room for what it has yielded."""


@dataclass(frozen=True)
class Survey:
    """The constants of a baseline's step, of which the network takes the maximum."""

    constants: Pack

    def merge(self, other: Survey) -> Survey:
        return Survey({k: np.maximum(v, other.constants[k]) for k, v in self.constants.items()})


@dataclass(frozen=True)
class RootState:
    """What every peer saves for the root. After a restart, the latest counts."""

    iteration: int
    candidate: Array  # in the data's own units
    memory: Array  # `AdaptiveMetric.memory`
    barrier: float  # Newton's
    step: Array  # Newton's, that led to the candidate, or zeros

    def merge(self, other: RootState) -> RootState:
        return self if self.iteration >= other.iteration else other


@dataclass(frozen=True)
class Description:
    """The term of the set-up sum."""

    columns: ColumnSums
    log_exposure: float | None
    uncentred: ColumnSums | None  # `Scaling.uncentred`
    saved: RootState | None

    @classmethod
    def of(cls, problem: LocalProblem, full: bool, saved: RootState | None = None) -> Description:
        columns = problem.column_sums(full)
        return cls(columns, problem.log_exposure(), problem.scaling.uncentred, saved)

    def standardised(self, scaling: Scaling) -> tuple[ColumnSums, Array | None]:
        """The moments that the fit will see, and the scales that the peers must apply for it."""
        if not scaling.is_pending:
            return self.columns, None
        scales = scales_of(self.uncentred or self.columns)
        return divided(self.columns, scales), scales

    def merge(self, other: Description) -> Description:
        own, theirs = self.log_exposure, other.log_exposure or 0.0
        return added(self, other, log_exposure=None if own is None else np.logaddexp(own, theirs))


@dataclass(frozen=True)
class CurvatureRequest:
    """Asks for Aᵀ·diag(w)·A/m, where w is each row's curvature."""

    point: Array | None  # None is the candidate
    residual: float  # a typical one, which sets how widely a kink is spread
    block: Indices | None  # the columns whose matrix is wanted; of the rest, the diagonal
    rank: int  # of a sketch, in which the columns have these `scales`
    scales: Array | None
    outlying: Array | None  # weights of the squared cells by which a row counts less


@dataclass(frozen=True)
class Curvature:
    """The answer to a CurvatureRequest."""

    loss: float
    level: float  # Σw/m
    triangle: Array | None
    sketch: Sketch | None
    diagonal: Rough
    spread: Rough  # the norm, over the peers, of each one's own `diagonal`

    def merge(self, other: Curvature) -> Curvature:
        return added(self, other, spread=np.hypot(self.spread, other.spread))


@dataclass(frozen=True)
class Revision:
    """What the peers change in DS-ADMM, all between the same two iterations."""

    memory: Array  # `AdaptiveMetric.memory`
    metric: Pack | None = None  # n·M, to replace the present one
    rescale: float | None = None
    average: bool = False  # go on from the mean of the window
    new_window: bool = False
    measure: CurvatureRequest | None = None


@dataclass(frozen=True)
class Progress:
    """The term of a progress sum. The optional parts are there if the last decision asked."""

    loss: float  # at the candidate
    score: Array | None  # `Rows.score` there
    scatter: float  # the squared length of `offset`, in the data's own units
    tangent: Minorant | None  # at the peer's estimate, unless Newton leads
    columns: ColumnSums | None  # in the first sum, if there was no set-up sum to bring them
    loss_at_mean: float | None
    curvature: Curvature | None
    travel: Travel | None
    newton: NewtonTerm | None
    offset: Rough  # of the peer's estimate from the candidate

    def merge(self, other: Progress) -> Progress:
        return added(self, other)


class Finder(IntEnum):
    """Which of a fit's methods has found its model."""

    AGENTS = 0  # the peers' own iterations: DS-ADMM or a baseline
    NEWTON = 1
    LBFGS = 2


@dataclass(frozen=True)
class Result:
    """A job's model, in the data's own units, and what is proved of it."""

    model: Array
    objective: float
    converged: bool = False
    lower_bound: float | None = None
    certified: bool = False
    notice: int = 0  # a `certificate.Caveat`
    measure: float | None = None  # the loss's, on the rows that were fitted
    deviations: Rough | None = None  # of the columns
    finder: int = Finder.AGENTS


@dataclass(frozen=True)
class Decision:
    """The answer to a progress sum: a result that ends the job, or how to go on."""

    figures: dict[str, float]  # for those who watch
    result: Result | None = None
    candidate: Array | None = None  # where to report the loss next. With neither, it has diverged
    mean: Array | None = None  # and there, since a step in a metric not made for the data may harm
    pause: int = 0  # rounds to let pass before the next sum
    revision: Revision | None = None
    newton: NewtonRequest | None = None
    centre: Array | None = None  # of Newton's coordinates, if they are not the agents'
    leading: bool = False  # Newton's point is the candidate, and its quadratic stands in for f
    jump: Array | None = None  # move to Newton's last point, where this is the mean gradient

    @property
    def ended(self) -> bool:
        return self.result is not None

    @property
    def diverged(self) -> bool:
        return self.result is None and self.candidate is None


@dataclass(frozen=True)
class Start:
    """The answer to the set-up sum. With no metric yet, a sum of the curvature follows."""

    centre: Array | None
    point: Array
    iteration: int
    revision: Revision
    first: Decision  # what the first progress sum asks
    scales: Array | None = None  # for `Scaling.apply`
    is_described: bool = True  # whether the root has the columns' moments


@dataclass(frozen=True)
class Snapshot:
    """All that one peer's next rounds of a fit depend on. It needs all the others' own."""

    iteration: int
    asked: Decision  # what is left to do of the last one
    parts: Pack  # of every `Lasting` object
    constants: Pack  # of a baseline's `Survey`
    rescales: Array  # each `Revision.rescale` since the last whole metric


# The snapshot that the fit goes on from, if any. That is known by the time a sum is answered.
Origin: TypeAlias = Callable[[], Snapshot | None]
