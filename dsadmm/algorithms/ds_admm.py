"""One agent of DS-ADMM (Huang, Wang, Liu, Lan and Wu, ICLR 2026), with its last update corrected.

The paper's β is a matrix M here. The multipliers are kept as μ = M⁻¹λ, so that only the two
proxes depend on it. A name that ends in `_mixed` is the paper's tilde.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from dsadmm.algorithms.extrapolation import History, Move, Products
from dsadmm.linalg.arrays import Array
from dsadmm.linalg.metric import Metric
from dsadmm.protocol.stages import Coding, Kind

POSITION_ROWS = 6  # see `Variables.position`
MULTIPLIERS = [2, 3, 5]  # the rows of a position that are divided by the metric: μ1, μ2 and b


@dataclass(frozen=True)
class Proxes:
    """One peer's two proxes: z ↦ argmin h(x) + ½‖x − z‖², for h = f_i and for h = g_i.

    The norm is that of the metric ρ = (2 + τ)·M.
    """

    rho: Metric
    f: Callable[[Array], Array]
    g: Callable[[Array], Array]
    # Where f_i has kinks, the slope that its last prox gave each row.
    row_slopes: Callable[[], Array | None] = lambda: None


@dataclass
class Variables:
    """What one iteration hands on to the next."""

    u: Array
    v: Array
    mu1: Array
    mu2_half: Array
    v_mixed: Array
    b_mixed: Array
    iterations: int = 0
    row_slopes: Array | None = None
    u_mixed: Array | None = None  # from the last iteration. The next one does not need it
    # The position from which the travel is measured, if the penalties adapt.
    origin: Array = field(default_factory=lambda: np.zeros(0))
    history: History | None = None  # if the iterates are extrapolated

    @property
    def position(self) -> Array:
        return np.array([self.u, self.v, self.mu1, self.mu2_half, self.v_mixed, self.b_mixed])

    @position.setter
    def position(self, rows: Array) -> None:
        self.u, self.v, self.mu1, self.mu2_half, self.v_mixed, self.b_mixed = rows


class DSADMM:
    """One peer's agent. An iteration is a round that sends (u, a), and one that sends (v, b).

    All agents must begin at the same `start`. With `stretch` = c, they mix with I − c·(I − W) in
    place of W.
    """

    period = 2

    def __init__(
        self,
        proxes: Proxes,
        dimension: int,
        r: float,
        tau: float,
        stretch: float = 1.0,
        start: Array | None = None,
        compress: bool = False,
    ) -> None:
        zero = np.zeros(dimension)
        x = zero if start is None else start
        self.state = Variables(u=x, v=x, mu1=zero, mu2_half=zero, v_mixed=x, b_mixed=zero)
        self.shape = (2, dimension)
        self.between_iterations = True
        self.first = np.array([x, zero])  # what all agents would send if they stood still
        self._proxes = proxes
        self.versions = [0]  # counts the changes of metric
        self._last_rho = proxes.rho  # the metric before the latest change
        self._r = r
        self._tau = tau
        self._stretch = stretch
        self._compress = compress
        self._b = zero
        self._sent = self.first
        # f_i and g_i have lost linear terms with these slopes, which sum to zero over the agents.
        self.tilts = np.zeros((2, dimension))
        self._shifts = np.zeros((2, dimension))  # ρ⁻¹·tilts, which moves each prox's argument

    def emit(self) -> tuple[Kind, Array]:
        if self.between_iterations:
            self._sent = np.array(self._update_u())
            return "ua", self._sent
        self._sent = np.array([self.state.v, self._b])
        return "vb", self._sent

    def absorb(self, mixed: Array) -> None:
        state = self.state
        if self._stretch != 1:
            mixed = mixed - self._sent
            mixed *= self._stretch
            mixed += self._sent
        if self.between_iterations:
            state.u_mixed = mixed[0]
            self._update_v(mixed[0], mixed[1])
        else:
            state.v_mixed, state.b_mixed = mixed[0], mixed[1]
            state.iterations += 1
        self.between_iterations = not self.between_iterations

    def _update_u(self) -> tuple[Array, Array]:
        """Take the first half of an iteration, and return (u, a)."""
        r, tau, s = self._r, self._tau, self.state
        mu2 = s.mu2_half - (s.u - s.v_mixed)
        z = (s.v_mixed + (1 + tau) * s.u + s.b_mixed + mu2) / (2 + tau)
        s.u = self._proxes.f(z + self._shifts[0])
        s.row_slopes = self._proxes.row_slopes()
        gap = s.u - s.v_mixed
        s.mu2_half = mu2 - r * gap
        return s.u, s.mu2_half - gap

    def _update_v(self, u_mixed: Array, a_mixed: Array) -> None:
        """Take the second half of an iteration, which gives v and b."""
        r, tau, s = self._r, self._tau, self.state
        mu1_half = s.mu1 - r * (u_mixed - s.v)
        z = (u_mixed + (1 + tau) * s.v - mu1_half - a_mixed) / (2 + tau)
        s.v = self._proxes.g(z + self._shifts[1])
        gap = u_mixed - s.v
        # The paper prints this step as starting from λ1, not from λ1½.
        s.mu1 = mu1_half - gap
        self._b = s.mu1 - gap

    # All agents must make the next calls between the same two iterations.

    def tilt(self, slope: Array, mean_slope: Array, weight: float) -> None:
        """Make the start a fixed point if it is optimal. f_i has this `slope` there.

        The right multipliers would take a solve over the whole graph. Tilting every f_i to the
        mean slope, and every g_i to an equal share, makes them the same at all agents, and leaves
        the sum unchanged. `weight` is n times this agent's share of g.
        """
        state = self.state
        self.tilts = np.array([slope - mean_slope, (1 - weight) * mean_slope])
        self._shifts = self.rho.solve(self.tilts.T).T
        mu = self.rho.solve(mean_slope / 2) * (2 + self._tau)
        state.mu1 = state.mu2_half = state.b_mixed = mu
        self.first = np.array([state.u, mu])

    def mark_origin(self) -> None:
        """Measure the travel from here on."""
        self.state.origin = self.state.position

    def change_metric(self, proxes: Proxes) -> None:
        """Go on in another metric with the same λ. The extrapolation and the travel begin anew."""
        s = self.state
        old, new = self.rho, proxes.rho
        s.mu1 = new.solve(old.times(s.mu1))
        s.mu2_half = new.solve(old.times(s.mu2_half))
        s.b_mixed = new.solve(old.times(s.b_mixed))
        self._last_rho = old
        self._proxes = proxes
        self.versions = [self.versions[0] + 1]
        self._shifts = new.solve(self.tilts.T).T
        self.open_history()
        self.mark_origin()

    def open_history(self) -> None:
        """Begin the first cycle of an extrapolation here, and forget any earlier ones."""
        self.state.history = History(self.state.position, self.iterations)

    @property
    def has_a_residual(self) -> bool:
        """Whether the present cycle has had an iteration."""
        return self.state.history is not None and self.iterations > self.state.history.began

    def measure_residual(self) -> Products:
        """Take the way from the cycle's start to here as its residual."""
        s = self.state
        assert s.history is not None
        s.history = s.history.measured(self.way_from(s.history.start).ravel(), s.iterations)
        return s.history.products()

    def extrapolate(self, move: Move) -> None:
        """End the cycle here, and begin the next where the root's move leads."""
        s = self.state
        assert s.history is not None
        s.history = s.history.after(move, s.position, s.iterations)
        s.position = s.history.start

    # What others may ask of it.

    @property
    def rho(self) -> Metric:
        return self._proxes.rho

    @property
    def iterations(self) -> int:
        return self.state.iterations

    def estimate(self) -> Array:
        return self.state.u

    def row_slopes(self) -> Array | None:
        return self.state.row_slopes

    def way_from(self, position: Array) -> Array:
        """Return the moves of u, v, μ1 and μ2 since that position, in the metric's coordinates."""
        s = self.state
        moves = np.array([s.u, s.v, s.mu1, s.mu2_half])
        moves -= position[: len(moves)]
        return self.whiten(moves.T).T

    @property
    def coding(self) -> Coding | None:
        """The agent is its own `Coding`: its vectors are rounded in its metric's coordinates."""
        return self if self._compress else None

    def whiten(self, columns: Array) -> Array:
        return self.rho.root_times(columns)

    def colour(self, columns: Array) -> Array:
        return self.rho.root_solve(columns)

    def converted(self, vectors: Array, versions: list[int]) -> Array:
        """A message's second vector is a multiplier, and so is divided by the metric."""
        if versions == self.versions:
            return vectors
        point, multiplier = vectors
        return np.array([point, self.rho.solve(self._last_rho.times(multiplier))])
