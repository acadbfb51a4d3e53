"""Cross-validation: the stage that walks the path of λ in every fold, and chooses one value.

A *lane* is one sequence of fits along the path. Each fold that is held out has one, and the last
lane fits all the rows. Where it suits, `newton_path` walks them in about one sum for each λ.
Otherwise, or if that stalls, each λ gets a whole fit in every lane.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from dsadmm.algorithms.compatibility import has_room_for_matrices
from dsadmm.algorithms.problem import LocalProblem
from dsadmm.analysis.folds import Census, Folds
from dsadmm.analysis.newton_path import follow_by_newton
from dsadmm.analysis.path import Path
from dsadmm.errors import InputError
from dsadmm.job.findings import Curve
from dsadmm.linalg.arrays import Array, added
from dsadmm.linalg.moments import Moments
from dsadmm.protocol.epoch import CLOSING_SUMS
from dsadmm.protocol.side_by_side import side_by_side
from dsadmm.protocol.stages import Loop, Stage, Sum
from dsadmm.solver import tuning
from dsadmm.solver.auto import first_method, solve
from dsadmm.solver.choices import Choices
from dsadmm.solver.fit import Fit, Start
from dsadmm.solver.sums import Description


@dataclass(frozen=True)
class FoldSizes:
    """The term of the first sum: the size of each fold, and the columns' moments."""

    census: Census
    description: Description

    def merge(self, other: FoldSizes) -> FoldSizes:
        return added(self, other)


@dataclass(frozen=True)
class Opening:
    """The answer to the first sum, from which every peer lays out its folds and the path."""

    census: Census
    centre: Array | None
    intercept: float  # of the constant model that the path starts from
    scales: Array | None  # for `Scaling.apply`


@dataclass(frozen=True)
class HeldOutLosses:
    """The term that scores one λ's whole fits: each lane's loss on its held-out rows."""

    losses: Array

    def merge(self, other: HeldOutLosses) -> HeldOutLosses:
        return added(self, other)


@dataclass(frozen=True)
class WholeFits:
    """The path so far, and where each lane's fit at the next λ begins."""

    path: Path
    starts: dict[str, Start]


def cross_validate(problem: LocalProblem, count: int) -> Stage[Curve | None]:
    """Return the curve over `count` folds, or None if the round limit allows not even one λ."""
    root = _Root(problem)
    settings = problem.settings
    sizes = FoldSizes(Census.of(problem, count), Description.of(problem, full=False))
    opening = yield from Sum(sizes, root.open, Opening)
    problem.scaling.apply(opening.scales)
    folds = Folds(problem, opening.census, opening.centre)
    path = Path.empty(problem, len(folds), opening.intercept)
    # The last fit needs room for its set-up sum and its closing sums, at the very least.
    latest = settings.max_rounds - (1 + CLOSING_SUMS) * problem.graph.sum_rounds
    last_round = min(tuning.PATH_SHARE * settings.max_rounds, latest)

    if _suits_newtons_path(problem, len(folds)):
        path = yield from follow_by_newton(folds, path, lambda: root.columns, last_round)
    if not path.is_finished:
        path = yield from _follow_by_whole_fits(folds, path, last_round)
    return path.curve(folds.masses, settings.cv_rule) if path.done else None


class _Root:
    """Answers the first sum, and keeps the columns' moments."""

    columns: Moments

    def __init__(self, problem: LocalProblem) -> None:
        self._problem = problem

    def open(self, total: FoldSizes) -> Opening:
        problem = self._problem
        settings = problem.settings
        sums, scales = total.description.standardised(problem.scaling)
        total.census.check(problem)
        lanes = int(np.count_nonzero(total.census.rows)) + 1
        if settings.needs_the_matrix and not has_room_for_matrices(problem.dimension, lanes):
            raise InputError(
                f"the folds' matrices don't fit one message; leave out {settings.needs_the_matrix}"
            )
        self.columns = columns = problem.moments(sums)
        log_exposure = total.description.log_exposure or 0.0
        intercept = problem.loss.best_constant(columns.target_mean, log_exposure)
        return Opening(total.census, columns.frame.centre, intercept, scales)


def _suits_newtons_path(problem: LocalProblem, lanes: int) -> bool:
    """Whether the loss is smooth, and Newton's method would be chosen for so many lanes at once."""
    choices = Choices.of(replace(problem, at_once=lanes))
    is_smooth = problem.loss.smoothness is not None and problem.loss.rounding is None
    return is_smooth and first_method(problem, choices) == "newton"


def _follow_by_whole_fits(folds: Folds, path: Path, last_round: float) -> Stage[Path]:
    """At each λ, fit all the lanes side by side, each from where it ended at the λ before."""
    problem = folds.problem
    lanes = [folds.lane(lane) for lane in range(len(folds))]

    def fit_next(state: WholeFits) -> Stage[WholeFits]:
        path = state.path
        yield from path.told()
        fits = []
        for lane, each in enumerate(lanes):
            settings = path.settings(each.settings, path.done, lane)
            fits.append(Fit(replace(each, settings=settings), _start(problem, state, lane)))
        results = yield from side_by_side([solve(fit) for fit in fits])
        models = np.array([result.model for result in results])

        def record(total: HeldOutLosses) -> Path:
            if path.is_planned:
                return path.extended(problem, models, total.losses)
            # These were the null models, whose slope gives the largest λ.
            of_all_rows = fits[-1]
            slope = of_all_rows.judge.certificate.slope[: of_all_rows.local.g.features]
            loss = total.losses[-1] / problem.total_rows
            return replace(path, points=models).planned(problem, loss, slope)

        losses = folds.losses(np.array([folds.frame.model_in(model) for model in models]))
        longer = yield from Sum(HeldOutLosses(losses), record, Path)
        starts = {str(lane): fit.start_at(results[lane]) for lane, fit in enumerate(fits)}
        return WholeFits(longer, starts)

    first = WholeFits(path, starts={})
    last = yield from Loop(first, fit_next, lambda state: state.path.is_finished, last_round)
    return last.path


def _start(problem: LocalProblem, state: WholeFits, lane: int) -> Start | None:
    """Return where a lane's next fit begins, or None if there is no earlier loss to go by."""
    path = state.path
    loss = path.losses[path.done - 1, -1] if path.done else path.null_loss
    if not loss:
        return None
    start = state.starts.get(str(lane)) or Start(path.points[lane])
    if problem.loss.smoothness is None:
        return replace(start, barrier=tuning.WARM_BARRIER * loss / problem.total_rows)
    return start
