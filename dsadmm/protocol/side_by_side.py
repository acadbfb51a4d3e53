"""Several stages in the same rounds: their sums go as one, and their agents' vectors end to end."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from types import GenericAlias
from typing import Any, TypeVar, cast

import numpy as np

from dsadmm.linalg.arrays import Array
from dsadmm.protocol.packing import type_of
from dsadmm.protocol.stages import Agent, Coding, Iterate, Kind, Stage, Sum, Tell

T = TypeVar("T")
_Wanted = Sum[Any, Any] | Iterate


def side_by_side(stages: Sequence[Stage[T]]) -> Stage[list[T]]:
    """Run each stage in a lane of its own, and return their results in order.

    Lanes that want the same kind of thing are served together, while the others wait. Plain sums
    go first, so that all the lanes which will iterate have their agents before any of them starts.
    Their agents must be alike in period and shape. What the lanes `Tell` is dropped.
    """
    results: dict[str, T] = {}
    waiting: dict[str, _Wanted] = {}
    answers: Mapping[str, Any] = {str(lane): None for lane in range(len(stages))}
    team = None
    while True:
        for lane, answer in answers.items():
            try:
                waiting[lane] = _next_request(stages[int(lane)], answer)
            except StopIteration as finished:
                results[lane] = finished.value
        if not waiting:
            return [results[str(lane)] for lane in range(len(stages))]

        first = min(map(_kind, waiting.values()))
        served = {
            lane: waiting.pop(lane) for lane in sorted(waiting) if _kind(waiting[lane]) == first
        }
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
    request = stage.send(answer)
    while isinstance(request, Tell):
        request = stage.send(None)
    assert isinstance(request, Sum | Iterate), "a loop can't run in a lane"
    return request


def _agent(request: _Wanted) -> Agent | None:
    return request.agent if isinstance(request, Iterate) else request.beside


def _kind(request: _Wanted) -> tuple[int, str]:
    """Requests of one kind can be joined, and the least kind is served first."""
    if isinstance(request, Iterate):
        return 1, ""
    return 2 if request.beside else 0, f"{type_of(request.term)} {request.answer_type}"


def _joined(sums: Mapping[str, Sum[Any, Any]], team: Agent | None) -> Sum[Any, dict[str, Any]]:
    def answer(totals: dict[str, Any]) -> dict[str, Any]:
        return {lane: each.answer(totals[lane]) for lane, each in sums.items()}

    terms = {lane: each.term for lane, each in sums.items()}
    answer_type: Any = GenericAlias(dict, (str, next(iter(sums.values())).answer_type))
    return Sum(terms, answer, answer_type, beside=team)


class _Team:
    """Several agents as one. Those that are not `active` send zeros, which keeps the shape."""

    def __init__(self, agents: dict[str, Agent]) -> None:
        self._agents, self.active = agents, list(agents)
        one = next(iter(agents.values()))
        self.period, self.shape = one.period, (one.shape[0], one.shape[1] * len(agents))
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

    def _parts(self, columns: Array) -> zip[tuple[Coding, Array]]:
        return zip(self.each, np.split(columns, len(self.each)), strict=True)
