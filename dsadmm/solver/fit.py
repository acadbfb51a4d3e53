"""One convex problem as a peer holds it, from one method to the next."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from types import GenericAlias
from typing import Any, TypeVar

from dsadmm.algorithms.objective import Objective
from dsadmm.algorithms.problem import LocalProblem
from dsadmm.linalg.arrays import Array
from dsadmm.linalg.moments import Frame
from dsadmm.protocol.stages import Stage, Sum
from dsadmm.solver.adaptation import Tuning
from dsadmm.solver.aliasing import aliased_columns, problem_without, sums_without, visible_gram
from dsadmm.solver.choices import Choices
from dsadmm.solver.judge import Judge
from dsadmm.solver.sums import Coordinates, Description, Result

T = TypeVar("T")


@dataclass(frozen=True)
class Start:
    """A model to begin at, in the data's own units, with what an earlier method learnt there."""

    point: Array
    own_slope: Array | None = None  # of this peer's part of the loss
    barrier: float = 0.0  # for Newton's method on a loss with a kink
    tuning: Tuning = field(default_factory=Tuning)  # for DS-ADMM


class Fit:
    """One peer's part of a problem, with what the methods that solve it hand on to each other."""

    local: Objective  # this peer's part of the objective. It exists once the fit is set up
    judge: Judge  # it exists only at the root, which alone answers sums
    gram: Array  # `aliasing.visible_gram`. Only the root of a job with standard errors has it

    def __init__(self, problem: LocalProblem, start: Start | None = None) -> None:
        self.problem = problem
        self.start = start
        self.choices = choices = Choices.of(problem)
        self.is_set_up = False  # whether the set-up sum has been taken
        self.tuning = Tuning()
        self.chosen: dict[str, str | float] = {"tol": choices.tol}  # for run.json
        if choices.adaptive:
            self.chosen |= {"metric": choices.metric, "jumps": 0}
            self.keep_tuning(self.tuning)
        # The method at work sets these two. They give this peer's latest estimate of the model, and
        # the slope of its loss there, in the method's coordinates.
        self.own_point: Callable[[], Array] | None = None
        self.own_slope: Callable[[], Array] | None = None

    def set_up(self, begin: Callable[[Description], T], kind: type[T]) -> Stage[T]:
        """Take the set-up sum, which gives the root the columns' moments and its `judge`.

        The root then calls `begin` to work out how the method starts. Every peer is returned that
        result, whose type is `kind`.
        """
        problem = self.problem
        choices = self.choices

        def answer(total: Description) -> tuple[Coordinates, T]:
            sums, scales = total.standardised(problem.scaling)
            aliased = None
            if problem.settings.inference:
                columns = problem.moments(sums)
                self.gram = visible_gram(columns, total.null)
                aliased = aliased_columns(problem, columns, self.gram)
                sums = sums_without(sums, aliased)
            self.judge = judge = Judge(problem, choices, sums)
            if self.start is not None:
                judge.best = judge.frame.model_in(self.start.point)
            elif choices.adaptive:
                judge.start_from_a_constant(total.log_exposure or 0.0)
            return Coordinates(judge.frame.centre, scales, aliased), begin(total)

        slope = self.start.own_slope if self.start else None
        own = Description.of(problem, full=choices.adaptive and choices.matrices, slope=slope)
        answer_type: Any = GenericAlias(tuple, (Coordinates, kind))
        coordinates, beginning = yield from Sum(own, answer, answer_type)
        problem.scaling.apply(coordinates.scales)
        if coordinates.aliased is not None and len(coordinates.aliased):
            self.problem = problem_without(problem, coordinates.aliased)
        self.local = Objective(self.problem, Frame(coordinates.centre))
        self.is_set_up = True
        return beginning

    def set_up_plainly(self) -> Stage[None]:
        """Set up for the paper's method or a baseline. That takes a sum only to standardise."""
        if self.problem.scaling.is_pending:
            yield from self.set_up(lambda _: Coordinates(None, None), Coordinates)
        else:
            self.local = Objective(self.problem, Frame())

    def keep_tuning(self, tuning: Tuning) -> None:
        """Note the metric's latest tuning, for run.json and for a fit that starts from this one."""
        self.tuning = tuning
        self.chosen |= {"metric_scale": tuning.scale, "metric_changes": tuning.changes}

    def start_at(self, result: Result) -> Start:
        """Make a start from this fit's result, for another method or for a fit at another λ."""
        frame = self.local.frame
        f = self.local.f
        if f.loss.smoothness is None and self.own_slope is not None:
            slope = self.own_slope()  # at a kink, only the method knows which subgradient fits
        else:
            slope = f.gradient(frame.model_in(result.model))
        return Start(result.model, frame.gradient_out(slope), tuning=self.tuning)

    def estimate(self) -> Array:
        """Return this peer's estimate of the model in the data's own units, once a method runs."""
        assert self.own_point is not None
        return self.local.frame.model_out(self.own_point())
