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

import numpy as np
from numpy.typing import NDArray

from dsadmm.linalg.arrays import Array, Indices, added, symmetric, upper
from dsadmm.linalg.metric import Diagonal, Full, Metric, block_diagonal
from dsadmm.linalg.moments import Moments
from dsadmm.losses import Loss
from dsadmm.losses.minorant import SCALES, Minorant
from dsadmm.losses.squared import Squared
from dsadmm.proxes.data_term import DataTerm
from dsadmm.regularizers import Regularizer

_TO_THE_BOUNDARY = 0.9  # the part of the way that a row's θ may go in one step
_CENTRING = 0.2  # the next barrier over the present duality gap
_LAG = 3.0  # a step starts from slacks as they would be at this many times its barrier
_FINEST_BARRIER = 0.3  # of the gap that is aimed at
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
    # Twice the decrease that the step promised, and the part of that from rows whose slope it
    # nearly cancels. Under separation that is all of it, however far the steps have gone.
    promise: float
    escape: float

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


class NewtonRows:
    """One peer's side: its rows' linearisation, kept from one sum to the next."""

    def __init__(self, f: DataTerm) -> None:
        self.f = f
        self._low, self._high = f.loss.slopes(f.y)
        self._theta = self._weights = self._interior = np.zeros(f.design.rows)

    def term(self, request: NewtonRequest, own: tuple[Array, Array] | None = None) -> NewtonTerm:
        """`own` is the rows' predictions and slopes at the peer's own estimate."""
        f, m = self.f, self.f.total_rows
        p = own[0] if own and request.point is None else f.design.times(request.point)  # type: ignore[arg-type]
        theta, dual, promise, escape = None, None, 0.0, 0.0
        if request.step is not None:
            moves = f.design.times(request.step)
            change = self._weights * moves
            theta, promise = self._theta + change, float(change @ moves) / m
            if f.loss.classifies:
                escape = float((change * (np.abs(theta) < np.abs(change))) @ moves) / m
            if f.loss.has_conjugate:
                dual = f.minorant(np.clip(theta, self._low, self._high), p)
        loss, height = float(f.loss.value(p, f.y).sum()) / m, None
        if own and request.point is None:
            self._theta, self._weights = own[1], f.loss.curvature(p, f.y)
            if f.loss.smoothness is None:  # only the rows on the kink can give
                self._weights = (
                    np.minimum(own[1] - self._low, self._high - own[1]) / request.barrier
                )
        elif request.barrier:
            self._linearise_barrier(p, request.barrier, theta)
        else:
            self._theta = f.loss.slope(p, f.y)
            if request.columns is not None or request.step is None:
                self._weights = f.loss.curvature(p, f.y)
            height = loss - float(self._theta @ p) / m
        triangle = None
        if request.columns is not None:
            triangle = upper(f.design.columns(request.columns).gram(self._weights)) / m
        slope, size = (
            f.design.transposed_times(self._theta) / m,
            float(self._theta @ self._theta) / m,
        )
        return NewtonTerm(
            loss, slope, height, size, self._weights.sum() / m, triangle, dual, promise, escape
        )

    def _linearise_barrier(self, p: Array, barrier: float, theta: Array | None) -> None:
        """Linearise  above·(high − θ) = below·(θ − low) = barrier,  where above − below is the
        part of the residual that lies beyond the kink's own rounding."""
        low, high, rounding = self._low, self._high, self.f.loss.rounding or 0.0
        width, last = high - low, self._interior
        blur = _LAG * barrier / width

        def slacks(excess: Array) -> tuple[Array, Array]:
            both = blur + blur**2 / (np.hypot(excess / 2, blur) + np.abs(excess) / 2)
            return np.maximum(excess, 0) + both, np.maximum(-excess, 0) + both

        if theta is None:
            above, below = slacks(p - self.f.y)
            theta = low + width * above / (above + below)
        else:
            # Each row is held back alone, since a common step length would take another sum.
            reach = _TO_THE_BOUNDARY * (low - last), _TO_THE_BOUNDARY * (high - last)
            theta = last + np.clip(theta - last, *reach)
        self._interior = theta = np.clip(theta, low + 1e-15 * width, high - 1e-15 * width)
        excess = p - self.f.y - rounding * theta
        above, below = slacks(excess)
        self._weights = 1 / (rounding + above / (high - theta) + below / (theta - low))
        push = barrier / (theta - low) - barrier / (high - theta)
        self._theta = theta + self._weights * (excess + push)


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


class Descent(ABC):
    """The root's side of a method that takes one sum a step. `request` is for the next sum."""

    request: NewtonRequest

    def __init__(self, g: Regularizer, columns: Moments, x: Array) -> None:
        self.least = math.inf  # the lowest objective so far
        self.steps = 0
        self._g, self._columns = g, columns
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

    def _retreat(self, far: Array, objective: float, slope: Array) -> Array:
        """A point on the way to `far`, which lay uphill."""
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

    def __init__(
        self, loss: Loss, g: Regularizer, columns: Moments, x: Array, barrier: float | None
    ) -> None:
        super().__init__(g, columns, x)
        self._loss, self._all, self._refusals = loss, np.arange(len(x)), 0
        self._barrier = barrier or 0.0
        self._triangle: Array | None = None
        if barrier is None:
            x = self._first_step(x)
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
            self.request = self._ask(x + step, step)
            # After so short a step the next sum is likely the last, and its matrix would be wasted.
            decrease = g.value(x) - g.value(x + step) - total.slope @ step
            if fresh and self._loss.rounding is None and decrease < tol**0.5 * objective:
                self.request = replace(self.request, columns=None)

    def _first_step(self, x: Array) -> Array:
        """While all rows have one prediction, the set-up sum has all that a step needs."""
        loss, columns, zero, one = self._loss, self._columns, np.zeros(1), np.ones(1)
        assert columns.gram is not None and columns.cross is not None
        level = pull = loss.secant(columns.target_mean, columns.target_variance, columns.rows)
        cross = columns.cross.copy()
        if loss.classifies:
            level, pull = (
                float(loss.curvature(zero, one)[0]) or 1.0,
                -float(loss.slope(zero, one)[0]),
            )
            cross[self._g.features :] = columns.target_mean
        metric = _definite(level * columns.gram, level * columns.squares, columns.flat)
        return x + self._g.step(metric, x, -pull * cross)

    def _ask(self, point: Array, step: Array | None = None) -> NewtonRequest:
        known = type(self._loss) is Squared and self._columns.gram is not None
        return NewtonRequest(point, step, self._barrier, None if known else self._all)
