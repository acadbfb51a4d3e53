"""The loop that Newton's method and L-BFGS share: one sum for each step, and a search along it.

The method itself runs at the root, as a generator of the type `Steps`. It yields the point at which
it wants the loss and its derivatives, and is sent their total over all the rows. Points are in
centred coordinates.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Generator
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from dsadmm.algorithms.newton_rows import NewtonRequest, NewtonRows, NewtonTerm
from dsadmm.errors import SolverError
from dsadmm.linalg.arrays import Array, Indices, symmetric
from dsadmm.linalg.metric import Diagonal, Full, Metric, block_diagonal
from dsadmm.linalg.moments import Moments
from dsadmm.losses import DataFit
from dsadmm.protocol.stages import Stage, Sum, Tell
from dsadmm.regularizers import Regularizer
from dsadmm.solver import tuning
from dsadmm.solver.certificate import Certificate
from dsadmm.solver.fit import Fit
from dsadmm.solver.sums import Description, Result

Steps: TypeAlias = Generator[NewtonRequest, NewtonTerm, None]

# Under an exponential, a step may at first change the predictions by this root mean square.
_FIRST_REACH = 3.0
_RIDGE = 1e-14  # about the relative rounding error of a summed matrix


@dataclass(frozen=True)
class Verdict:
    """The answer to a step's sum: what the next sum asks, or else the result."""

    request: NewtonRequest | None = None
    result: Result | None = None
    figures: dict[str, float] = field(default_factory=dict)


def descend(fit: Fit, make_steps: Callable[[], Steps], most_steps: float) -> Stage[Result]:
    """Evaluate the points that a method asks for, until it has converged or stalled.

    The root calls `make_steps` to start the method, once the set-up sum has given it a judge.
    """
    root = _Root(fit, make_steps, most_steps)
    verdict = yield from fit.set_up(root.begin, Verdict)
    rows = NewtonRows(fit.local.f)
    while verdict.result is None:
        assert verdict.request is not None
        fit.choices.check(verdict.request.columns)
        term = rows.term(verdict.request)
        _note_own_position(fit, verdict.request.point, term.gradient)
        verdict = yield from Sum(
            term,
            root.answer,
            Verdict,
            may_end=lambda verdict: verdict.result is not None,
            answer_at_limit=partial(root.answer, is_last=True),
        )
        yield from Tell(figures=verdict.figures, is_final=verdict.result is not None)
    return verdict.result


def _note_own_position(fit: Fit, point: Array | None, slope: Array) -> None:
    assert point is not None
    fit.own_point = lambda: point
    fit.own_slope = lambda: slope


class _Root:
    """Answers the sums of `descend`: it has each point judged, and asks the method for the next."""

    def __init__(self, fit: Fit, make_steps: Callable[[], Steps], most_steps: float) -> None:
        self._fit = fit
        self._make_steps = make_steps
        self._most_steps = most_steps

    def begin(self, _: Description) -> Verdict:
        self._descent = Descent(self._make_steps(), self._fit.judge.g)
        return Verdict(self._descent.request)

    def answer(self, total: NewtonTerm, is_last: bool = False) -> Verdict:
        judge = self._fit.judge
        descent = self._descent
        judge.age += max(self._fit.problem.graph.depth, 1)
        judge.offer(descent.point, total.loss, total.score)
        judge.bound_with(total)
        if judge.certificate.converged or is_last:
            return Verdict(result=judge.result(), figures=judge.figures())
        if descent.steps_taken < self._most_steps and descent.advance(total, judge.certificate):
            return Verdict(descent.request, figures=judge.figures())
        return Verdict(result=replace(judge.result(), has_stalled=True), figures=judge.figures())


class Descent:
    """Drives a method's steps, and watches whether they still get anywhere."""

    def __init__(self, steps: Steps, g: Regularizer) -> None:
        self.request = next(steps)  # for the next sum
        self.steps_taken = 0
        self.best_objective = math.inf  # among its own points
        self._generator = steps
        self._g = g
        self._least_gap = math.inf
        self._idle_steps = 0  # in a row, that have not narrowed the gap

    @property
    def point(self) -> Array:
        assert self.request.point is not None
        return self.request.point

    def advance(self, total: NewtonTerm, proof: Certificate) -> bool:
        """Take in the total for `request`, and make the next. Return False if it has stalled."""
        gap = self.best_objective - proof.bound + self.request.barrier
        if gap < self._least_gap - tuning.LEAST_GAIN * proof.allowed:
            self._idle_steps = 0
        else:
            self._idle_steps += 1
        self._least_gap = min(gap, self._least_gap)
        if self._idle_steps >= tuning.IDLE_STEPS:
            return False
        self.steps_taken += 1
        self.best_objective = min(self.best_objective, total.loss + self._g.value(self.point))
        try:
            self.request = self._generator.send(total)
        except SolverError:  # far from the optimum, a subproblem can be too hard
            return False
        return True


@dataclass
class LineSearch:
    """The last point that was accepted, and how far a step from it may go."""

    x: Array
    slope: Array  # of the loss
    objective: float = math.inf
    reach: float = _FIRST_REACH

    @classmethod
    def before(cls, x: Array) -> LineSearch:
        """Make a search that has accepted nothing yet, and so will accept x."""
        return cls(x, np.zeros_like(x))

    def is_downhill(self, objective: float) -> bool:
        return objective <= self.objective * (1 + 1e-10)

    def accept(self, x: Array, objective: float, slope: Array) -> None:
        self.x = x
        self.objective = objective
        self.slope = slope

    def trusted(self, step: Array, loss: DataFit, columns: Moments) -> Array:
        """Cut the step to the reach, if the loss's curvature is unbounded. A cut doubles that."""
        if loss.smoothness != math.inf:
            return step
        gram = columns.gram
        reach = self.reach
        squares = float(columns.squares @ step**2 if gram is None else step @ gram @ step)
        if squares > reach**2:
            self.reach = 2 * reach
        return step * reach / math.sqrt(max(squares, reach**2))

    def retreat(self, far: Array, objective: float, slope: Array, g: Regularizer) -> Array:
        """Return a point to try on the way to `far`, which lay uphill."""
        return self.x + self.shortening(far, objective, slope, g) * (far - self.x)

    def shortening(self, far: Array, objective: float, slope: Array, g: Regularizer) -> float:
        """Return the part of the way to `far` that is worth trying next, and shrink the reach.

        `objective` and `slope` are those that were found at `far`.
        """
        self.reach = max(self.reach / 4, _FIRST_REACH)
        step = far - self.x
        rise = objective - self.objective
        rise_of_g = g.value(far) - g.value(self.x)
        # The objective's slopes along the step, at its two ends.
        first, last = np.array([self.slope, slope]) @ step + rise_of_g
        # The minimum of a parabola through the two ends falls far short of a sudden rise, such as
        # that of a row which had no curvature. The ends' tangents cross at its foot.
        parabola = -first / (2 * (rise - first))
        foot = (last - rise) / (last - first)
        length = min(foot, max(parabola, foot / 2))
        return min(length, 0.5) if length > 0 else 0.01


def newton_step(
    g: Regularizer, columns: Moments, inside: Indices, total: NewtonTerm, x: Array
) -> Array:
    """Return the step from x to the minimum of the summed quadratic plus g, in `inside` alone."""
    level = max(total.level, 1e-30) if total.level else 1.0
    metric = summed_metric(columns, inside, total, level * columns.squares * columns.typical**2)
    step = np.zeros_like(x)
    step[inside] = g.step(metric, x, total.slope)[inside]
    return step


def summed_metric(columns: Moments, inside: Indices, total: NewtonTerm, outside: Array) -> Metric:
    """Return the summed Hessian among the coordinates `inside`, and the diagonal `outside` them."""
    hessian = columns.gram if total.triangle is None else symmetric(total.triangle)
    assert hessian is not None
    return block_diagonal(
        inside,
        definite(hessian, outside[inside], columns.flat[inside]),
        Diagonal(np.delete(outside, inside)),
    )


def definite(hessian: Array, scales: Array, flat: NDArray[np.bool_]) -> Full:
    """Add as little to the matrix's diagonal as makes it positive definite."""
    floor = scales * np.where(flat, 1.0, _RIDGE / 100)
    return Full(hessian + np.diag(_RIDGE * hessian.diagonal() + floor))
