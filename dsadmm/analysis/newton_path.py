"""The path of a smooth loss by Newton's method, in about one sum for each λ.

The quadratic that corrects one λ's model also predicts the next, and the sum that tries that
prediction scores the corrected models. For least squares the quadratic is exact, so one sum gives
the whole path.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from dsadmm.algorithms.newton import (
    Descent,
    NewtonRequest,
    NewtonRows,
    NewtonTerm,
    newton_step,
)
from dsadmm.analysis.folds import Folds
from dsadmm.analysis.path import Path
from dsadmm.errors import SolverError
from dsadmm.linalg.arrays import Array, Pack, added, symmetric
from dsadmm.linalg.moments import Frame, Moments
from dsadmm.losses import DataFit
from dsadmm.losses.squared import Squared
from dsadmm.proxes.data_term import DataTerm
from dsadmm.regularizers import Regularizer
from dsadmm.solver import tuning
from dsadmm.solver.sums import Stage, Sum

_MOST_SUMS = 30  # for one λ, before whole fits take over
_MOST_CELLS = 1 << 21  # of the models that are scored in one sum


@dataclass(frozen=True)
class FoldTerms:
    """The term: the lanes that were asked for, and the losses of the models that were scored."""

    lanes: dict[str, NewtonTerm]
    losses: Array | None

    def merge(self, other: FoldTerms) -> FoldTerms:
        return added(self, other)


@dataclass(frozen=True)
class PathStep:
    """The answer: the path so far, and what the next sum asks. Points are centred."""

    path: Path
    requests: dict[str, NewtonRequest]
    scored: Array | None = None  # (λ, lane, coefficient)


@dataclass(frozen=True)
class _SavedLane:
    request: NewtonRequest
    quadratic: NewtonTerm | None
    parts: Pack


@dataclass(frozen=True)
class Standing:
    """All that the next sums depend on. Only the root has `lanes`."""

    step: PathStep
    lanes: dict[str, _SavedLane]
    index: int  # of the λ that the lanes work on
    sums: int  # that it has taken

    @classmethod
    def at(cls, path: Path, frame: Frame) -> Standing:
        every = np.arange(path.points.shape[1])
        starts = (NewtonRequest(frame.model_in(x), columns=every) for x in path.points)
        return cls(
            PathStep(path, {str(k): each for k, each in enumerate(starts)}), {}, path.done, 0
        )


def follow(
    folds: Folds,
    frame: Frame,
    first: Standing,
    columns: Callable[[], Moments],
    keep: Callable[[Standing], None],
) -> Stage[None]:
    """Go on until the path is finished or this method gives up. `keep` is told of each step."""
    lanes = [
        NewtonRows(DataTerm(rows, folds.design, total), scores=False)
        for rows, total in zip(folds.rows, folds.totals, strict=True)
    ]
    step, root = first.step, _Root(folds, frame, first, columns)
    while step.path.by_newton and not step.path.is_finished:
        terms = {name: lanes[int(name)].term(request) for name, request in step.requests.items()}
        losses = None if step.scored is None else np.array(list(map(folds.losses, step.scored)))
        step = yield Sum(FoldTerms(terms, losses), root.answer, PathStep)
        keep(root.standing(step))


class _Lane(Descent):
    """Newton's method for a g that changes. `is_settled` once the point it asks for will do."""

    lasting = (*Descent.lasting, "is_settled", "_decrease")

    def __init__(
        self, loss: DataFit, g: Regularizer, columns: Moments, first: NewtonRequest
    ) -> None:
        assert first.point is not None
        super().__init__(g, columns, first.point)
        self.request, self.is_settled = first, False
        self.quadratic: NewtonTerm
        self._loss, self._all = loss, first.columns
        self._is_exact, self._decrease = type(loss) is Squared, np.inf

    def snapshot(self) -> _SavedLane:
        return _SavedLane(self.request, getattr(self, "quadratic", None), self.saved())

    def go_back(self, saved: _SavedLane) -> None:
        assert saved.request.point is not None
        self.recall(saved.parts)
        self._g.start_from(saved.request.point)
        if saved.quadratic:
            self.quadratic = saved.quadratic

    def advance(self, total: NewtonTerm, tol: float) -> None:
        x, objective = self._evaluated(total)
        if not self._accepts(x, objective, total.slope):
            self.request = NewtonRequest(
                self._retreat(x, objective, total.slope), columns=self._all
            )
            return
        self.quadratic = total
        self._step()
        enough = tol**0.5 * tuning.PATH_SETTLED * objective
        self.is_settled = self._is_exact or self._decrease <= enough

    def retarget(self, g: Regularizer) -> None:
        """Go on to the next λ, from the last quadratic."""
        assert self.request.point is not None
        g.start_from(self.request.point)
        self._g, self._objective = g, self.quadratic.loss + g.value(self._x)
        self._step()
        self.is_settled = self._is_exact

    def null_slope(self) -> Array:
        """The gradient at the point that it asks for, by the quadratic."""
        assert self.quadratic.triangle is not None and self.request.point is not None
        return self._slope + symmetric(self.quadratic.triangle) @ (self.request.point - self._x)

    def _step(self) -> None:
        g, x = self._g, self._x
        assert self._all is not None
        step = newton_step(g, self._columns, self._all, self.quadratic, x)
        self._decrease = g.value(x) - g.value(x + step) - float(self._slope @ step)
        self.request = NewtonRequest(x + self._trusted(self._loss, step), columns=self._all)


class _Root:
    def __init__(
        self, folds: Folds, frame: Frame, first: Standing, columns: Callable[[], Moments]
    ) -> None:
        self._problem, self._frame, self._columns = folds.problem, frame, columns
        self._last, self._saved = first.step, first.lanes
        self._tol = folds.problem.settings.tol or tuning.TIGHT
        self._lanes: list[_Lane] = []
        self._index, self._sums = first.index, first.sums

    def standing(self, step: PathStep) -> Standing:
        lanes = {str(number): lane.snapshot() for number, lane in enumerate(self._lanes)}
        return Standing(step, lanes, self._index, self._sums)

    def answer(self, total: FoldTerms) -> PathStep:
        path, scored = self._last.path, self._last.scored
        if scored is not None and total.losses is not None:
            for points, losses in zip(scored, total.losses, strict=True):
                models = np.array(list(map(self._frame.model_out, points)))
                path = path if path.is_finished else path.extended(self._problem, models, losses)
        try:
            self._last = PathStep(path, {}) if path.is_finished else self._go_on(path, total)
        except SolverError:
            self._last = PathStep(replace(path, by_newton=False), {})
        return self._last

    def _go_on(self, path: Path, total: FoldTerms) -> PathStep:
        lanes = self._lanes = self._lanes or [
            self._first_lane(path, k) for k in range(len(path.points))
        ]
        for name, term in total.lanes.items():
            lanes[int(name)].advance(term, self._tol)
        self._sums += 1
        if self._sums > _MOST_SUMS:
            raise SolverError("Newton's method has stalled")
        scored: list[Array] = []
        while all(lane.is_settled for lane in lanes) and self._index < path.length:
            if path.is_planned:
                scored.append(np.array([lane.request.point for lane in lanes]))
                self._index += 1
            else:
                slope = lanes[-1].null_slope()[: self._g(path, 0).features]
                path = path.planned(self._problem, lanes[-1].quadratic.loss, slope)
            self._sums = 0
            for number, lane in enumerate(lanes if self._index < path.length else ()):
                lane.retarget(self._g(path, number))
            if len(scored) * path.points.size > _MOST_CELLS:
                break
        requests = {str(k): lane.request for k, lane in enumerate(lanes) if not lane.is_settled}
        return PathStep(path, requests, np.array(scored) if scored else None)

    def _first_lane(self, path: Path, number: int) -> _Lane:
        saved = self._saved.get(str(number))
        request = saved.request if saved else self._last.requests[str(number)]
        lane = _Lane(self._problem.loss, self._g(path, number), self._columns(), request)
        if saved:
            lane.go_back(saved)
        return lane

    def _g(self, path: Path, lane: int) -> Regularizer:
        settings = path.settings(self._problem.settings, self._index, lane)
        return replace(self._problem, settings=settings).regularizer()
