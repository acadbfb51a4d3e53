"""Several whole fits in the same rounds: their sums go as one, and their vectors end to end."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, make_dataclass
from functools import cache
from typing import Any, TypeVar, cast

import numpy as np

from dsadmm.algorithms.agent import Kind
from dsadmm.algorithms.ds_admm import DSADMM
from dsadmm.linalg.arrays import Array, Pack, added
from dsadmm.solver.peer import PeerSolver
from dsadmm.solver.sums import Decision, Result, Snapshot, Stage, Sum

T = TypeVar("T")


@cache
def _several(kind: type) -> type:
    """The dataclass whose `lanes` hold records of one kind. Audits know it by the same name."""
    fields = [("lanes", dict[str, kind])]  # type: ignore[valid-type]
    return make_dataclass(kind.__name__, fields, namespace={"merge": added}, frozen=True)


def _joined(sums: Mapping[str, Sum[Any, Any]], answer_type: type) -> Sum[Any, Any]:
    def answer(total: Any) -> Any:
        return answer_type({name: each.answer(total.lanes[name]) for name, each in sums.items()})

    terms = {name: each.term for name, each in sums.items()}
    kind: type = type(next(iter(terms.values())))
    return Sum(_several(kind)(terms), answer, answer_type)


def together(stages: Sequence[Stage[T]]) -> Stage[list[T]]:
    """Run stages that yield the same kinds of sums, though some may end sooner."""
    results: dict[str, T] = {}
    answers: dict[str, Any] = dict.fromkeys(map(str, range(len(stages))))
    while True:
        sums = {}
        for name, answer in answers.items():
            try:
                sums[name] = stages[int(name)].send(answer)
            except StopIteration as finished:
                results[name] = finished.value
        if not sums:
            return [results[str(lane)] for lane in range(len(stages))]
        answers = (yield _joined(sums, _several(next(iter(sums.values())).answer_type))).lanes


@dataclass(frozen=True)
class Decisions:
    """The answer to the progress sum of the fits that still run."""

    lanes: dict[str, Decision]

    @property
    def figures(self) -> dict[str, float]:
        return {}

    @property
    def ended(self) -> bool:
        return all(each.ended for each in self.lanes.values())

    @property
    def diverged(self) -> bool:
        return any(each.diverged for each in self.lanes.values())

    @property
    def pause(self) -> int:
        return min(each.pause for each in self.lanes.values() if not each.ended)


@dataclass(frozen=True)
class Lanes:
    """The snapshot of fits side by side."""

    fits: dict[str, Snapshot]
    results: dict[str, Result]  # of those that have ended
    parts: Pack  # of what the fits share


class SideBySide:
    """Stands in for one solver, and for its agent. A fit that has ended sends zeros."""

    period = 2
    common: Array | None = None
    takes_snapshots = True

    def __init__(self, solvers: Sequence[PeerSolver], origin: Lanes | None) -> None:
        """The solvers have gone back to their parts of the `origin`."""
        self.agent = self.rho = self
        self.iterations, self.shape = 0, (2, sum(each.agent.shape[1] for each in solvers))
        self.origin = origin
        self._agents = [cast(DSADMM, each.agent) for each in solvers]
        self._solvers = {str(lane): solver for lane, solver in enumerate(solvers)}
        self._results = dict(origin.results) if origin else {}
        self._running = {k: each for k, each in self._solvers.items() if k not in self._results}

    @property
    def first_pause(self) -> int:
        pauses = (solver.first_pause for solver in self._running.values())
        return max(self.period if pause is None else pause for pause in pauses)

    @property
    def ended(self) -> bool:
        return not self._running

    def snapshot(self, pause: int) -> Lanes:
        fits = {name: solver.snapshot(pause) for name, solver in self._solvers.items()}
        return Lanes(fits, dict(self._results), {})

    def progress(self) -> Sum[Any, Decisions]:
        return _joined({name: each.progress() for name, each in self._running.items()}, Decisions)

    def apply(self, decisions: Decisions) -> None:
        for name, decision in decisions.lanes.items():
            if decision.result is None:
                self._running[name].apply(decision)
            else:
                self._results[name] = decision.result
                del self._running[name]

    def results(self) -> list[Result]:
        return [self._results[str(lane)] for lane in range(len(self._agents))]

    @property
    def between_iterations(self) -> bool:
        return next(iter(self._running.values())).agent.between_iterations

    def emit(self) -> tuple[Kind, Array]:
        vectors = np.zeros((2, len(self._agents), self._agents[0].shape[1]))
        for name, solver in self._running.items():
            kind, vectors[:, int(name)] = solver.agent.emit()
        return kind, vectors.reshape(self.shape)

    def absorb(self, mixed: Array) -> None:
        parts = mixed.reshape(2, len(self._agents), -1)
        for name, solver in self._running.items():
            solver.agent.absorb(parts[:, int(name)])
        self.iterations = max(agent.iterations for agent in self._agents)

    # The two products that compression takes of a metric.

    def root_times(self, columns: Array) -> Array:
        parts = zip(self._agents, np.split(columns, len(self._agents)), strict=True)
        return np.vstack([agent.rho.root_times(part) for agent, part in parts])

    def root_solve(self, columns: Array) -> Array:
        parts = zip(self._agents, np.split(columns, len(self._agents)), strict=True)
        return np.vstack([agent.rho.root_solve(part) for agent, part in parts])
