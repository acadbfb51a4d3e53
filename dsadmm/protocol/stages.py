"""The requests that a program can make of the protocol.

A program is made of stages. A stage is a generator that makes a request with `yield from`, and may
call other stages in the same way:

    total = yield from Sum.of(Total(own_value))

All peers must make the same requests in the same order. So a stage may branch only on what all of
them know: the job's settings, and the answers that they have been sent. It must give the same
result whenever it has the same rows and answers, so it uses no clock and no unseeded randomness.

A *term* is what one peer puts into a sum. Terms, answers and the states of agents and loops are
sent or written to disk, so they must be *records*, which `packing` defines.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Generator
from dataclasses import dataclass, field
from typing import Any, Generic, Literal, Protocol, TypeAlias, TypeVar

from dsadmm.linalg.arrays import Array, added
from dsadmm.protocol.packing import type_of

Term = TypeVar("Term")
Answer = TypeVar("Answer")
State = TypeVar("State")

# "ua" and "vb" are DS-ADMM's two messages, of two vectors each. "x" is any other method's.
Kind: TypeAlias = Literal["ua", "vb", "x"]


class Coding(Protocol):
    """What compression needs to know of an agent's vectors."""

    @property
    def first(self) -> Array:
        """Vectors near those that the agents will send first. They are the same at all peers."""

    def whiten(self, columns: Array) -> Array:
        """Change to coordinates in which an error matters as much in every direction."""

    def colour(self, columns: Array) -> Array:
        """Change back from the coordinates of `whiten`."""

    @property
    def versions(self) -> list[int]:
        """For each agent that it serves, how often it has changed the units of its vectors."""

    def converted(self, vectors: Array, versions: list[int]) -> Array:
        """Put vectors into the present units, from those of the last round's `versions`."""


class Agent(Protocol):
    """One peer's part of an iterative method. A round is one `emit` and then one `absorb`."""

    # A record of all that one iteration hands on to the next. Its arrays are never written into.
    state: Any
    period: int  # the rounds of one iteration
    shape: tuple[int, int]  # the number of vectors that it emits in a round, and their length

    @property
    def coding(self) -> Coding | None:
        """How its vectors may be compressed, or None if they must travel exactly."""

    @property
    def iterations(self) -> int:
        """The number of iterations that it has completed."""

    @property
    def between_iterations(self) -> bool:
        """Whether the next `emit` starts an iteration."""

    def emit(self) -> tuple[Kind, Array]:
        """Return this round's vectors. The caller keeps the array, so never write to it again."""

    def absorb(self, mixed: Array) -> None:
        """Take in Σ_j W_ij·(what agent j emitted), over this agent and its neighbours."""


@dataclass(frozen=True)
class Sum(Generic[Term, Answer]):
    """Merge all peers' terms up the spanning tree, and send every peer the root's answer.

    Every peer's term must have arrays of the same shapes, and finite values.
    """

    term: Term  # this peer's part, which has a method `merge`
    answer: Callable[[Term], Answer]  # called at the root alone, on all the terms merged
    answer_type: type[Answer]
    # An agent that goes on iterating while the sum travels, and then to the end of an iteration.
    beside: Agent | None = None
    # Tells whether an answer may be the job's last. All peers' counts then travel with that answer,
    # so a job that does end there needs no further sum to collect them.
    may_end: Callable[[Answer], bool] | None = None
    # Takes the place of `answer` in the last sum that the round limit allows, and must make the
    # stage end. A sum without it ignores the limit.
    answer_at_limit: Callable[[Term], Answer] | None = None

    @staticmethod
    def of(term: Answer) -> Sum[Answer, Answer]:
        """Make a sum whose answer is the merged term itself."""
        return Sum(term, lambda total: total, type_of(term))

    def __iter__(self) -> Stage[Answer]:
        return (yield self)


class Gather(Sum[Term, Answer]):
    """A sum whose terms are united and not added, such as lists of names that every peer may know.

    The protocol serves it exactly as it does a `Sum`.
    """


@dataclass(frozen=True)
class Iterate:
    """Let an agent iterate with its neighbours for `rounds` rounds, then finish its iteration."""

    agent: Agent
    rounds: int

    def __iter__(self) -> Stage[None]:
        yield self


@dataclass(frozen=True)
class Loop(Generic[State]):
    """Run `step` on a state until `is_finished`, and answer with the last state.

    This is a `while` loop whose journal stays short. A step may hand on nothing but the state that
    it returns, so the protocol can forget all that happened within it. If one of a step's sums
    would reach `last_round`, the step is abandoned, and the answer is the state that it began with.
    """

    first: State
    step: Callable[[State], Stage[State]]
    is_finished: Callable[[State], bool]
    last_round: float = math.inf

    def __iter__(self) -> Stage[State]:
        return (yield self)


@dataclass(frozen=True)
class Tell:
    """Report the job's progress to its status, metrics and history. This takes no round."""

    stage: str = ""  # in words for people; empty if it has not changed
    figures: dict[str, float] = field(default_factory=dict)
    is_final: bool = False  # the history skips some reports, but never a final one

    def __iter__(self) -> Stage[None]:
        yield self


Request: TypeAlias = Sum[Any, Any] | Iterate | Loop[Any] | Tell
Stage: TypeAlias = Generator[Request, Any, Answer]


@dataclass(frozen=True)
class Total:
    """A term that is one number."""

    value: float = 0.0

    def merge(self, other: Total) -> Total:
        return added(self, other)


class Diverged(Exception):
    """The numbers have grown without bound, and the job ends with no result."""
