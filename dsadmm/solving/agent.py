"""DS-ADMM's agent at a site that has a private part."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import partial

import numpy as np

from dsadmm.algorithms.ds_admm import DSADMM, MULTIPLIERS, Proxes, Variables
from dsadmm.linalg.arrays import Array, Indices
from dsadmm.linalg.metric import Diagonal
from dsadmm.parts.part import Function, Part, Point
from dsadmm.settings import Settings


@dataclass(frozen=True)
class Tangent:
    """What a prox has found: a point, and the function's value and a subgradient there.

    The vectors have only the entries of x that the site shares.
    """

    argument: Array  # the z at which the prox was taken
    x: Array
    slope: Array
    value: float


@dataclass
class PartVariables(Variables):
    """The agent's state, with the last tangent of each of the site's functions."""

    tangents: dict[str, Tangent] = field(default_factory=dict)

    @classmethod
    def at(cls, position: Array, setup: AgentSetup) -> PartVariables:
        """Return the state at this position, before any prox has been taken."""
        zero = np.zeros(len(setup.places))
        tangents: dict[str, Tangent] = {
            function: Tangent(zero, zero, zero, 0.0) for function in setup.part.interface.functions
        }
        u, v, mu1, mu2_half, v_mixed, b_mixed = position
        return cls(u, v, mu1, mu2_half, v_mixed, b_mixed, tangents=tangents, origin=position)


@dataclass(frozen=True)
class AgentSetup:
    """All that stays the same for one site's agent throughout a job."""

    part: Part
    places: Indices  # where in x the site's entries stand. Its functions depend on no others
    settings: Settings
    stretch: float  # the factor by which `DSADMM` widens the spectral gap of W
    has_costs: bool = True  # False to look only for a point that meets all the constraints


class PartAgent(DSADMM):
    """Takes its proxes from a `Part`, with a penalty for each entry of x."""

    state: PartVariables

    def __init__(self, setup: AgentSetup, state: PartVariables, penalties: Array) -> None:
        self.setup = setup
        settings = setup.settings
        proxes = self._proxes_for(penalties)
        super().__init__(proxes, len(penalties), settings.r, settings.tau, setup.stretch)
        self.state = state
        if state.history is None:
            self.open_history()

    @property
    def penalties(self) -> Array:
        return self.rho.diagonal

    def change_penalties(self, penalties: Array) -> None:
        """Go on with the same multipliers. The extrapolation and the travel begin anew."""
        self.change_metric(self._proxes_for(penalties))

    def stiffened(self, factor: float) -> tuple[Array, Array]:
        """Return the position and the penalties, with the penalties multiplied by `factor`.

        A position holds the multipliers divided by the penalties, so those rows shrink in turn.
        """
        position = self.state.position
        position[MULTIPLIERS] /= factor
        return position, factor * self.penalties

    def repeat_proxes(self) -> None:
        """Take the last proxes again, which leaves the part's own variables as they were then."""
        for function in self.setup.part.interface.functions:
            argument = self.state.tangents[function].argument
            self.setup.part.prox(function, argument, self.penalties[self.setup.places])

    def _proxes_for(self, penalties: Array) -> Proxes:
        own = penalties[self.setup.places]
        f, g = partial(self._prox, "f", own), partial(self._prox, "g", own)
        return Proxes(Diagonal(penalties), f, g)

    def _prox(self, function: Function, penalties: Array, z: Array) -> Array:
        """Take the prox in the site's own entries, and note its tangent. The others stay at z."""
        part, places = self.setup.part, self.setup.places
        if function not in part.interface.functions:
            return z
        argument = z[places]
        if self.setup.has_costs:
            point = part.prox(function, argument, penalties)
        else:
            point = Point(part.project(function, argument, penalties), 0.0)
        slope = penalties * (argument - point.x)
        self.state.tangents[function] = Tangent(argument, point.x, slope, point.value)
        x = z.copy()
        x[places] = point.x
        return x
