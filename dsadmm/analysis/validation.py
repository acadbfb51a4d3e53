"""Cross-validation: the stage that walks the path of λ in every fold, and chooses one value."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Protocol, TypeVar

import numpy as np

from dsadmm.algorithms.compatibility import has_room_for_matrices
from dsadmm.algorithms.problem import LocalProblem
from dsadmm.analysis.folds import Census, Folds
from dsadmm.analysis.newton_path import Standing, follow
from dsadmm.analysis.path import Path
from dsadmm.analysis.results import Curve
from dsadmm.analysis.side_by_side import Lanes, SideBySide, together
from dsadmm.errors import InputError
from dsadmm.linalg.arrays import Array, Pack, added
from dsadmm.linalg.moments import ColumnSums, Frame, Moments
from dsadmm.solver import tuning
from dsadmm.solver.adaptation import FIRST_MEMORY
from dsadmm.solver.choices import Choices
from dsadmm.solver.peer import PeerSolver
from dsadmm.solver.start import start
from dsadmm.solver.sums import Description, NoRoom, Stage, Sum

T = TypeVar("T")


@dataclass(frozen=True)
class FoldSizes:
    """The term of the first sum."""

    census: Census
    description: Description

    def merge(self, other: FoldSizes) -> FoldSizes:
        return added(self, other)


@dataclass(frozen=True)
class Opening:
    """Its answer."""

    census: Census
    centre: Array | None
    data: Array  # `Path.data`
    intercept: float
    scales: Array | None  # for `Scaling.apply`


@dataclass(frozen=True)
class HeldOutLosses:
    """The term that scores one λ's whole fits."""

    losses: Array

    def merge(self, other: HeldOutLosses) -> HeldOutLosses:
        return added(self, other)


@dataclass(frozen=True)
class Bookmark:
    """Where a peer stands on the path. Every snapshot of the job holds one."""

    opening: Opening
    sums: ColumnSums | None  # at the root
    path: Path
    newton: Standing | None
    states: dict[str, Pack]  # that the last whole fits ended in


class Keeper(Protocol):
    """What outlasts a restart."""

    def recall(self, kind: type[T]) -> T | None:
        """A part of the snapshot that the peers go on from. The epoch's first sum finds it."""

    def own_path(self, empty: Path) -> Path | None:
        """What this peer has saved of one like it. None on all peers, in a job's first epoch."""

    def mark(self, bookmark: Bookmark) -> None: ...

    def snapshot(self, fits: SideBySide | None = None) -> None: ...


class Validation:
    """One peer's side."""

    def __init__(self, problem: LocalProblem, count: int, keeper: Keeper) -> None:
        self._problem, self._count, self._keeper = problem, count, keeper
        self._sums: ColumnSums | None = None

    def run(self) -> Stage[Curve]:
        problem, keeper = self._problem, self._keeper
        if (origin := keeper.recall(Bookmark)) is None:
            sizes = FoldSizes(Census.of(problem, self._count), Description.of(problem, full=False))
            opening: Opening = yield Sum(sizes, self._open, Opening)
            origin = keeper.recall(Bookmark)
        opening = origin.opening if origin else opening
        problem.scaling.apply(opening.scales)
        self._frame = Frame(opening.centre)
        self._folds = folds = Folds(problem, opening.census, opening.centre)
        if origin:
            self._mark = origin
            keeper.mark(origin)
        else:
            path = yield from self._first_path(opening)
            self._keep(Bookmark(opening, self._sums, path, None, {}))
        with suppress(NoRoom):
            if self._suits_newton():
                first = self._mark.newton or Standing.at(self._mark.path, self._frame)
                yield from follow(folds, self._frame, first, self._columns, self._keep_standing)
            yield from self._fit_each()
        if not self._mark.path.done:
            raise NoRoom
        return self._mark.path.curve(folds.masses, problem.settings.cv_rule)

    def _first_path(self, opening: Opening) -> Stage[Path]:
        """With no snapshot in common, the longest that any peer has saved of the same rows."""
        path = replace(Path.empty(self._problem, len(self._folds)), data=opening.data)
        if self._problem.settings.intercept:
            path.points[:, -1] = opening.intercept
        if (saved := self._keeper.own_path(path)) is None:
            return path
        return (yield Sum.of(saved if np.allclose(saved.data, path.data, 1e-9, 0) else path))

    def _keep(self, bookmark: Bookmark) -> None:
        self._mark = bookmark
        self._keeper.mark(bookmark)
        self._keeper.snapshot()

    def _keep_standing(self, standing: Standing) -> None:
        path = standing.step.path
        goes_on = path.by_newton and not path.is_finished
        self._keep(replace(self._mark, path=path, newton=standing if goes_on else None))

    def _columns(self) -> Moments:
        assert self._mark.sums is not None
        return self._problem.moments(self._mark.sums)

    def _open(self, total: FoldSizes) -> Opening:
        problem = self._problem
        sums, scales = total.description.standardised(problem.scaling)
        total.census.check(problem)
        lanes = int(np.count_nonzero(total.census.rows)) + 1
        if problem.settings.metric == "full" and not has_room_for_matrices(
            problem.dimension, lanes
        ):
            raise InputError("the folds' matrices don't fit one message; leave out --metric full")
        self._sums, columns = sums, problem.moments(sums)
        data = np.array([sums.rows, np.abs(sums.mean).sum(), np.sqrt(sums.squares).sum()])
        log_exposure = total.description.log_exposure or 0.0
        intercept = problem.loss.best_constant(columns.target_mean, log_exposure)
        return Opening(total.census, columns.frame.centre, data, intercept, scales)

    def _suits_newton(self) -> bool:
        loss, choices = (
            self._problem.loss,
            Choices.of(replace(self._problem, at_once=len(self._folds))),
        )
        return (
            choices.jumps
            and choices.matrices
            and loss.smoothness is not None
            and loss.rounding is None
        )

    def _fit_each(self) -> Stage[None]:
        """Whole fits, each starting where the last λ's ended."""
        if self._mark.path.is_finished:
            return
        problems = [self._folds.lane(lane) for lane in range(len(self._folds))]
        while not (path := self._mark.path).is_finished:
            origin = self._keeper.recall(Lanes)
            solvers: list[PeerSolver] = yield from together(
                [self._start(problem, lane, origin) for lane, problem in enumerate(problems)]
            )
            if not (fits := SideBySide(solvers, origin)).ended:
                fits.apply((yield fits))
                self._keeper.snapshot(fits)
            models = np.array([result.model for result in fits.results()])
            losses = self._folds.losses(np.array(list(map(self._frame.model_in, models))))
            answer = partial(self._record, path, models, solvers[-1])
            path = yield Sum(HeldOutLosses(losses), answer, Path)
            states = {str(lane): self._state(solver) for lane, solver in enumerate(solvers)}
            self._keep(replace(self._mark, path=path, states={} if path.is_finished else states))

    def _start(self, problem: LocalProblem, lane: int, origin: Lanes | None) -> Stage[PeerSolver]:
        path, state = self._mark.path, self._mark.states.get(str(lane), {})
        settings = path.settings(problem.settings, path.done, lane)
        loss = path.losses[path.done - 1, -1] if path.done else path.null_loss
        barrier = tuning.WARM_BARRIER * loss / self._problem.total_rows
        warm = {
            "candidate": path.points[lane],
            "barrier": np.array(barrier * (problem.loss.smoothness is None)),
            "memory": FIRST_MEMORY,
            "stamp": np.ones(1),
        }
        own = origin.fits[str(lane)] if origin else None
        return start(
            replace(problem, settings=settings), warm | state if loss else None, lambda: own
        )

    @staticmethod
    def _state(solver: PeerSolver) -> Pack:
        """DS-ADMM's own part, and the scale that its metric has come to."""
        state = solver.state()
        memory = state["memory"] * [1, 0, 1]
        return {name: state[name] for name in ("u", "v", "lambda1", "lambda2")} | {"memory": memory}

    def _record(self, path: Path, models: Array, whole: PeerSolver, total: HeldOutLosses) -> Path:
        if path.is_planned:
            return path.extended(self._problem, models, total.losses)
        slope = whole.root.certificate.slope[: whole.local.g.features]
        loss = total.losses[-1] / self._problem.total_rows
        return replace(path, points=models).planned(self._problem, loss, slope)
