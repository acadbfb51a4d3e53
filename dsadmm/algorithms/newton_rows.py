"""One peer's answers to Newton's method and L-BFGS, with a dual point at every step.

Each peer linearises its rows' slopes at a common point x: θ(δ) = θ + w·(A·δ). The root adds up
Aᵀθ and Aᵀ·diag(w)·A, and minimises that quadratic plus g. At the minimum δ, the slopes θ(δ) balance
a subgradient of g exactly. So they are dual feasible, unless a row's has left the loss's range.

A loss with a kink is smoothed by a logarithmic barrier that shrinks from step to step. Each row
then keeps its θ between steps, which makes this a primal-dual interior-point method.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dsadmm.linalg.arrays import Array, Indices, added, upper
from dsadmm.losses.minorant import SCALES, Minorant
from dsadmm.losses.rows import Hessian
from dsadmm.proxes.data_term import DataTerm

_TO_THE_BOUNDARY = 0.9  # the part of the way that a row's θ may go in one step
_LAG = 3.0  # a step starts from slacks as they would be at this many times its barrier


@dataclass(frozen=True)
class NewtonRequest:
    """What the root asks of the peers. Points are in centred coordinates."""

    point: Array | None  # where to linearise; None is each peer's own estimate
    step: Array | None = None  # the δ at which to report the last linearisation's dual point
    barrier: float = 0.0  # or, with no `point`, the width over which a kink is spread
    columns: Indices | None = None  # whose matrix is wanted; None keeps the last w


@dataclass(frozen=True)
class NewtonTerm:
    """Some peers' reply to a NewtonRequest: their loss and its derivatives, and a dual point."""

    loss: float
    slope: Array  # Aᵀθ/m
    height: float | None  # at zero of the plane with that slope, if it is a tangent
    size: float  # Σθ²/m
    level: float  # Σw/m
    triangle: Array | None  # of Aᵀ·diag(w)·A/m
    dual: Minorant | None  # the plane of the dual point that the request's `step` leads to
    # Twice the decrease that the step promised, and the part of that from rows that it moves far.
    # Under separation that is all of it, however long the steps have gone on.
    promise: float
    escape: float
    score: Array | None  # `Rows.score`

    def merge(self, other: NewtonTerm) -> NewtonTerm:
        return added(self, other)

    @property
    def planes(self) -> list[Minorant]:
        """The planes below the mean loss that this term gives, for a lower bound."""
        planes = [] if self.dual is None else [self.dual]
        if self.height is not None:
            planes.append(Minorant(self.slope, np.multiply(SCALES, self.height), self.size))
        return planes

    @property
    def gradient(self) -> Array:
        """The loss's gradient at the point, or at a kink the best guess of it."""
        return self.slope if self.height is not None or self.dual is None else self.dual.slope


class _AfterStep(NamedTuple):
    """The last linearisation, followed along a step. The last three are fields of `NewtonTerm`."""

    theta: Array | None = None
    dual: Minorant | None = None
    promise: float = 0.0
    escape: float = 0.0


class NewtonRows:
    """Makes one peer's terms, and keeps its rows' linearisation from one sum to the next."""

    def __init__(self, f: DataTerm, scores: bool = True) -> None:
        self.f = f
        self._scores = scores
        self._theta = np.zeros(f.design.rows)  # with `_hessian`, the last linearisation
        self._interior = np.zeros(f.design.rows)  # under a barrier, each row's θ within its range
        self._hessian = Hessian(self._theta)

    def term(self, request: NewtonRequest, own: tuple[Array, Array] | None = None) -> NewtonTerm:
        """Reply to a request, and linearise anew.

        A request with no point needs `own`: the rows' predictions and slopes at this peer's own
        estimate.
        """
        f = self.f
        m = f.total_rows
        after = _AfterStep() if request.step is None else self._follow(request.step)
        height = None
        if request.point is None:
            assert own is not None
            p, slopes = own
            self._linearise_own(p, slopes, width=request.barrier)
        elif request.barrier:
            p = f.design.times(request.point)
            self._linearise_barrier(p, request.barrier, after.theta)
        else:
            p = f.design.times(request.point)
            self._theta = f.rows.slope(p)
            if request.columns is not None or request.step is None:
                self._hessian = f.rows.hessian(p)
            height = -float(self._theta @ p) / m
        loss = f.rows.total(p) / m
        triangle = None
        if request.columns is not None:
            triangle = upper(self._hessian.gram(f.design, request.columns)) / m
        return NewtonTerm(
            loss=loss,
            slope=f.design.transposed_times(self._theta) / m,
            height=None if height is None else loss + height,
            size=float(self._theta @ self._theta) / m,
            level=self._hessian.diagonal.sum() / m,
            triangle=triangle,
            dual=after.dual,
            promise=after.promise,
            escape=after.escape,
            score=f.rows.score(p) if self._scores else None,
        )

    def _follow(self, step: Array) -> _AfterStep:
        f = self.f
        m = f.total_rows
        hessian = self._hessian
        moves = f.design.times(step)
        change = hessian.times(moves)
        escape = 0.0
        if not f.loss.on_residuals:
            far = np.abs(change) > hessian.diagonal / 2
            escape = float(change[far] @ (change[far] / (hessian.diagonal[far] + 1e-300))) / m
        dual = None
        if f.loss.has_conjugate:
            found = f.rows.dual(self._theta, hessian, moves)
            if found is None:  # the plane θ = 0 will do, since no loss is negative
                found = np.zeros_like(moves), np.zeros(len(SCALES))
            dual = f.minorant(*found)
        return _AfterStep(self._theta + change, dual, float(change @ moves) / m, escape)

    def _linearise_own(self, p: Array, theta: Array, width: float) -> None:
        """Linearise at this peer's own estimate, where the rows have these slopes."""
        self._theta = theta
        self._hessian = self.f.rows.hessian(p)
        if self.f.loss.smoothness is None:  # only a row on the kink can change its slope
            low, high = self.f.separate.slopes
            self._hessian = Hessian(np.minimum(theta - low, high - theta) / width)

    def _linearise_barrier(self, p: Array, barrier: float, theta: Array | None) -> None:
        """Linearise the interior-point conditions. `theta` is where the last step led, if any.

        For each row they are  above·(high − θ) = below·(θ − low) = barrier.  The difference of the
        slacks, above − below, is the part of the residual beyond the kink's own rounding.
        """
        rows = self.f.separate
        low, high = rows.slopes
        width = high - low
        rounding = rows.rounding
        residuals = p - rows.kinks
        last = self._interior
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
