"""When to stop: once the best objective so far is within the tolerance of a lower bound.

Small steps and small residuals prove nothing, since a crawl has them too.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

from dsadmm.linalg import moments
from dsadmm.linalg.arrays import Array, Pack
from dsadmm.linalg.moments import Frame
from dsadmm.losses import Loss
from dsadmm.losses.squared import Squared
from dsadmm.solver.certificate import Bound, Bounds, Minorant
from dsadmm.solver.choices import Choices

_TRAVEL_LEFT = 3.0  # times the travel in the second half of the run
_NEAREST = 0.03  # of the cautious reach
_UNSEEN = 30.0  # times the cautious reach, for collinear columns that a diagonal can't show
_NEAR = 3.0  # times the tolerance, for the candidate that a bound is made at
_PROBE = 4.0  # times the step to the bound's minimum


@dataclass(frozen=True)
class Verdict:
    converged: bool
    suboptimality: float  # relative, and meant as an upper estimate
    ask: Pack  # what the next sum must bring before a stop


class Stopping:
    """`frame` takes the peers' points and slopes to centred coordinates."""

    def __init__(self, choices: Choices, loss: Loss, bounds: Bounds, frame: Frame) -> None:
        self._choices, self._loss, self._bounds, self._frame = choices, loss, bounds, frame
        # Whether the matrix that the bound needs is the same at every model.
        self._constant = isinstance(loss, Squared) or not choices.tangents
        self._trail: list[tuple[int, Array]] = []  # earlier candidates, by iteration
        self._probed = (0, math.inf)  # the iteration and the gap of the last request

    def judge(
        self,
        total: Pack,
        x: Array,
        objective: float,
        least: float,
        iteration: int,
        curvature: Array | None,
    ) -> Verdict:
        """`total` evaluates the candidate x, whose F is `objective`. `least` is the best so far,
        and `curvature` the metric's, which may be out of date."""
        bounds, choices = self._bounds, self._choices
        x = self._frame.model_in(x)
        negligible = bounds.negligible(x)
        if least <= negligible:
            return Verdict(True, 0.0, {})
        allowed = max(choices.tol * least, negligible)
        fresh = "hessian" in total
        if fresh:
            curvature = moments.symmetric(total["hessian"], len(x))
            if self._constant:
                bounds.gram = curvature
        reach = self._reach(x, least, iteration)
        value, plane_value, _ = total["figures"].tolist()
        plane = Minorant(x, plane_value, self._frame.gradient_in(total["slope"]))
        if choices.tangents:
            if curvature is None:
                curvature = (self._loss.smoothness or 1.0) * bounds.gram
            tangent = Minorant(x, value, self._frame.gradient_in(total["gradient"]))
            bound = bounds.curved(tangent, curvature, reach, allowed)
            if fresh and least - bound.value > allowed and bounds.gram.ndim == 2:
                # Huber's loss with a δ far below the residuals has next to no curvature.
                bound = bounds.within_reach(plane, reach, allowed)
        else:
            bound = bounds.within_reach(plane, reach, allowed)
        # A bound from a candidate far from the optimum may be wrong, as one above `least` is.
        gap = max(abs(least - bound.value), (objective - bound.value) / _NEAR)
        sure = fresh or not choices.matrices or (self._constant and bounds.gram.ndim == 2)
        ask = self._probe(bound, x, gap, iteration) if gap <= allowed and not sure else {}
        return Verdict(gap <= allowed and sure, min(gap / least, 1.0), ask)

    def _reach(self, x: Array, least: float, iteration: int) -> float:
        """How far off an optimum may be. Travel tells only under a metric that can't crawl."""
        choices, trail = self._choices, self._trail
        cautious = self._bounds.cautious_reach(x, least)
        if not choices.paced:
            return cautious if choices.matrices else _UNSEEN * cautious
        if choices.tangents:
            return cautious
        if not trail or iteration > 1.1 * trail[-1][0]:
            trail.append((iteration, x))
        while len(trail) > 1 and trail[1][0] <= iteration / 2:
            del trail[0]
        then, earlier = trail[0]
        if iteration - then < max(iteration / 10, 10):
            return cautious
        # After a restart the trail is shorter than half the run.
        travel = self._bounds.distance(x - earlier) * max(iteration / 2 / (iteration - then), 1)
        return min(max(_TRAVEL_LEFT * travel, _NEAREST * cautious), cautious)

    def _probe(self, bound: Bound, x: Array, gap: float, iteration: int) -> Pack:
        """A matrix costs many vectors, so after one that failed the run must first get on."""
        then, before = self._probed
        if gap >= before / 3 and iteration <= 1.25 * then:
            return {}
        self._probed = iteration, gap
        ask = {"probe": self._frame.model_out(x + _PROBE * (bound.point - x))}
        return ask if self._frame.centre is None else ask | {"centre": self._frame.centre}
