"""Cross-validation: the stage that walks the path of λ in every fold, and chooses one value."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from dsadmm.algorithms.compatibility import has_room_for_matrices
from dsadmm.algorithms.problem import LocalProblem
from dsadmm.analysis.folds import Census, Folds
from dsadmm.analysis.newton_path import follow
from dsadmm.analysis.path import Path
from dsadmm.analysis.results import Curve
from dsadmm.analysis.side_by_side import SideBySide, together
from dsadmm.errors import InputError
from dsadmm.linalg.arrays import Array, Pack, added
from dsadmm.linalg.moments import Frame, Moments
from dsadmm.solver import tuning
from dsadmm.solver.adaptation import FIRST_MEMORY
from dsadmm.solver.choices import Choices
from dsadmm.solver.peer import PeerSolver
from dsadmm.solver.start import start
from dsadmm.solver.sums import Description, NoRoom, Stage, Sum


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


class Validation:
    """One peer's side. `tell` is given the path whenever it has grown."""

    def __init__(self, problem: LocalProblem, count: int, tell: Callable[[Path], None]) -> None:
        self._problem, self._count, self._tell = problem, count, tell
        self._columns: Moments  # at the root

    def run(self, restore: Callable[[Path], Path] | None) -> Stage[Curve]:
        """After a restart, `restore` fills an empty path with what this peer has saved."""
        problem = self._problem
        sizes = FoldSizes(Census.of(problem, self._count), Description.of(problem, full=False))
        opening: Opening = yield Sum(sizes, self._open, Opening)
        problem.scaling.apply(opening.scales)
        self._frame = Frame(opening.centre)
        self._folds = folds = Folds(problem, opening.census, opening.centre)
        path = replace(Path.empty(problem, len(folds)), data=opening.data)
        if problem.settings.intercept:
            path.points[:, -1] = opening.intercept
        if restore is not None:
            saved = restore(path)
            own = saved if np.allclose(saved.data, path.data, rtol=1e-9, atol=0) else path
            path = yield Sum.of(own)
        self._keep(path)
        with suppress(NoRoom):
            if self._suits_newton():
                yield from follow(folds, self._frame, path, lambda: self._columns, self._keep)
            yield from self._fit_each()
        if not self._path.done:
            raise NoRoom
        return self._path.curve(folds.masses, problem.settings.cv_rule)

    def _keep(self, path: Path) -> None:
        self._path = path
        self._tell(path)

    def _open(self, total: FoldSizes) -> Opening:
        problem, (sums, scales) = self._problem, total.description.standardised()
        total.census.check(problem)
        lanes = int(np.count_nonzero(total.census.rows)) + 1
        if problem.settings.metric == "full" and not has_room_for_matrices(
            problem.dimension, lanes
        ):
            raise InputError("the folds' matrices don't fit one message; leave out --metric full")
        self._columns = columns = problem.moments(sums)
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
        if self._path.is_finished:
            return
        problems = [self._folds.lane(lane) for lane in range(len(self._folds))]
        states: list[Pack] = [{} for _ in problems]
        while not (path := self._path).is_finished:
            solvers: list[PeerSolver] = yield from together(
                [self._start(problem, lane, states[lane]) for lane, problem in enumerate(problems)]
            )
            fits = SideBySide(solvers)
            results = fits.results((yield fits))
            states = list(map(self._state, solvers))
            models = np.array([result.model for result in results])
            losses = self._folds.losses(np.array(list(map(self._frame.model_in, models))))
            answer = partial(self._record, path, models, solvers[-1])
            self._keep((yield Sum(HeldOutLosses(losses), answer, Path)))

    def _start(self, problem: LocalProblem, lane: int, state: Pack) -> Stage[PeerSolver]:
        path = self._path
        settings = path.settings(problem.settings, path.done, lane)
        loss = path.losses[path.done - 1, -1] if path.done else path.null_loss
        barrier = tuning.WARM_BARRIER * loss / self._problem.total_rows
        warm = {
            "candidate": path.points[lane],
            "barrier": np.array(barrier * (problem.loss.smoothness is None)),
            "memory": FIRST_MEMORY,
            "stamp": np.ones(1),
        }
        return start(replace(problem, settings=settings), warm | state if loss else None)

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
