"""An epoch is one run of the program, from its start until it ends or a peer crashes.

A job's first epoch serves each request with rounds, and writes the answers in the journal. A later
one begins with a sum in which the peers find the last answer that they all hold. Each peer then
starts the program afresh, and answers its requests from the journal until it has come that far.

The round limit keeps room for `CLOSING_SUMS` sums at the end, so that a stage which runs out of
rounds can still give a result.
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
from dsadmm.protocol.messages import Payload
from dsadmm.protocol.packing import pack, type_of, unpack
from dsadmm.protocol.rounds import Rounds, Steps, Summed
from dsadmm.protocol.saved_agents import SavedAgent, pack_agent, unpack_agent
from dsadmm.protocol.stages import Agent, Gather, Iterate, Loop, Stage, Sum, Tell, Total
from dsadmm.protocol.stats import JobStats

T = TypeVar("T")

# The sums that a stage gets at the round limit: one to form a result, and one to evaluate it.
CLOSING_SUMS = 2


@dataclass(frozen=True)
class Standing:
    """The term of the sum after a crash: the answers that peers hold, and how far they had come."""

    # A row for each of the last two answers: its sum's number and its checksum, or else zeros.
    held: Array
    counts: Array  # the job's rounds and iterations
    are_exact: bool  # a peer that has restarted knows its counts only as it last saved them

    def merge(self, other: Standing) -> Standing:
        """Keep the answers that both hold, and the rounds that all who stayed up have completed."""
        is_shared = (self.held[:, None] == other.held).all(axis=2).any(axis=1)
        exact = [each.counts for each in (self, other) if each.are_exact]
        counts = np.min(exact, axis=0) if exact else np.maximum(self.counts, other.counts)
        return Standing(self.held * is_shared[:, None], counts, are_exact=bool(exact))


class _LoopOutOfRounds(Exception):
    """A sum would reach the last round of the loop that it is in."""


class Epoch(Generic[T]):
    """Serves the requests of one run of a program, from the journal at first and then by rounds."""

    def __init__(self, rounds: Rounds, stats: JobStats, journal: Journal, limit: int) -> None:
        self._rounds = rounds
        self._stats = stats
        self._journal = journal
        self._closing_round = limit - CLOSING_SUMS * rounds.span  # where the closing sums begin
        self._closing_sums_done = 0
        self._sums_done = 0  # those that were replayed count too
        self._replay_to = 0  # the number of the last sum that the journal is to answer
        # What is done for lack of rounds is not written, so that a higher limit can undo it.
        self._is_writing = journal.is_kept
        self._agent_series = 0  # the `Entry.series` of the latest agent
        self._unsaved_agent: Agent | None = None  # the one that has iterated since the last sum

    def run(self, program: Callable[[], Stage[T]], is_first: bool) -> Steps[T]:
        """Yield each round that the program takes, and return its result."""
        self._journal.open()
        if not is_first:
            yield from self._agree_where_to_go_on()
        result = yield from self._serve(program(), last_round=math.inf)
        if self._rounds.tally is None:
            # The program's last sum did not collect the peers' counts, so an empty one does.
            yield from self._rounds.sum(replace(Sum.of(Total()), may_end=lambda _: True))
        return result

    def _agree_where_to_go_on(self) -> Steps[None]:
        """Find the last answer that all peers hold, and forget whatever came after it."""
        stats = self._stats
        held = np.zeros((2, 2))
        for row, number_and_checksum in enumerate(self._journal.last_two()):
            held[row] = number_and_checksum
        own = Standing(held, stats.counts, stats.are_counts_exact)
        summed = yield from self._rounds.sum(Gather(own, lambda total: total, Standing))
        agreed = unpack(Standing, summed.answer)
        stats.correct_counts(agreed.counts - own.counts)
        self._replay_to = int(max(number for number, _ in agreed.held))
        self._journal.cut_back(self._replay_to)

    @property
    def _is_replaying(self) -> bool:
        return self._sums_done < self._replay_to

    def _serve(self, stage: Stage[T], last_round: float) -> Steps[T]:
        """Answer a stage's requests until it returns. `last_round` is that of its `Loop`."""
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
        """Take a sum over the network, and write it in the journal."""
        rounds = self._rounds
        agent = request.beside
        if self._stats.rounds + rounds.span >= last_round:
            raise _LoopOutOfRounds
        self._attach(agent)
        at_the_term = None
        if self._is_writing and self._unsaved_agent is not None:
            # This shares the agent's arrays, which it never writes into.
            at_the_term = pack(self._unsaved_agent.state)
        is_closing = request.answer_at_limit is not None and not self._has_room_for_a_sum(agent)
        if is_closing:
            yield from self._run_on_to_the_closing_sums()
            self._closing_sums_done += 1
            if self._closing_sums_done >= CLOSING_SUMS and request.answer_at_limit:
                request = replace(request, answer=request.answer_at_limit)
        summed = yield from rounds.sum(request)
        may_be_the_last = rounds.tally is not None
        if agent is not None and not is_closing and not may_be_the_last:
            while not agent.between_iterations:
                yield from rounds.plain()
        self._sums_done += 1
        if self._is_writing:
            self._write_sum(summed, at_the_term)
        self._unsaved_agent = None
        return unpack(request.answer_type, summed.answer)

    def _write_sum(self, summed: Summed, at_the_term: Payload | None) -> None:
        """`at_the_term` is the state that the agent had when the stage made the sum's term."""
        number = self._sums_done
        if summed.total is not None:
            self._journal.write(Entry(number, TOTAL), summed.total)
        if self._unsaved_agent is not None and at_the_term is not None:
            state = pack_agent(at_the_term, self._unsaved_agent.state, self._rounds.streams)
            self._journal.write(Entry(number, AGENT, self._agent_series), state)
        self._journal.write(Entry(number, ANSWER), summed.answer)

    def _replay_sum(self, request: Sum[Any, T]) -> T:
        """Answer a sum from the journal, with no round."""
        self._attach(request.beside)
        self._sums_done += 1
        answer = self._journal.read(Entry(self._sums_done, ANSWER))
        if self._rounds.is_root:
            # The root works the answer out again, since doing so is what changes its own state.
            total = self._journal.read(Entry(self._sums_done, TOTAL))
            if digest(self._rounds.answer(request, total)) != digest(answer):
                raise BrokenJournal
        agent = self._unsaved_agent
        if agent is not None and (saved := self._saved_by(self._sums_done, agent)):
            agent.state = saved.after
            self._rounds.streams = saved.streams
        self._unsaved_agent = None
        return unpack(request.answer_type, answer)

    def _saved_by(self, number: int, agent: Agent) -> SavedAgent | None:
        """Return the agent's states before and after this sum, if no later sum has saved them.

        Its earlier states don't matter, because the terms made from them are not sent again. The
        last term does, since a stage may keep what it has worked out for it until the next sum.
        """
        last = self._journal.latest(AGENT, self._agent_series)
        if last is None:
            raise BrokenJournal
        if last.number != number:
            return None
        return unpack_agent(type_of(agent.state), self._journal.read(last))

    def _iterate(self, request: Iterate) -> Steps[None]:
        agent = request.agent
        self._attach(agent)
        if self._is_replaying:
            if saved := self._saved_by(self._sums_done + 1, agent):
                agent.state = saved.at_the_term
            return
        end = self._stats.rounds + request.rounds
        while self._stats.rounds < self._closing_round:
            if self._stats.rounds >= end and agent.between_iterations:
                break
            yield from self._rounds.plain()
        if not self._has_room_for_a_sum(agent):
            yield from self._run_on_to_the_closing_sums()

    def _loop(self, loop: Loop[T], last_round: float) -> Steps[T]:
        """Run a loop's steps, and write down each state. A replay skips to the last one written."""
        state = loop.first
        kind = LOOP + type(state).__name__
        series = self._sums_done
        if self._is_replaying and (entry := self._journal.latest(kind, series)):
            state = unpack(type_of(state), self._journal.read(entry))
            self._sums_done = entry.number
        try:
            while not loop.is_finished(state):
                state = yield from self._serve(loop.step(state), min(last_round, loop.last_round))
                if self._is_writing:
                    self._journal.write(Entry(self._sums_done, kind, series), pack(state))
        except _LoopOutOfRounds:
            self._is_writing = False
        return state

    def _attach(self, agent: Agent | None) -> None:
        """Let this agent, or none, iterate in the coming rounds."""
        if agent is not None:
            self._unsaved_agent = agent
        is_new = self._rounds.attach(agent)
        if is_new:
            self._agent_series = self._sums_done

    def _has_room_for_a_sum(self, agent: Agent | None) -> bool:
        """Whether a sum, and the rest of its last iteration, fit before the closing sums."""
        now = self._stats.rounds
        end = now + self._rounds.span
        if agent is not None:
            end += -self._rounds.span % agent.period
        return now < self._closing_round and end <= self._closing_round

    def _run_on_to_the_closing_sums(self) -> Steps[None]:
        """Use up the rounds before the closing sums, so that the job ends exactly at its limit."""
        self._is_writing = False
        while self._stats.rounds < self._closing_round:
            yield from self._rounds.plain()
