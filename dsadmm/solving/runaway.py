"""Find out whether the problem is unbounded, once the sites' point has gone a long way.

The root notes a landmark each time that the point has grown tenfold while the objective fell. Each
site then tries the way between the last two as a ray. The problem is unbounded if no site's
constraints ever stop that ray, and if the sites' costs together fall along it at a steady rate.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dsadmm.linalg.arrays import Array, added
from dsadmm.solving.agent import PartAgent
from dsadmm.solving.residuals import Tangents

_SETTLING_CYCLES = 3  # growth is measured from where the point stands after this many cycles
_GROWTH = 10.0  # the factor by which the point grows from one landmark to the next
# A cost such as −log x falls for ever, but at no steady rate. After this much growth, that will do.
_ENDLESS_GROWTH = 1e6
# The penalty for leaving the heading is this many times the sites' slopes, so that a site's ray
# strays little for the sake of its cost.
_RAY_PENALTY = 1e3
# The heading is not exact, so the sites' rays may differ from it by this share of its length.
_RAY_DEVIATION = 1e-4
# The total cost must fall by this share of the sites' own rates. Less might be the solvers' error.
_FALLING = 1e-2


@dataclass(frozen=True)
class Heading:
    """The direction in which the sites have been running away, for them to try as a ray."""

    direction: Array
    penalties: Array


@dataclass(frozen=True)
class Rays:
    """A term: how nearly some sites could follow a `Heading` for ever, and at what cost."""

    lacking: int  # sites that can't say
    deviation: float  # their rays' squared distances from the heading, over its squared length
    rate: float  # how quickly their costs change along those rays
    steepness: float  # the sum of the rates' absolute values

    @classmethod
    def of(cls, agent: PartAgent, heading: Heading) -> Rays:
        part, places = agent.setup.part, agent.setup.places
        if not part.interface.functions:
            return cls(lacking=0, deviation=0.0, rate=0.0, steepness=0.0)  # a relay
        direction, penalties = heading.direction, heading.penalties
        ray = part.ray(direction[places], penalties[places])
        if ray is None:
            return cls(lacking=1, deviation=0.0, rate=0.0, steepness=0.0)
        squared_distance = penalties[places] @ (ray.x - direction[places]) ** 2
        deviation = float(squared_distance / (penalties @ direction**2))
        return cls(lacking=0, deviation=deviation, rate=ray.value, steepness=abs(ray.value))

    def merge(self, other: Rays) -> Rays:
        return added(self, other)


@dataclass
class Landmarks:
    """The root's record of how far the point has gone."""

    sizes: Array  # the guessed size of each entry of x
    x: Array  # the last landmark
    extent: float = 1.0  # the landmark's largest entry, as a multiple of that entry's size
    objective: float = 0.0  # the objective at the landmark
    first_extent: float = 1.0  # the extent at the end of the settling cycles

    def heading(self, total: Tangents, cycle: int) -> Heading | None:
        """Return the way from the last landmark, if the sites' mean point makes a new one."""
        x, last = total.mean, self.x
        extent = max(float(np.max(np.abs(x) / self.sizes)), 1.0)
        if cycle <= _SETTLING_CYCLES:
            self.x, self.extent, self.objective = x, extent, total.value
            self.first_extent = extent
            return None
        if extent < _GROWTH * self.extent or total.value >= self.objective:
            return None
        self.x, self.extent, self.objective = x, extent, total.value
        cost_scale = float(total.steepness @ self.sizes)
        if not cost_scale:
            return None
        return Heading((x - last) / extent, _RAY_PENALTY * cost_scale / self.sizes**2)

    def is_unbounded(self, rays: Rays) -> bool:
        """Whether the sites' answers to the last heading show the problem to be unbounded."""
        if rays.lacking or rays.deviation > _RAY_DEVIATION**2:
            return False
        is_falling = rays.rate < -_FALLING * rays.steepness
        return is_falling or self.extent > _ENDLESS_GROWTH * self.first_extent
