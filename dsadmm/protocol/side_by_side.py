"""Runs several stages in the same rounds, as cross-validation does with its folds.

Each stage has a *lane*. The lanes' sums travel as one sum, and their agents' vectors end to end.
A lane's name is its number as text, since that is what the keys of a record must be.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from types import GenericAlias
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np

from dsadmm.linalg.arrays import Array
from dsadmm.protocol.packing import type_of
from dsadmm.protocol.stages import Agent, Coding, Iterate, Kind, Stage, Sum, Tell

T = TypeVar("T")
_Wanted = Sum[Any, Any] | Iterate


def side_by_side(stages: Sequence[Stage[T]]) -> Stage[list[T]]:
    """Run each stage in a lane of its own, and return their results in order.

    Lanes that make the same kind of request are served together, while the others wait. Their
    agents must be alike in period and shape. What the lanes `Tell` is dropped, and so are their
    sums' `may_end` and `answer_at_limit`: run this in a `Loop` to keep within the round limit.
    """
    lanes = {str(number): stage for number, stage in enumerate(stages)}
    results: dict[str, T] = {}
    waiting: dict[str, _Wanted] = {}
    answers: Mapping[str, Any] = dict.fromkeys(lanes)
    team = None
    while True:
        for lane, answer in answers.items():
            try:
                waiting[lane] = _next_request(lanes[lane], answer)
            except StopIteration as finished:
                results[lane] = finished.value
        if not waiting:
            return [results[lane] for lane in lanes]

        served = _take_first_group(waiting)
        agents = {lane: agent for lane, each in served.items() if (agent := _agent(each))}
        if agents:
            if team is None or not team.has(agents):
                team = _Team(agents)
            team.active = list(agents)
        sums = {lane: each for lane, each in served.items() if isinstance(each, Sum)}
        if sums:
            answers = yield from _joined(sums, team if agents else None)
        else:
            rounds = min(each.rounds for each in served.values() if isinstance(each, Iterate))
            yield from Iterate(cast(Agent, team), rounds)
            answers = dict.fromkeys(served)


def _next_request(stage: Stage[Any], answer: Any) -> _Wanted:
    """Send a stage its answer, and return the next request of its that takes rounds."""
    request = stage.send(answer)
    while isinstance(request, Tell):
        request = stage.send(None)
    assert isinstance(request, Sum | Iterate), "a loop can't run in a lane"
    return request


def _agent(request: _Wanted) -> Agent | None:
    return request.agent if isinstance(request, Iterate) else request.beside


class _Group(NamedTuple):
    """Requests of one group can be joined. The group that sorts first is served first."""

    priority: int
    types: str = ""  # of a sum's term and answer


def _group(request: _Wanted) -> _Group:
    """Put plain sums first, so that every lane has its agent before any begins to iterate."""
    if isinstance(request, Iterate):
        return _Group(priority=1)
    types = f"{type_of(request.term)} {request.answer_type}"
    if request.beside is None:
        return _Group(priority=0, types=types)
    return _Group(priority=2, types=types)


def _take_first_group(waiting: dict[str, _Wanted]) -> dict[str, _Wanted]:
    """Remove the requests that are to be served next from `waiting`, and return them."""
    first = min(map(_group, waiting.values()))
    lanes = [lane for lane in sorted(waiting) if _group(waiting[lane]) == first]
    return {lane: waiting.pop(lane) for lane in lanes}


def _joined(sums: Mapping[str, Sum[Any, Any]], team: Agent | None) -> Sum[Any, dict[str, Any]]:
    """Make one sum of several lanes' sums. Its term and its answer are dicts by lane."""

    def answer(totals: dict[str, Any]) -> dict[str, Any]:
        return {lane: each.answer(totals[lane]) for lane, each in sums.items()}

    terms = {lane: each.term for lane, each in sums.items()}
    answer_type: Any = GenericAlias(dict, (str, next(iter(sums.values())).answer_type))
    return Sum(terms, answer, answer_type, beside=team)


class _Team:
    """Several lanes' agents, acting as one. Those not `active` send zeros, to keep the shape."""

    def __init__(self, agents: dict[str, Agent]) -> None:
        self._agents = agents
        self.active = list(agents)
        one = next(iter(agents.values()))
        count, length = one.shape
        self.period = one.period
        self.shape = (count, length * len(agents))
        codings = [agent.coding for agent in agents.values() if agent.coding]
        self.coding = _Codings(codings) if codings else None

    def has(self, agents: dict[str, Agent]) -> bool:
        return all(self._agents.get(lane) is agent for lane, agent in agents.items())

    @property
    def state(self) -> dict[str, Any]:
        return {lane: agent.state for lane, agent in self._agents.items()}

    @state.setter
    def state(self, states: dict[str, Any]) -> None:
        for lane, state in states.items():
            self._agents[lane].state = state

    @property
    def iterations(self) -> int:
        return max(agent.iterations for agent in self._agents.values())

    @property
    def between_iterations(self) -> bool:
        return self._agents[self.active[0]].between_iterations

    def emit(self) -> tuple[Kind, Array]:
        vectors = np.zeros(self.shape)
        for lane, part in self._parts(vectors):
            kind, part[:] = self._agents[lane].emit()
        return kind, vectors

    def absorb(self, mixed: Array) -> None:
        for lane, part in self._parts(mixed):
            self._agents[lane].absorb(part)

    def _parts(self, vectors: Array) -> list[tuple[str, Array]]:
        """Return each active lane with a view of its own columns of the vectors."""
        parts = dict(zip(self._agents, np.hsplit(vectors, len(self._agents)), strict=True))
        return [(lane, parts[lane]) for lane in self.active]


@dataclass(frozen=True)
class _Codings:
    """The codings of a team's agents, each on its own part of the vectors."""

    each: list[Coding]

    @property
    def first(self) -> Array:
        return np.hstack([coding.first for coding in self.each])

    def whiten(self, columns: Array) -> Array:
        return np.vstack([coding.whiten(part) for coding, part in self._parts(columns)])

    def colour(self, columns: Array) -> Array:
        return np.vstack([coding.colour(part) for coding, part in self._parts(columns)])

    @property
    def versions(self) -> list[int]:
        return [version for coding in self.each for version in coding.versions]

    def converted(self, vectors: Array, versions: list[int]) -> Array:
        parts = zip(self._parts(vectors.T), versions, strict=True)
        return np.hstack([coding.converted(part.T, [since]) for (coding, part), since in parts])

    def _parts(self, columns: Array) -> zip[tuple[Coding, Array]]:
        return zip(self.each, np.split(columns, len(self.each)), strict=True)
