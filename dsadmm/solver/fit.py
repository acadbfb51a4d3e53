"""One convex problem as a peer holds it, from one method to the next."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from types import GenericAlias
from typing import Any, TypeVar

from dsadmm.algorithms.objective import Objective
from dsadmm.algorithms.problem import LocalProblem
from dsadmm.linalg.arrays import Array
from dsadmm.linalg.moments import Frame
from dsadmm.protocol.stages import Stage, Sum
from dsadmm.solver.adaptation import Tuning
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
    """Every peer has one. Only the root's has a `judge`, since only the root answers sums."""

    local: Objective  # once it is set up
    judge: Judge

    def __init__(self, problem: LocalProblem, start: Start | None = None) -> None:
        self.problem, self.start = problem, start
        self.choices = choices = Choices.of(problem)
        self.is_set_up = False
        self.tuning = Tuning()
        self.chosen: dict[str, str | float] = {"tol": choices.tol}  # for run.json
        if choices.adaptive:
            self.chosen |= {"metric": choices.metric, "jumps": 0}
            self.keep_tuning(self.tuning)
        # The method at work sets these two. Both are in its own coordinates.
        self.own_point: Callable[[], Array] | None = None  # this peer's estimate of the model
        self.own_slope: Callable[[], Array] | None = None  # the loss's there, also at a kink

    def set_up(self, begin: Callable[[Description], T], kind: type[T]) -> Stage[T]:
        """Sum the columns' moments. With them the root works out how the method is to `begin`."""
        problem, choices = self.problem, self.choices

        def answer(total: Description) -> tuple[Coordinates, T]:
            sums, scales = total.standardised(problem.scaling)
            self.judge = judge = Judge(problem, choices, sums)
            if self.start is not None:
                judge.best = judge.frame.model_in(self.start.point)
            elif choices.adaptive:
                judge.start_from_a_constant(total.log_exposure or 0.0)
            return Coordinates(judge.frame.centre, scales), begin(total)

        slope = self.start.own_slope if self.start else None
        own = Description.of(problem, choices.adaptive and choices.matrices, slope)
        answer_type: Any = GenericAlias(tuple, (Coordinates, kind))
        coordinates, beginning = yield from Sum(own, answer, answer_type)
        problem.scaling.apply(coordinates.scales)
        self.local, self.is_set_up = Objective(problem, Frame(coordinates.centre)), True
        return beginning

    def set_up_plainly(self) -> Stage[None]:
        """For the paper's method and the baselines, which take a sum only to standardise."""
        if self.problem.scaling.is_pending:
            yield from self.set_up(lambda _: Coordinates(None, None), Coordinates)
        else:
            self.local = Objective(self.problem, Frame())

    def keep_tuning(self, tuning: Tuning) -> None:
        self.tuning = tuning
        self.chosen |= {"metric_scale": tuning.scale, "metric_changes": tuning.changes}

    def start_at(self, result: Result) -> Start:
        """Where another method, or a fit at another λ, may begin."""
        frame, f = self.local.frame, self.local.f
        if f.loss.smoothness is None and self.own_slope is not None:
            slope = self.own_slope()
        else:
            slope = f.gradient(frame.model_in(result.model))
        return Start(
            result.model, frame.gradient_out(slope), tuning=replace(self.tuning, changes=0)
        )

    def estimate(self) -> Array:
        """This peer's estimate of the model in the data's own units, once a method has begun."""
        assert self.own_point is not None
        return self.local.frame.model_out(self.own_point())
