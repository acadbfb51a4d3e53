"""Bounds on the optimum, from a proposed solution and the sites' slopes.

The proposal's cost is an upper bound, if every site can meet its constraints there. For slopes s_i
that add up to zero, Σ min (f_i + g_i − s_i·x) is a lower bound, if every one of those is finite.
"""

from __future__ import annotations

from dataclasses import dataclass

from dsadmm.linalg.arrays import Array, added
from dsadmm.solving.agent import PartAgent


@dataclass(frozen=True)
class Proposal:
    """A point that the root proposes as the solution."""

    x: Array
    # The mean of the sites' slopes. Each site's slope less this is a dual point, as those add to 0.
    mean_slope: Array


@dataclass(frozen=True)
class Bounds:
    """Some sites' shares of the two bounds on the optimum, added up.

    A bound is valid only if every site has given its share of it.
    """

    upper: float  # the cost of the proposal
    lacking_upper: int  # sites that can't meet their constraints there
    lower: float
    lacking_lower: int  # sites whose solver has given no finite bound

    @classmethod
    def of(cls, agent: PartAgent, proposal: Proposal) -> Bounds:
        """Return one site's bounds.

        This also sets the site's own variables, which are saved if the job ends here. They are left
        at the proposal if the site can meet its constraints there, and otherwise at its last prox.
        """
        part, places = agent.setup.part, agent.setup.places
        if not agent.state.tangents:
            return cls(upper=0.0, lacking_upper=0, lower=0.0, lacking_lower=0)  # a relay
        slope = sum(tangent.slope for tangent in agent.state.tangents.values())
        lower = part.lowest(slope - proposal.mean_slope[places])
        upper = part.value_at(proposal.x[places])
        if upper is None:
            agent.repeat_proxes()
        return cls(
            upper=upper or 0.0,
            lacking_upper=int(upper is None),
            lower=lower or 0.0,
            lacking_lower=int(lower is None),
        )

    def merge(self, other: Bounds) -> Bounds:
        return added(self, other)
