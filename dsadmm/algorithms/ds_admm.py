"""One agent of DS-ADMM (Huang, Wang, Liu, Lan and Wu, ICLR 2026), with its last update corrected.

The paper's β is a matrix M here. The multipliers are kept as μ = M⁻¹λ, so that only the two
proxes depend on it. A name that ends in `_mixed` is the paper's tilde.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dsadmm.algorithms.agent import Kind
from dsadmm.linalg.arrays import Array, Pack, added
from dsadmm.linalg.lasting import Lasting
from dsadmm.linalg.metric import Metric


@dataclass(frozen=True)
class Proxes:
    """z ↦ argmin h(x) + ½‖x − z‖² in the metric ρ = (2 + τ)·M, for h = f_i and h = g_i."""

    rho: Metric
    f: Callable[[Array], Array]
    g: Callable[[Array], Array]


@dataclass(frozen=True)
class Travel:
    """How far the iterates have moved in a window, as squared distances in the metric."""

    primal: float  # of (u, v) from the window's start
    dual: float  # of μ from there
    last_step: float
    size: float  # of the latest position from zero
    length: int  # the window's iterations, which are the same at every peer

    def merge(self, other: Travel) -> Travel:
        return added(self, other, length=self.length)


class Window(Lasting):
    """A stretch of iterations. A position's first rows are u, v, μ1 and μ2."""

    lasting = ("length", "_origin", "_previous", "_total")

    def __init__(self, origin: Array) -> None:
        self.length = 0
        self._origin = self._previous = self._latest = origin
        self._total = np.zeros_like(origin)  # of the offsets from the origin, to keep small ones

    def add(self, position: Array) -> None:
        self.length += 1
        self._previous, self._latest = self._latest[:4], position
        self._total = self._total + (position - self._origin)

    @property
    def mean(self) -> Array:
        return self._origin + self._total / max(self.length, 1)

    def travel(self, metric: Metric) -> Travel:
        latest = self._latest[:4]
        moves = np.vstack([latest - self._origin[:4], latest - self._previous[:4], latest]).T
        squares = (moves * metric.times(moves)).sum(axis=0)
        primal, dual, last_step, size = np.add.reduceat(squares, [0, 2, 4, 8]).tolist()
        return Travel(primal, dual, last_step, size, self.length)


class DSADMM(Lasting):
    """`stretch` = c mixes with I − c·(I − W) in place of W.

    The agents begin at a common `start`, or each from an earlier `state()` in `saved`.
    """

    period = 2
    lasting = ("u", "v", "_mu1", "_mu2_half", "_v_mixed", "_b_mixed", "tilts", "common")

    def __init__(
        self,
        proxes: Proxes,
        dimension: int,
        r: float,
        tau: float,
        stretch: float = 1.0,
        saved: Pack | None = None,
        start: Array | None = None,
    ) -> None:
        self.iterations, self.shape = 0, (2, dimension)
        self._proxes = proxes
        self._r, self._tau, self._stretch = r, tau, stretch
        zero = np.zeros(dimension)
        self.u = self.v = self._v_mixed = zero if start is None else start
        self._mu1 = self._mu2_half = self._b = self._b_mixed = zero
        self._sent = np.zeros((2, dimension))
        self._next: Kind = "ua"
        self._resuming = saved is not None
        if saved is not None:
            self._next = "vb"
            self.u = saved["u"]
            self.v = saved["v"]
            self._mu1 = self._b = self._divide(saved["lambda1"])
            self._mu2_half = self._divide(saved["lambda2"])
        self.window: Window | None = None
        # What all agents would send if they stood still, for as long as that is news.
        self.common: Array | None = np.array([self.u, zero]) if saved is None else None
        # f_i and g_i have lost linear terms with these slopes, which sum to zero over the agents.
        self.tilts = self._shifts = np.zeros((2, dimension))

    @property
    def rho(self) -> Metric:
        return self._proxes.rho

    @property
    def between_iterations(self) -> bool:
        return self._next == "ua"

    def emit(self) -> tuple[Kind, Array]:
        self._sent = np.array(self._update_u() if self._next == "ua" else (self.v, self._b))
        return self._next, self._sent

    def absorb(self, mixed: Array) -> None:
        if self._stretch != 1:
            mixed = self._sent + self._stretch * (mixed - self._sent)
        if self._next == "ua":
            self._update_v(mixed[0], mixed[1])
            self._next = "vb"
        else:
            self._v_mixed, self._b_mixed = mixed[0], mixed[1]
            self.iterations += not self._resuming
            self._next, self._resuming = "ua", False
            if self.window is not None:
                self.window.add(self._position())

    def _update_u(self) -> tuple[Array, Array]:
        r, tau, v_mixed = self._r, self._tau, self._v_mixed
        mu2 = self._mu2_half - (self.u - v_mixed)
        z = (v_mixed + (1 + tau) * self.u + self._b_mixed + mu2) / (2 + tau)
        self.u = self._proxes.f(z + self._shifts[0])
        gap = self.u - v_mixed
        self._mu2_half = mu2 - r * gap
        return self.u, self._mu2_half - gap

    def _update_v(self, u_mixed: Array, a_mixed: Array) -> None:
        r, tau = self._r, self._tau
        mu1_half = self._mu1 - r * (u_mixed - self.v)
        z = (u_mixed + (1 + tau) * self.v - mu1_half - a_mixed) / (2 + tau)
        self.v = self._proxes.g(z + self._shifts[1])
        gap = u_mixed - self.v
        # The paper prints this step as starting from λ1, not from λ1½.
        self._mu1 = mu1_half - gap
        self._b = self._mu1 - gap

    # All agents must make the next four calls between the same two iterations.

    def open_window(self) -> None:
        self.window = Window(self._position())

    def move_to_average(self) -> None:
        """Go on from the window's mean, which is no farther from a solution than its start."""
        if self.window is not None and self.window.length:
            mean = self.window.mean
            self.u, self.v, self._mu1, self._mu2_half, self._v_mixed, self._b_mixed = mean

    def change_metric(self, proxes: Proxes) -> None:
        """Go on in another metric with the same λ."""
        old, new = self._proxes.rho, proxes.rho
        self._mu1, self._mu2_half, self._b_mixed = (
            new.solve(old.times(mu)) for mu in (self._mu1, self._mu2_half, self._b_mixed)
        )
        self._proxes, self.window = proxes, None
        self._shifts = new.solve(self.tilts.T).T

    def jump(self, x: Array, gradient: Array, mean_gradient: Array, weight: float) -> None:
        """Move to the common point x, where f_i has this gradient. `weight` is n·p_i.

        The right multipliers there would take a solve over the whole graph. Tilting every f_i to
        the mean gradient, and every g_i to an equal share, makes them the same at all agents, and
        leaves the sum unchanged. An optimal x is then a fixed point.
        """
        self.tilts = np.array([gradient - mean_gradient, (1 - weight) * mean_gradient])
        self._shifts = self.rho.solve(self.tilts.T).T
        self.u = self.v = self._v_mixed = x
        self._mu1 = self._mu2_half = self._b = self._b_mixed = self._divide(mean_gradient / 2)
        self.common, self.window = np.array([x, self._b]), None

    def _position(self) -> Array:
        return np.array([self.u, self.v, self._mu1, self._mu2_half, self._v_mixed, self._b_mixed])

    def estimate(self) -> Array:
        return self.u

    def state(self) -> Pack:
        return {
            "u": self.u,
            "v": self.v,
            "lambda1": self._multiply(self._mu1),
            "lambda2": self._multiply(self._mu2_half),
        }

    def saved(self) -> Pack:
        """Unlike `state`, all that the next iteration depends on. It holds only in this metric."""
        return super().saved() | (self.window.saved() if self.window else {})

    def recall(self, saved: Pack) -> None:
        self.common = None
        super().recall(saved)
        self._shifts = self.rho.solve(self.tilts.T).T
        if Window.is_in(saved):
            self.window = Window(self._position())
            self.window.recall(saved)

    def _multiply(self, mu: Array) -> Array:
        return self._proxes.rho.times(mu) / (2 + self._tau)

    def _divide(self, multiplier: Array) -> Array:
        return self._proxes.rho.solve(multiplier) * (2 + self._tau)
