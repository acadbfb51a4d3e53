"""One peer's answers to Newton's method and L-BFGS, with a dual point at every step.

Each peer linearises its rows' slopes at a common point x: θ(δ) = θ + w·(A·δ). The root adds up
Aᵀθ and Aᵀ·diag(w)·A, and minimises that quadratic plus g. At the minimum δ, the slopes θ(δ) balance
a subgradient of g exactly. So they are dual feasible, unless a row's has left the loss's range.

A loss with a kink is smoothed by a logarithmic barrier that shrinks from step to step. Each row
then keeps its θ between steps, which makes this a primal-dual interior-point method.
"""

from __future__ import annotations

from dataclasses import dataclass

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


class NewtonRows:
    """One peer's side: its rows' linearisation, kept from one sum to the next."""

    def __init__(self, f: DataTerm, scores: bool = True) -> None:
        self.f, self._scores = f, scores
        self._theta = self._interior = np.zeros(f.design.rows)
        self._hessian = Hessian(self._theta)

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
                self._hessian = f.rows.hessian(p)
            height = -float(self._theta @ p) / m
        theta, hessian, columns = self._theta, self._hessian, request.columns
        loss = f.rows.total(p) / m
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
        self._theta, self._hessian = theta, self.f.rows.hessian(p)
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
