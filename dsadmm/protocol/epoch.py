"""One epoch: a run of the program that no peer's crash interrupts.

A job's first epoch serves each request with rounds, and writes the answers in the journal. A later
one begins with a sum in which the peers find the last answer that they all hold. Each peer then
starts the program afresh, and answers its requests from the journal until it has come that far.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Generic, TypeVar

import numpy as np

from dsadmm.linalg.arrays import Array
from dsadmm.protocol.journal import (
    AGENT,
    ANSWER,
    LOOP,
    TOTAL,
    BrokenJournal,
    Entry,
    Journal,
    digest,
)
from dsadmm.protocol.packing import pack, type_of, unpack
from dsadmm.protocol.rounds import Rounds, Steps
from dsadmm.protocol.stages import Agent, Gather, Iterate, Loop, Stage, Sum, Tell, Total
from dsadmm.protocol.stats import JobStats

T = TypeVar("T")

# The sums that a stage gets at the round limit: one to form a result, and one to evaluate it.
CLOSING_SUMS = 2


@dataclass(frozen=True)
class Standing:
    """Where some peers stand after a crash."""

    held: Array  # two rows of a sum's number and its answer's checksum; zeros if there is none
    counts: Array  # of rounds and iterations
    are_exact: bool  # a peer that has restarted knows its counts only as it last saved them

    def merge(self, other: Standing) -> Standing:
        """A round counts once all the peers that stayed up have completed it."""
        is_shared = (self.held[:, None] == other.held).all(axis=2).any(axis=1)
        exact = [each.counts for each in (self, other) if each.are_exact]
        counts = np.min(exact, axis=0) if exact else np.maximum(self.counts, other.counts)
        return Standing(self.held * is_shared[:, None], counts, bool(exact))


class _LoopOutOfRounds(Exception):
    """A sum would pass the last round of the loop that it is in."""


class Epoch(Generic[T]):
    """Serves the requests of one run of a program."""

    def __init__(self, rounds: Rounds, stats: JobStats, journal: Journal, limit: int) -> None:
        self._rounds, self._stats, self._journal = rounds, stats, journal
        self._closing_round = limit - CLOSING_SUMS * rounds.span
        self._closing_sums = 0  # that have been done
        self._sums = 0  # that have been done, in this epoch or as the journal says
        self._replay_to = 0
        # What is done for lack of rounds is not written, so that a higher limit can undo it.
        self._is_writing = journal.is_kept
        self._agent_series = 0
        self._moved: Agent | None = None  # the agent that has iterated since the last sum

    def run(self, program: Callable[[], Stage[T]], is_first: bool) -> Steps[T]:
        self._journal.open()
        if not is_first:
            yield from self._agree_where_to_go_on()
        result = yield from self._serve(program(), math.inf)
        if self._rounds.tally is None:
            yield from self._rounds.sum(replace(Sum.of(Total()), may_end=lambda _: True))
        return result

    def _agree_where_to_go_on(self) -> Steps[None]:
        stats, held = self._stats, np.zeros((2, 2))
        for row, number_and_checksum in enumerate(self._journal.last_two()):
            held[row] = number_and_checksum
        own = Standing(held, stats.counts, stats.are_counts_exact)
        done = yield from self._rounds.sum(Gather(own, lambda total: total, Standing))
        agreed = unpack(Standing, done.answer)
        stats.correct_counts(agreed.counts - own.counts)
        self._replay_to = int(agreed.held[:, 0].max())
        self._journal.cut_back(self._replay_to)

    @property
    def _is_replaying(self) -> bool:
        return self._sums < self._replay_to

    def _serve(self, stage: Stage[T], last_round: float) -> Steps[T]:
        """Answer a stage's requests until it returns. `last_round` is that of its loop."""
        answer = None
        while True:
            try:
                request = stage.send(answer)
            except StopIteration as finished:
                return finished.value
            match request:
                case Sum() if self._is_replaying:
                    answer = self._replay_sum(request)
                case Sum():
                    answer = yield from self._sum(request, last_round)
                case Iterate():
                    yield from self._iterate(request)
                    answer = None
                case Loop():
                    answer = yield from self._loop(request, last_round)
                case Tell():
                    self._stats.hear(request, is_news=not self._is_replaying)
                    answer = None

    def _sum(self, request: Sum[Any, T], last_round: float) -> Steps[T]:
        rounds, agent = self._rounds, request.beside
        if self._stats.rounds + rounds.span >= last_round:
            raise _LoopOutOfRounds
        self._attach(agent)
        is_closing = request.answer_at_limit is not None and not self._has_room(agent)
        if is_closing:
            yield from self._run_on_to_the_closing_sums()
            self._closing_sums += 1
            if self._closing_sums >= CLOSING_SUMS and request.answer_at_limit:
                request = replace(request, answer=request.answer_at_limit)
        done = yield from rounds.sum(request)
        while agent and not (agent.between_iterations or is_closing or rounds.tally is not None):
            yield from rounds.plain()
        self._sums += 1
        moved, self._moved = self._moved, None
        if self._is_writing:
            if done.total is not None:
                self._journal.write(Entry(self._sums, TOTAL), done.total)
            if moved is not None:
                entry = Entry(self._sums, AGENT, self._agent_series)
                self._journal.write(entry, pack((moved.state, rounds.streams)))
            self._journal.write(Entry(self._sums, ANSWER), done.answer)
        return unpack(request.answer_type, done.answer)

    def _replay_sum(self, request: Sum[Any, T]) -> T:
        """The root works its answer out again, since doing so is what changes its own state."""
        self._attach(request.beside)
        self._sums += 1
        agent, self._moved = self._moved, None
        answer = self._journal.read(Entry(self._sums, ANSWER))
        if self._rounds.is_root:
            total = self._journal.read(Entry(self._sums, TOTAL))
            if digest(self._rounds.answer(request, total)) != digest(answer):
                raise BrokenJournal
        # Only an agent's last state matters: the terms that it gave on the way are never sent.
        if agent is not None:
            last = self._journal.latest(AGENT, self._agent_series)
            if last is None:
                raise BrokenJournal
            if last.number == self._sums:
                kind = type_of((agent.state, self._rounds.streams))
                agent.state, self._rounds.streams = unpack(kind, self._journal.read(last))
        return unpack(request.answer_type, answer)

    def _iterate(self, request: Iterate) -> Steps[None]:
        agent, stats = request.agent, self._stats
        self._attach(agent)
        if self._is_replaying:
            return
        end = stats.rounds + request.rounds
        while stats.rounds < self._closing_round and not (
            stats.rounds >= end and agent.between_iterations
        ):
            yield from self._rounds.plain()
        if not self._has_room(agent):
            yield from self._run_on_to_the_closing_sums()

    def _loop(self, loop: Loop[T], last_round: float) -> Steps[T]:
        state, series, kind = loop.first, self._sums, f"{LOOP}{type(loop.first).__name__}"
        if self._is_replaying and (entry := self._journal.latest(kind, series)):
            state, self._sums = unpack(type_of(state), self._journal.read(entry)), entry.number
        try:
            while not loop.is_finished(state):
                state = yield from self._serve(loop.step(state), min(last_round, loop.last_round))
                if self._is_writing:
                    self._journal.write(Entry(self._sums, kind, series), pack(state))
        except _LoopOutOfRounds:
            self._is_writing = False
        return state

    def _attach(self, agent: Agent | None) -> None:
        self._moved = agent or self._moved
        if self._rounds.attach(agent):
            self._agent_series = self._sums

    def _has_room(self, agent: Agent | None) -> bool:
        """Whether a sum, and the rest of the iteration that it ends in, fit before the closing."""
        rounds, span = self._stats.rounds, self._rounds.span
        end = rounds + span + (-span % agent.period if agent else 0)
        return rounds < self._closing_round and end <= self._closing_round

    def _run_on_to_the_closing_sums(self) -> Steps[None]:
        """The job then ends exactly at its limit."""
        self._is_writing = False
        while self._stats.rounds < self._closing_round:
            yield from self._rounds.plain()
