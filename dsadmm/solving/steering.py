"""The root's part: it answers each cycle's sum, and decides how the job ends."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from enum import IntEnum

import numpy as np

from dsadmm.algorithms.ds_admm import POSITION_ROWS
from dsadmm.algorithms.extrapolation import Anderson, Move, Products
from dsadmm.algorithms.travel import Travel
from dsadmm.job.findings import Agreement
from dsadmm.linalg.arrays import Array, added
from dsadmm.solving.bounds import Bounds, Proposal
from dsadmm.solving.conflicts import Projections
from dsadmm.solving.layout import Layout
from dsadmm.solving.penalties import Penalties
from dsadmm.solving.residuals import Residuals, Tangents
from dsadmm.solving.runaway import Heading, Landmarks, Rays

TOLERANCE = 1e-4  # by default

_MOST_PROPOSALS = 4  # the sites then stop without a proof, even if one seems near
_WAIT = 0.1  # the wait between two proposals, as a share of the cycles so far
# A warm job's penalties have been adapted already, and each change clears the extrapolation.
_WARM_CYCLES = 100  # so it keeps them for this many cycles
# The constraints may conflict if some penalty has grown by the first factor, while the primal
# residual exceeds the dual one by the second.
_SUSPECT_GROWTH = 100.0
_SUSPECT_IMBALANCE = 10.0
_TOLERATED_RISE = 0.1  # an extrapolation may raise the agreed cost by this share of it


class Verdict(IntEnum):
    """Why the iterations have ended."""

    CONVERGED = 0
    OUT_OF_ROUNDS = 1
    INFEASIBLE = 2
    UNBOUNDED = 3


@dataclass(frozen=True)
class Ending:
    """Where the iterations have ended. The figures are for the sum of the costs."""

    verdict: int  # a `Verdict`
    x: Array
    objective: float
    agreement: Agreement
    lower_bound: float | None = None
    is_certified: bool = False


@dataclass(frozen=True)
class Cycle:
    """The term of each cycle's sum."""

    tangents: Tangents
    travel: Travel
    products: Products

    def merge(self, other: Cycle) -> Cycle:
        return added(self, other)


@dataclass(frozen=True)
class Decision:
    """The root's answer to any of the sums. It has an `ending`, or else says what to do next."""

    figures: dict[str, float] = field(default_factory=dict)  # for the status and the history
    ending: Ending | None = None
    # At most one of these four asks for a check, which may end the job.
    wants_confirmation: bool = False
    suspects_conflict: bool = False
    heading: Heading | None = None
    proposal: Proposal | None = None
    # How to go on: with new penalties, or else by a move.
    penalties: Array | None = None
    move: Move | None = None
    restarts_travel: bool = False  # whether to measure the `Travel` from here on


@dataclass
class Steering:
    """All that the root remembers from one sum to the next. It is a record."""

    tolerance: float
    guesses: Array  # each entry's guessed size, or 0 where no site could guess it
    penalties: Penalties
    anderson: Anderson
    landmarks: Landmarks
    latest: Tangents | None = None  # the total of the last sum that carried tangents
    largest_entry: float = 0.0  # the largest seen so far, which stands in for a missing guess
    agreed_cost: float | None = None  # the last cycle's objective, if the sites agreed in it
    cycles: int = 0
    proposals: int = 0
    next_proposal: int = 0  # the first cycle at which a solution may be proposed again
    suspect_growth: float = _SUSPECT_GROWTH  # the growth that starts the next search for a conflict

    @classmethod
    def first(cls, layout: Layout, penalties: Array, tolerance: float | None) -> Steering:
        record = Penalties(penalties, layout.penalties, layout.groups)
        if layout.warm_job:
            record.next_cycle = _WARM_CYCLES
        return cls(
            TOLERANCE if tolerance is None else tolerance,
            layout.sizes,
            record,
            Anderson.for_positions_of(POSITION_ROWS * layout.dimension),
            Landmarks(layout.units, np.zeros(layout.dimension)),
        )

    def after_cycle(self, total: Cycle) -> Decision:
        """Say whether to check for an end, and how to go on if there is none."""
        self.cycles += 1
        residuals = self._take_in(total.tangents)
        cost = total.tangents.value if residuals.primal < self.tolerance else None
        is_astray = self._has_gone_astray(cost)
        self.agreed_cost = cost
        if is_astray:
            return Decision(self._figures(residuals), move=self.anderson.undo())
        decision = self._next_step(total)
        decision = replace(decision, figures=self._figures(residuals))
        if residuals.largest < self.tolerance:
            return replace(decision, wants_confirmation=self.cycles >= self.next_proposal)
        if heading := self.landmarks.heading(total.tangents, self.cycles):
            return replace(decision, heading=heading)
        return replace(decision, suspects_conflict=self._suspects_conflict(residuals))

    def after_confirmation(self, total: Tangents) -> Decision:
        """Propose the sites' mean point, if their latest tangents are within the tolerance too."""
        residuals = self._take_in(total)
        if residuals.largest >= self.tolerance:
            return Decision(self._figures(residuals))
        proposal = Proposal(total.mean, total.slope / total.counts.max(axis=0))
        return Decision(self._figures(residuals), proposal=proposal)

    def after_bounds(self, total: Bounds, is_last: bool = False) -> Decision:
        """End the job, unless the bounds show that going on may improve the point or prove it."""
        estimate = self._tangents.value
        allowed = self.tolerance * abs(estimate)
        upper = None if total.lacking_upper else total.upper
        lower = None if total.lacking_lower else total.lower
        # Bounds that cross show that the sites' solvers are inexact by at least that much.
        gap = None if upper is None or lower is None else abs(upper - lower)
        is_certified = gap is not None and gap <= allowed
        # The mean point is feasible, but costs noticeably more than the sites' own points.
        is_costly = upper is not None and upper - estimate > allowed and not is_certified
        may_improve = is_costly or (gap is not None and not is_certified)
        self.proposals += 1
        if may_improve and self.proposals < _MOST_PROPOSALS and not is_last:
            self.next_proposal = self.cycles + 1 + int(_WAIT * self.cycles)
            return Decision()
        ending = self._ending(Verdict.CONVERGED, None if is_costly else upper)
        figures = {"objective": ending.objective}
        if gap is not None and lower:
            figures["suboptimality"] = gap / abs(lower)
        return Decision(figures, replace(ending, lower_bound=lower, is_certified=is_certified))

    def after_rays(self, total: Rays) -> Decision:
        is_unbounded = self.landmarks.is_unbounded(total)
        return Decision(ending=self._ending(Verdict.UNBOUNDED) if is_unbounded else None)

    def after_projections(self, total: Projections, anderson: Anderson) -> Decision:
        """Answer a cycle that had no costs. With no ending and no move, the search is over."""
        if total.have_met(self.landmarks.sizes):
            return Decision()
        if total.prove_a_conflict(self.landmarks.sizes):
            return Decision(ending=self._ending(Verdict.INFEASIBLE))
        return Decision(move=anderson.move(total.products))

    def at_the_limit(self, total: object) -> Decision:
        """End the job with the latest tangents, since no rounds are left. `total` is any term."""
        if isinstance(total, Cycle):
            self._take_in(total.tangents)
        return Decision(self._figures(self._residuals()), self._ending(Verdict.OUT_OF_ROUNDS))

    def _has_gone_astray(self, cost: float | None) -> bool:
        """Whether an extrapolation has taken the sites from one common point to a costlier one.

        Where the costs are linear, the residual is the same everywhere. So it does not show a jump
        that has gone far in the wrong direction, but the cost does.
        """
        if cost is None or self.agreed_cost is None or not self.anderson.has_extrapolated:
            return False
        return cost - self.agreed_cost > _TOLERATED_RISE * abs(self.agreed_cost)

    def _next_step(self, total: Cycle) -> Decision:
        """Adapt the penalties if that is due, and otherwise extrapolate."""
        is_due = self.cycles >= self.penalties.next_cycle
        # A cycle that is about to be undone says nothing of the travel.
        is_due = is_due and not self.anderson.has_done_harm(total.products)
        if is_due and self.penalties.adapt(total.travel, self.cycles):
            self.anderson.forget()
            return Decision(penalties=self.penalties.present)
        return Decision(move=self.anderson.move(total.products), restarts_travel=is_due)

    def _suspects_conflict(self, residuals: Residuals) -> bool:
        """Whether the sites still differ, although some penalty has grown a great deal."""
        growth = self.penalties.growth
        if growth < self.suspect_growth or residuals.primal < _SUSPECT_IMBALANCE * residuals.dual:
            return False
        self.suspect_growth = growth * _SUSPECT_GROWTH
        return True

    @property
    def _tangents(self) -> Tangents:
        assert self.latest is not None
        return self.latest

    def _take_in(self, total: Tangents) -> Residuals:
        """Remember these tangents as the latest, and return their residuals."""
        self.latest = total
        self.largest_entry = max(self.largest_entry, -total.lowest.min(), total.highest.max())
        return self._residuals()

    def _residuals(self) -> Residuals:
        guesses = np.where(self.guesses > 0, self.guesses, self.largest_entry or 1.0)
        return Residuals.of(
            self._tangents, guesses, self.penalties.present, self.penalties.gentlest
        )

    def _figures(self, residuals: Residuals) -> dict[str, float]:
        return {
            "objective": self._tangents.value,
            "primal_residual": residuals.primal,
            "dual_residual": residuals.dual,
        }

    def _ending(self, verdict: Verdict, cost: float | None = None) -> Ending:
        """End at the latest mean point. `cost` is its cost, if all sites have accepted it."""
        total, residuals = self._tangents, self._residuals()
        place = int(total.spread.argmax())
        agreement = Agreement(
            largest_disagreement=float(total.spread[place]),
            place=place,
            primal_residual=residuals.primal,
            dual_residual=residuals.dual,
            is_feasible=cost is not None,
        )
        return Ending(verdict, total.mean, total.value if cost is None else cost, agreement)
