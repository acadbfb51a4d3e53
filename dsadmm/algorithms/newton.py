"""Proximal Newton's method through network-wide sums, with a dual point at every step.

Each peer linearises its rows' slopes at a common point x: θ(δ) = θ + w·(A·δ). The root adds up
Aᵀθ and Aᵀ·diag(w)·A, and minimises that quadratic plus g. At the minimum δ, the slopes θ(δ) balance
a subgradient of g exactly. So they are dual feasible, unless a row's has left the loss's range.

A loss with a kink is smoothed by a logarithmic barrier that shrinks from step to step. Each row
then keeps its θ between steps, which makes this a primal-dual interior-point method.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from dsadmm.linalg.arrays import Array, Indices, added, symmetric, upper
from dsadmm.linalg.metric import Diagonal, Full, block_diagonal
from dsadmm.linalg.moments import Moments
from dsadmm.losses import Loss
from dsadmm.losses.minorant import Minorant
from dsadmm.losses.squared import Squared
from dsadmm.proxes.data_term import DataTerm
from dsadmm.regularizers import Regularizer

_TO_THE_BOUNDARY = 0.9  # the part of the way that a row's θ may go in one step
_CENTRING = 0.3  # the next barrier over the present duality gap
_FINEST_BARRIER = 0.2  # of the gap that is aimed at
_RIDGE = 1e-14  # relative, about the rounding of a summed matrix


@dataclass(frozen=True)
class NewtonRequest:
    """What the root asks of the peers. Points are in centred coordinates."""

    point: Array | None  # where to linearise; None is each peer's own estimate
    step: Array | None = None  # the δ at which to report the last linearisation's dual point
    barrier: float = 0.0
    columns: Indices | None = None  # whose matrix is wanted


@dataclass(frozen=True)
class NewtonTerm:
    """Some rows' answer to a NewtonRequest."""

    loss: float
    slope: Array  # Aᵀθ/m
    level: float  # Σw/m
    triangle: Array | None  # of Aᵀ·diag(w)·A/m
    dual: Minorant | None
    # Twice the decrease that the step promised, and the part of that from rows whose slope it
    # nearly cancels. Under separation that is all of it, however far the steps have gone.
    promise: float
    escape: float

    def merge(self, other: NewtonTerm) -> NewtonTerm:
        return added(self, other)


class NewtonRows:
    """One peer's side: its rows' linearisation, kept from one sum to the next."""

    def __init__(self, f: DataTerm) -> None:
        self.f = f
        self._low, self._high = f.loss.slopes(f.y)
        self._theta = self._weights = np.zeros(f.design.rows)
        self._interior = self._theta

    def term(self, request: NewtonRequest, own: Array, duals: Array) -> NewtonTerm:
        """`own` and `duals` are the rows' predictions and slopes at the peer's own estimate."""
        f, m = self.f, self.f.total_rows
        p = own if request.point is None else f.design.times(request.point)
        dual, promise, escape = None, 0.0, 0.0
        if request.step is not None:
            moves = f.design.times(request.step)
            theta = self._theta + self._weights * moves
            dual = f.minorant(np.clip(theta, self._low, self._high), p)
            gains = self._weights * moves**2 / m
            promise, escape = gains.sum(), gains.sum(where=theta * self._theta < self._theta**2 / 2)
        if request.point is None:
            self._theta, self._weights = duals, f.loss.curvature(p, f.y)
            if f.loss.smoothness is None:  # only the rows on the kink can give
                self._weights = np.minimum(duals - self._low, self._high - duals) / request.barrier
        elif request.barrier:
            self._linearise_barrier(p, request.barrier, None if dual is None else theta)
        else:
            self._theta, self._weights = f.loss.slope(p, f.y), f.loss.curvature(p, f.y)
        triangle = None
        if request.columns is not None:
            triangle = upper(f.design.columns(request.columns).gram(self._weights)) / m
        loss, slope = f.loss.value(p, f.y).sum() / m, f.design.transposed_times(self._theta) / m
        return NewtonTerm(loss, slope, self._weights.sum() / m, triangle, dual, promise, escape)

    def _linearise_barrier(self, p: Array, barrier: float, theta: Array | None) -> None:
        """Linearise  above·(high − θ) = below·(θ − low) = barrier,  where above − below is the
        part of the residual that lies beyond the kink's own rounding."""
        low, high, rounding = self._low, self._high, self.f.loss.rounding or 0.0
        width, last = high - low, self._interior
        if theta is None:
            theta = (low + high) / 2
        else:
            # Each row is held back alone, since a common step length would take another sum.
            reach = _TO_THE_BOUNDARY * (low - last), _TO_THE_BOUNDARY * (high - last)
            theta = last + np.clip(theta - last, *reach)
        self._interior = theta = np.clip(theta, low + 1e-15 * width, high - 1e-15 * width)
        excess, blur = p - self.f.y - rounding * theta, barrier / width
        both = blur + blur**2 / (np.hypot(excess / 2, blur) + np.abs(excess) / 2)
        above, below = np.maximum(excess, 0) + both, np.maximum(-excess, 0) + both
        self._weights = 1 / (rounding + above / (high - theta) + below / (theta - low))
        push = barrier / (theta - low) - barrier / (high - theta)
        self._theta = theta + self._weights * (excess + push)


def newton_step(
    g: Regularizer, columns: Moments, inside: Indices, total: NewtonTerm, x: Array
) -> Array:
    """The minimiser of the summed quadratic plus g, over the coordinates `inside`."""
    hessian = columns.gram if total.triangle is None else symmetric(total.triangle)
    assert hessian is not None
    scales = (total.level or 1e-100) * columns.squares * columns.typical**2
    floor = scales * np.where(columns.flat, 1.0, _RIDGE / 100)
    inner = Full(hessian + np.diag(_RIDGE * hessian.diagonal() + floor[inside]))
    metric = block_diagonal(inside, inner, Diagonal(np.delete(scales, inside)))
    step = np.zeros_like(x)
    step[inside] = g.step(metric, x, total.slope)[inside]
    return step


class Newton:
    """The root's side, with the whole matrix. `request` is for the next sum."""

    def __init__(
        self, loss: Loss, g: Regularizer, columns: Moments, x: Array, objective: float
    ) -> None:
        self.least = math.inf  # the lowest objective so far
        self.steps = 0
        self._loss, self._g, self._columns = loss, g, columns
        self._all = np.arange(len(x))
        self._x, self._objective, self._slope = x, math.inf, np.zeros_like(x)
        self._refusals = 0
        self._barrier = objective if loss.smoothness is None else 0.0
        self.request = self._ask(x)

    def advance(self, total: NewtonTerm, tol: float) -> None:
        """Take in the answer to `request`, and make the next."""
        x, g = self.request.point, self._g
        assert x is not None
        objective = total.loss + g.value(x)
        self.least, self.steps = min(self.least, objective), self.steps + 1
        if self._barrier and total.dual is not None:
            gap = total.loss - total.dual.height() - float(total.dual.slope @ x)
            finest = _FINEST_BARRIER * tol * self.least
            self._barrier = max(min(self._barrier, _CENTRING * gap), finest)
        elif not self._barrier and not objective <= self._objective * (1 + 1e-10):
            self.request = self._retreat(x, objective, total.slope)
            return
        self._x, self._objective, self._slope = x, objective, total.slope
        step = newton_step(g, self._columns, self._all, total, x)
        self.request = self._ask(x + step, step)

    def _retreat(self, far: Array, objective: float, slope: Array) -> NewtonRequest:
        """A shorter step than the one to `far`, which went uphill."""
        self._refusals += 1
        if self._refusals > 1 and self._loss.rounding is not None:
            self._barrier = self._objective  # the loss is all but kinked, at these residuals
            return self._ask(self._x)
        step, rise = far - self._x, objective - self._objective
        of_g = self._g.value(far) - self._g.value(self._x)
        first, last = self._slope @ step + of_g, slope @ step + of_g
        # The minimum of a parabola through the two ends, or where their tangents cross.
        length = min(-first / (2 * (rise - first)), (last - rise) / (last - first))
        return self._ask(self._x + (length if 1e-12 < length < 0.5 else 0.01) * step)

    def _ask(self, point: Array, step: Array | None = None) -> NewtonRequest:
        known = type(self._loss) is Squared and self._columns.gram is not None
        return NewtonRequest(point, step, self._barrier, None if known else self._all)
