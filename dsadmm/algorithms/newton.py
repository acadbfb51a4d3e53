"""Proximal Newton's method through network-wide sums, with a dual point at every step.

Each peer linearises its rows' slopes at a common point x: θ(δ) = θ + w·(A·δ). The root adds up
Aᵀθ and Aᵀ·diag(w)·A, and minimises that quadratic plus g. At the minimum δ, the slopes θ(δ) balance
a subgradient of g exactly. So they are dual feasible, unless a row's has left the loss's range.

A loss with a kink is smoothed by a logarithmic barrier that shrinks from step to step. Each row
then keeps its θ between steps, which makes this a primal-dual interior-point method.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from dsadmm.linalg.arrays import Array, Indices, added, symmetric, upper
from dsadmm.linalg.lasting import Lasting
from dsadmm.linalg.metric import Diagonal, Full, Metric, block_diagonal
from dsadmm.linalg.moments import Moments
from dsadmm.losses import DataFit, Loss
from dsadmm.losses.minorant import SCALES, Minorant
from dsadmm.losses.rows import Hessian, SeparateRows
from dsadmm.losses.squared import Squared
from dsadmm.proxes.data_term import DataTerm
from dsadmm.regularizers import Regularizer
from dsadmm.task import Target

_TO_THE_BOUNDARY = 0.9  # the part of the way that a row's θ may go in one step
_CENTRING = 0.2  # the next barrier over the present duality gap
_LAG = 3.0  # a step starts from slacks as they would be at this many times its barrier
_FINEST_BARRIER = 0.3  # of the gap that is aimed at
_FIRST_REACH = 3.0  # the root mean square change of the predictions, under an exponential
_RIDGE = 1e-14  # relative, about the rounding of a summed matrix


@dataclass(frozen=True)
class NewtonRequest:
    """What the root asks of the peers. Points are in centred coordinates."""

    point: Array | None  # where to linearise; None is each peer's own estimate
    step: Array | None = None  # the δ at which to report the last linearisation's dual point
    barrier: float = 0.0
    columns: Indices | None = None  # whose matrix is wanted; None keeps the last w


@dataclass(frozen=True)
class NewtonTerm:
    """Some rows' answer to a NewtonRequest."""

    loss: float
    slope: Array  # Aᵀθ/m
    height: float | None  # at zero of the plane with that slope, if it is a tangent
    size: float  # Σθ²/m
    level: float  # Σw/m
    triangle: Array | None  # of Aᵀ·diag(w)·A/m
    dual: Minorant | None
    # Twice the decrease that the step promised, and the part of that from rows that it moves far.
    # Under separation that is all of it, however long the steps have gone on.
    promise: float
    escape: float
    score: Array | None  # `Rows.score`

    def merge(self, other: NewtonTerm) -> NewtonTerm:
        return added(self, other)

    @property
    def planes(self) -> list[Minorant]:
        planes = [] if self.dual is None else [self.dual]
        if self.height is not None:
            planes.append(Minorant(self.slope, np.multiply(SCALES, self.height), self.size))
        return planes

    @property
    def gradient(self) -> Array:
        """Of the loss at the point, or at a kink the best guess of it."""
        return self.slope if self.height is not None or self.dual is None else self.dual.slope


class NewtonRows(Lasting):
    """One peer's side: its rows' linearisation, kept from one sum to the next."""

    lasting = ("_theta", "_interior", "_curvature")

    def __init__(self, f: DataTerm, scores: bool = True) -> None:
        self.f, self._scores = f, scores
        self._theta = self._interior = np.zeros(f.design.rows)
        self._hessian = Hessian(self._theta)
        self._at = self._theta  # the predictions of the last `rows.hessian`

    def term(self, request: NewtonRequest, own: tuple[Array, Array] | None = None) -> NewtonTerm:
        """`own` is the rows' predictions and slopes at the peer's own estimate."""
        f, m, height = self.f, self.f.total_rows, None
        moved, dual, promise, escape = self._follow(request.step)
        if request.point is None:
            assert own is not None
            p = own[0]
            self._linearise_own(*own, request.barrier)
        elif request.barrier:
            p = f.design.times(request.point)
            self._linearise_barrier(p, request.barrier, moved)
        else:
            p = f.design.times(request.point)
            self._theta = f.rows.slope(p)
            if request.columns is not None or request.step is None:
                self._hessian, self._at = f.rows.hessian(p), p
            height = -float(self._theta @ p) / m
        loss, theta, hessian, columns = (
            f.rows.total(p) / m,
            self._theta,
            self._hessian,
            request.columns,
        )
        return NewtonTerm(
            loss,
            f.design.transposed_times(theta) / m,
            None if height is None else loss + height,
            float(theta @ theta) / m,
            hessian.diagonal.sum() / m,
            None if columns is None else upper(hessian.gram(f.design, columns)) / m,
            dual,
            promise,
            escape,
            f.rows.score(p) if self._scores else None,
        )

    @property
    def _curvature(self) -> Array:
        """What the Hessian can be made from again."""
        return self._hessian.diagonal if isinstance(self.f.rows, SeparateRows) else self._at

    @_curvature.setter
    def _curvature(self, values: Array) -> None:
        rows, self._at = self.f.rows, values
        self._hessian = Hessian(values) if isinstance(rows, SeparateRows) else rows.hessian(values)

    def _follow(self, step: Array | None) -> tuple[Array | None, Minorant | None, float, float]:
        """The last linearisation after a step: its θ, their plane, the promise and the escape."""
        if step is None:
            return None, None, 0.0, 0.0
        f, m, hessian = self.f, self.f.total_rows, self._hessian
        moves = f.design.times(step)
        change, escape, dual = hessian.times(moves), 0.0, None
        if not f.loss.on_residuals:
            far = np.abs(change) > hessian.diagonal / 2
            escape = float(change[far] @ (change[far] / (hessian.diagonal[far] + 1e-300))) / m
        if f.loss.has_conjugate:
            # With no dual point here, the plane θ = 0 will do: no loss is negative.
            found = f.rows.dual(self._theta, hessian, moves)
            dual = f.minorant(*found or (np.zeros_like(moves), np.zeros(len(SCALES))))
        return self._theta + change, dual, float(change @ moves) / m, escape

    def _linearise_own(self, p: Array, theta: Array, width: float) -> None:
        self._theta, self._hessian, self._at = theta, self.f.rows.hessian(p), p
        if self.f.loss.smoothness is None:  # only the rows on the kink can give
            low, high = self.f.separate.slopes
            self._hessian = Hessian(np.minimum(theta - low, high - theta) / width)

    def _linearise_barrier(self, p: Array, barrier: float, theta: Array | None) -> None:
        """Linearise  above·(high − θ) = below·(θ − low) = barrier,  where above − below is the
        part of the residual that lies beyond the kink's own rounding."""
        rows = self.f.separate
        (low, high), rounding, residuals = rows.slopes, rows.rounding, p - rows.kinks
        width, last = high - low, self._interior
        blur = _LAG * barrier / width

        def slacks(excess: Array) -> tuple[Array, Array]:
            both = blur + blur**2 / (np.hypot(excess / 2, blur) + np.abs(excess) / 2)
            return np.maximum(excess, 0) + both, np.maximum(-excess, 0) + both

        if theta is None:
            above, below = slacks(residuals)
            theta = low + width * above / (above + below)
        else:
            # Each row is held back alone, since a common step length would take another sum.
            reach = _TO_THE_BOUNDARY * (low - last), _TO_THE_BOUNDARY * (high - last)
            theta = last + np.clip(theta - last, *reach)
        self._interior = theta = np.clip(theta, low + 1e-15 * width, high - 1e-15 * width)
        excess = residuals - rounding * theta
        above, below = slacks(excess)
        self._hessian = Hessian(1 / (rounding + above / (high - theta) + below / (theta - low)))
        push = barrier / (theta - low) - barrier / (high - theta)
        self._theta = theta + self._hessian.times(excess + push)


def summed_metric(columns: Moments, inside: Indices, total: NewtonTerm, outside: Array) -> Metric:
    """The summed matrix, made definite, among the coordinates `inside`, and a diagonal beyond."""
    hessian = columns.gram if total.triangle is None else symmetric(total.triangle)
    assert hessian is not None
    return block_diagonal(
        inside,
        _definite(hessian, outside[inside], columns.flat[inside]),
        Diagonal(np.delete(outside, inside)),
    )


def _definite(hessian: Array, scales: Array, flat: NDArray[np.bool_]) -> Full:
    floor = scales * np.where(flat, 1.0, _RIDGE / 100)
    return Full(hessian + np.diag(_RIDGE * hessian.diagonal() + floor))


def newton_step(
    g: Regularizer, columns: Moments, inside: Indices, total: NewtonTerm, x: Array
) -> Array:
    """The minimiser of the summed quadratic plus g, over the coordinates `inside`."""
    scales = (
        (max(total.level, 1e-30) if total.level else 1.0) * columns.squares * columns.typical**2
    )
    step = np.zeros_like(x)
    step[inside] = g.step(summed_metric(columns, inside, total, scales), x, total.slope)[inside]
    return step


class Descent(Lasting, ABC):
    """The root's side of a method that takes one sum a step. `request` is for the next sum."""

    request: NewtonRequest
    lasting: ClassVar[tuple[str, ...]] = ("least", "steps", "_reach", "_x", "_objective", "_slope")

    def __init__(self, g: Regularizer, columns: Moments, x: Array) -> None:
        self.least = math.inf  # the lowest objective so far
        self.steps = 0
        self._g, self._columns, self._reach = g, columns, _FIRST_REACH
        self._x, self._objective, self._slope = x, math.inf, np.zeros_like(x)

    @abstractmethod
    def advance(self, total: NewtonTerm, tol: float) -> None:
        """Take in the answer to `request`, and make the next."""

    def _evaluated(self, total: NewtonTerm) -> tuple[Array, float]:
        x = self.request.point
        assert x is not None
        objective = total.loss + self._g.value(x)
        self.least, self.steps = min(self.least, objective), self.steps + 1
        return x, objective

    def _accepts(self, x: Array, objective: float, slope: Array) -> bool:
        if accepted := objective <= self._objective * (1 + 1e-10) or self.request.barrier > 0:
            self._x, self._objective, self._slope = x, objective, slope
        return accepted

    def _trusted(self, loss: DataFit, step: Array) -> Array:
        """The step, cut short if the loss's curvature has no bound. Each cut doubles the reach."""
        if loss.smoothness != math.inf:
            return step
        gram, reach = self._columns.gram, self._reach
        squares = float(self._columns.squares @ step**2 if gram is None else step @ gram @ step)
        self._reach = 2 * reach if squares > reach**2 else reach
        return step * reach / math.sqrt(max(squares, reach**2))

    def _retreat(self, far: Array, objective: float, slope: Array) -> Array:
        """A point on the way to `far`, which lay uphill."""
        self._reach = max(self._reach / 4, _FIRST_REACH)
        step, rise = far - self._x, objective - self._objective
        of_g = self._g.value(far) - self._g.value(self._x)
        first, last = np.array([self._slope, slope]) @ step + of_g
        # The minimum of a parabola through the two ends falls far short of a sudden rise, such as
        # that of a row which had no curvature. The ends' tangents cross at its foot.
        parabola, foot = -first / (2 * (rise - first)), (last - rise) / (last - first)
        length = min(foot, max(parabola, foot / 2))
        return self._x + (min(length, 0.5) if length > 0 else 0.01) * step


class Newton(Descent):
    """With the whole matrix. With no `barrier` given, x is the constant model of a fresh job."""

    lasting = (*Descent.lasting, "_refusals", "_barrier", "_triangle", "_doubles")

    def __init__(
        self, loss: DataFit, g: Regularizer, columns: Moments, x: Array, barrier: float | None
    ) -> None:
        super().__init__(g, columns, x)
        self._loss, self._all, self._refusals = loss, np.arange(len(x)), 0
        self._barrier = barrier or 0.0
        self._triangle: Array | None = None
        # A model that puts all times in order can grow for ever, along a direction whose curvature
        # is soon lost to rounding. So it is doubled, for as long as that helps.
        self._doubles = loss.target is Target.TIME and g.is_zero
        if barrier is None:
            if isinstance(loss, Loss) and (loss.classifies or loss.on_residuals):
                x = self._first_step(loss, x)
            spread = (
                1.0
                if loss.classifies
                else columns.target_variance**0.5 or columns.target_size or 1.0
            )
            self._barrier = spread if loss.smoothness is None else 0.0
        self.request = self._ask(x)

    def advance(self, total: NewtonTerm, tol: float) -> None:
        x, objective = self._evaluated(total)
        if not self._accepts(x, objective, total.slope):
            self._refusals += 1
            if self._refusals > 1 and self._loss.rounding is not None:
                self._barrier = self._objective  # at these residuals the loss is all but kinked
                self.request = self._ask(self._x)
            else:
                self.request = self._ask(self._retreat(x, objective, total.slope))
            self._doubles &= not self._is_in_order(total)
        elif self._doubles and self._is_in_order(total):
            self.request = self._ask(2 * x)
        else:
            if self._barrier:
                gap = objective / _CENTRING
                if total.dual is not None:
                    gap = min(gap, total.loss - total.dual.height() - float(total.dual.slope @ x))
                finest = _FINEST_BARRIER * max(tol, 1e-13) * self.least
                self._barrier = max(min(self._barrier, _CENTRING * gap), finest, 1e-100)
            fresh, g = total.triangle is not None, self._g
            self._triangle = total.triangle if fresh else self._triangle
            step = newton_step(
                g, self._columns, self._all, replace(total, triangle=self._triangle), x
            )
            self.request = self._ask(x + self._trusted(self._loss, step), step)
            # After so short a step the next sum is likely the last, and its matrix would be wasted.
            decrease = g.value(x) - g.value(x + step) - total.slope @ step
            # Only where each row has a term of its own can old curvatures still give duals.
            can_keep = isinstance(self._loss, Loss) and self._loss.rounding is None
            if fresh and can_keep and decrease < tol**0.5 * objective:
                self.request = replace(self.request, columns=None)

    @staticmethod
    def _is_in_order(total: NewtonTerm) -> bool:
        return total.score is not None and total.score[0] >= (1 - 1e-12) * total.score[1] > 0

    def _first_step(self, loss: Loss, x: Array) -> Array:
        """While all rows have one prediction, the set-up sum has all that a step needs."""
        columns, zero, one = self._columns, np.zeros(1), np.ones(1)
        assert columns.gram is not None and columns.cross is not None
        level = pull = loss.secant(columns.target_mean, columns.target_variance, columns.rows)
        cross = columns.cross.copy()
        if loss.classifies:
            level, pull = (
                float(loss.curvature(zero, one)[0]) or 1.0,
                -float(loss.slope(zero, one)[0]),
            )
            if columns.frame.centre is not None:
                cross[-1] = columns.target_mean
        metric = _definite(level * columns.gram, level * columns.squares, columns.flat)
        return x + self._g.step(metric, x, -pull * cross)

    def _ask(self, point: Array, step: Array | None = None) -> NewtonRequest:
        known = type(self._loss) is Squared and self._columns.gram is not None
        return NewtonRequest(point, step, self._barrier, None if known else self._all)
