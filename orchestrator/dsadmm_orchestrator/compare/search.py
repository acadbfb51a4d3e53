"""Find the parameters that reach each tolerance in the fewest rounds.

The grid has no edge. The best point so far races its neighbours, and the search moves to one
that does better. Races start short and double in length, and a run is continued, not repeated,
so that only the last few points are run far.
"""

from __future__ import annotations

import bisect
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from dsadmm_orchestrator.compare.results import Parameters
from dsadmm_orchestrator.compare.trial import OutOfTime, Trial

Point = tuple[int, ...]

_FIRST_RACE = 16  # rounds
# A run has stalled if it is this long, and its second half did not cut the error by a third.
_STALLED_ROUNDS, _STALLED_RATIO = 1024, 2 / 3
_FARTHEST = 200  # steps from the origin, in case a parameter makes no difference


@dataclass(frozen=True)
class Grid:
    # For each parameter, its value at an index, or None where the method has no such value.
    axes: Mapping[str, Callable[[int], float | None]]
    moves: Sequence[Point]  # each is also tried backwards
    leaps: Sequence[Point] = ()  # long moves, tried only from a point that has stalled

    @property
    def origin(self) -> Point:
        return (0,) * len(self.axes)

    def at(self, point: Point) -> Parameters | None:
        values = {name: axis(k) for (name, axis), k in zip(self.axes.items(), point, strict=True)}
        known: Parameters = {name: value for name, value in values.items() if value is not None}
        return known if len(known) == len(values) and max(map(abs, point)) <= _FARTHEST else None

    def around(self, point: Point, stalled: bool) -> list[Point]:
        moves = [tuple(sign * k for k in move) for move in self.moves for sign in (1, -1)]
        near = (
            tuple(k + step for k, step in zip(point, move, strict=True))
            for move in (*moves, *(self.leaps if stalled else ()))
        )
        return [other for other in near if self.at(other) is not None]


class Search:
    def __init__(self, grid: Grid, new_trial: Callable[[Parameters], Trial]) -> None:
        self.trials: dict[Point, Trial] = {}
        self.out_of_time = False
        self._grid = grid
        self._new_trial = new_trial
        self._point = grid.origin

    @property
    def best(self) -> Trial:
        """For the last tolerance that was searched for."""
        return self._trial(self._point)

    def run(self, tolerances: Sequence[float], max_rounds: int) -> None:
        length = min(_FIRST_RACE, max_rounds)
        try:
            for tolerance in tolerances:
                while not self._climb(tolerance, length):
                    if length == max_rounds:
                        return
                    length = min(2 * length, max_rounds)
        except OutOfTime:
            self.out_of_time = True

    def _climb(self, tolerance: float, length: int) -> bool:
        """Move until no neighbour does better. True if that point reaches the tolerance."""
        while True:
            self.best.advance(length, tolerance)
            length = int(min(length, _score(self.best, tolerance, length)[0]))
            score = _score(self.best, tolerance, length)
            halfway = _score(self.best, tolerance, length // 2)[1]
            stalled = length >= _STALLED_ROUNDS and score[1] > _STALLED_RATIO * halfway
            near = self._grid.around(self._point, stalled)
            for point in self.trials.keys() - {self._point, *near}:
                self.trials[point].release()
            for point in near:
                self._trial(point).advance(length, tolerance)
                if _score(self.trials[point], tolerance, length) < score:
                    self._point = point
                    break
            else:
                return math.isfinite(score[0])

    def _trial(self, point: Point) -> Trial:
        if point not in self.trials:
            parameters = self._grid.at(point)
            assert parameters is not None
            self.trials[point] = self._new_trial(parameters)
        return self.trials[point]


def _score(trial: Trial, tolerance: float, length: int) -> tuple[float, float]:
    """The rounds to the tolerance, and then the least error, both within `length` rounds."""
    curve = trial.curve
    seen = curve.suboptimality[: bisect.bisect_right(curve.rounds, length)]
    for rounds, value in zip(curve.rounds, seen, strict=False):
        if value <= tolerance:
            return rounds, value
    return math.inf, min(seen, default=math.inf)
