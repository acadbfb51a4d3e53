"""What an algorithm is: one agent's state machine, which emits vectors and is given their sums."""

from __future__ import annotations

from typing import Literal, Protocol, TypeAlias

from dsadmm.linalg.arrays import Array, Pack

# "ua" and "vb" are DS-ADMM's two messages, of two vectors each. "x" is a baseline's.
Kind: TypeAlias = Literal["ua", "vb", "x"]


class Agent(Protocol):
    """A round is one `emit` and then one `absorb`. All agents of a job are in the same phase."""

    iterations: int  # completed since this object was made
    period: int  # the rounds of one iteration
    shape: tuple[int, int]  # of what it emits

    @property
    def between_iterations(self) -> bool:
        """Whether the next `emit` starts an iteration."""

    def emit(self) -> tuple[Kind, Array]:
        """This round's vectors. The caller keeps the array, so it is never written to again."""

    def absorb(self, mixed: Array) -> None:
        """Take Σ_j W_ij·(what agent j emitted), this agent included."""

    def estimate(self) -> Array:
        """This agent's latest estimate of the model."""

    def state(self) -> Pack:
        """What to start from after a restart. It may be asked for at any moment."""

    def saved(self) -> Pack:
        """Between two iterations, all that the next depends on. See `Lasting`."""

    def recall(self, saved: Pack) -> None:
        """Go on from `saved`, as all agents do at once."""
