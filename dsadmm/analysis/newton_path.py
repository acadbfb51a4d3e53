"""Walks the path of λ for a smooth loss by Newton's method, in about one sum for each λ.

The quadratic that corrects one λ's model also predicts the next, and the sum that tries that
prediction scores the corrected models. For least squares the quadratic is exact, so one sum gives
the whole path. Points are in centred coordinates, and `validation` says what a lane is.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from dsadmm.algorithms.newton_rows import NewtonRequest, NewtonRows, NewtonTerm
from dsadmm.analysis.folds import Folds
from dsadmm.analysis.path import Path
from dsadmm.errors import SolverError
from dsadmm.linalg.arrays import Array, added, symmetric
from dsadmm.linalg.moments import Moments
from dsadmm.protocol.stages import Loop, Stage, Sum
from dsadmm.proxes.data_term import DataTerm
from dsadmm.regularizers import Regularizer
from dsadmm.solver import tuning
from dsadmm.solver.descent import LineSearch, newton_step

_MOST_SUMS = 30  # for one λ, before whole fits take over
_MOST_CELLS = 1 << 21  # of the models that are scored in one sum


@dataclass(frozen=True)
class FoldTerms:
    """One sum's term: the derivatives in the lanes asked for, and the scored models' losses."""

    lanes: dict[str, NewtonTerm]
    losses: Array | None

    def merge(self, other: FoldTerms) -> FoldTerms:
        return added(self, other)


@dataclass(frozen=True)
class PathStep:
    """One sum's answer: the path so far, and what the next sum asks for."""

    path: Path
    points: dict[str, Array] = field(default_factory=dict)  # by lane, where to linearise
    scored: Array | None = None  # finished models to score, of shape (λ, lane, coefficient)
    has_stalled: bool = False


@dataclass
class Lane:
    """The state of Newton's method in one lane, which only the root keeps."""

    point: Array  # where the last step has led
    search: LineSearch
    quadratic: NewtonTerm | None = None  # at the search's point
    is_settled: bool = False  # whether `point` will do as this λ's model


@dataclass
class NewtonWalk:
    """All that one sum hands on to the next. Only the root changes the fields after `step`."""

    step: PathStep
    lanes: dict[str, Lane]
    index: int = 0  # of the λ that the lanes work on
    sums: int = 0  # that this λ has taken


def follow_by_newton(
    folds: Folds, path: Path, columns: Callable[[], Moments], last_round: float
) -> Stage[Path]:
    """Go on until the path is finished or this method stalls. Only the root calls `columns`."""
    every = np.arange(folds.problem.dimension)
    lanes = [
        NewtonRows(DataTerm(rows, folds.design, total), scores=False)
        for rows, total in zip(folds.rows, folds.totals, strict=True)
    ]

    def take_a_sum(walk: NewtonWalk) -> Stage[NewtonWalk]:
        step = walk.step
        yield from step.path.told()
        terms = {
            lane: lanes[int(lane)].term(NewtonRequest(point, columns=every))
            for lane, point in step.points.items()
        }
        losses = None
        if step.scored is not None:
            losses = np.array([folds.losses(points) for points in step.scored])
        walk.step = yield from Sum(
            FoldTerms(terms, losses),
            lambda total: _Root(folds, columns(), walk).answer(total),
            PathStep,
        )
        return walk

    def is_over(walk: NewtonWalk) -> bool:
        return walk.step.has_stalled or walk.step.path.is_finished

    points = {str(lane): folds.frame.model_in(x) for lane, x in enumerate(path.points)}
    first = NewtonWalk(PathStep(path, points), lanes={})
    last = yield from Loop(first, take_a_sum, is_over, last_round)
    return last.step.path


class _Root:
    """Answers one sum, and moves the walk's lanes on."""

    def __init__(self, folds: Folds, columns: Moments, walk: NewtonWalk) -> None:
        self._problem = folds.problem
        self._frame = folds.frame
        self._columns = columns
        self._walk = walk
        self._path = walk.step.path
        self._is_exact = folds.problem.loss.is_quadratic

    def answer(self, total: FoldTerms) -> PathStep:
        scored = self._walk.step.scored
        if scored is not None and total.losses is not None:
            for points, losses in zip(scored, total.losses, strict=True):
                if not self._path.is_finished:
                    models = np.array([self._frame.model_out(point) for point in points])
                    self._path = self._path.extended(self._problem, models, losses)
        if self._path.is_finished:
            return PathStep(self._path)
        try:
            return self._go_on(total)
        except SolverError:
            return PathStep(self._path, has_stalled=True)

    def _go_on(self, total: FoldTerms) -> PathStep:
        """Correct the lanes that were summed, and go on to the next λ while all are settled."""
        walk = self._walk
        for name, term in total.lanes.items():
            point = walk.step.points[name]
            lane = walk.lanes.setdefault(name, Lane(point, LineSearch.before(point)))
            self._correct(lane, self._g(int(name)), term)
        walk.sums += 1
        if walk.sums > _MOST_SUMS:
            raise SolverError("Newton's method has stalled")

        lanes = list(walk.lanes.values())
        scored: list[Array] = []
        while all(lane.is_settled for lane in lanes) and walk.index < self._path.length:
            if self._path.is_planned:
                scored.append(np.array([lane.point for lane in lanes]))
                walk.index += 1
            else:
                self._plan(lanes[-1])
            walk.sums = 0
            if walk.index < self._path.length:
                for number, lane in enumerate(lanes):
                    self._predict(lane, self._g(number))
            if len(scored) * self._path.points.size > _MOST_CELLS:
                break
        points = {name: lane.point for name, lane in walk.lanes.items() if not lane.is_settled}
        return PathStep(self._path, points, np.array(scored) if scored else None)

    def _correct(self, lane: Lane, g: Regularizer, total: NewtonTerm) -> None:
        """Take a Newton step at this λ, or a step back if the last one led uphill."""
        objective = total.loss + g.value(lane.point)
        if not lane.search.is_downhill(objective):
            lane.point = lane.search.retreat(lane.point, objective, total.slope, g)
            return
        lane.search.accept(lane.point, objective, total.slope)
        lane.quadratic = total
        decrease = self._step(lane, g)
        enough = (self._problem.settings.tol or tuning.TIGHT) ** 0.5 * tuning.PATH_SETTLED
        lane.is_settled = self._is_exact or decrease <= enough * objective

    def _predict(self, lane: Lane, g: Regularizer) -> None:
        """Go on to the next λ, from the last quadratic."""
        assert lane.quadratic is not None
        lane.search.objective = lane.quadratic.loss + g.value(lane.search.x)
        self._step(lane, g)
        lane.is_settled = self._is_exact

    def _step(self, lane: Lane, g: Regularizer) -> float:
        """Move to the minimum of the quadratic plus g, and return the decrease that it promises."""
        assert lane.quadratic is not None
        x, slope = lane.search.x, lane.search.slope
        g.start_from(lane.point)
        step = newton_step(g, self._columns, np.arange(len(x)), lane.quadratic, x)
        lane.point = x + lane.search.trusted(step, self._problem.loss, self._columns)
        return g.value(x) - g.value(x + step) - float(slope @ step)

    def _plan(self, whole: Lane) -> None:
        """Lay out the values of λ, from the slope at the null model of all rows."""
        assert whole.quadratic is not None and whole.quadratic.triangle is not None
        moved = whole.point - whole.search.x
        slope = whole.search.slope + symmetric(whole.quadratic.triangle) @ moved
        penalised = slope[: self._g(0).features]
        self._path = self._path.planned(self._problem, whole.quadratic.loss, penalised)

    def _g(self, lane: int) -> Regularizer:
        """Return a lane's regulariser at the λ that the walk has reached."""
        settings = self._path.settings(self._problem.settings, self._walk.index, lane)
        return replace(self._problem, settings=settings).regularizer()
