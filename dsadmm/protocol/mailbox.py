"""Keeps a peer in lock step: it files the neighbours' messages, and keeps its own to resend."""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

from dsadmm.errors import BadMessage
from dsadmm.linalg.arrays import Pack
from dsadmm.protocol.messages import RIDER, Message, Turn

# A restart adds 1 to the epoch, so no honest neighbour is this far ahead.
_MAX_EPOCH_LEAD = 1 << 20


class Outgoing(NamedTuple):
    """What the caller must do when a round opens. Both dicts are by neighbour."""

    messages: dict[int, Message]  # to send
    # Messages that came early and have proved bad. The caller should close those streams, so that
    # the neighbours send them again.
    refused: dict[int, BadMessage]


class Mailbox:
    """The messages that one peer has sent and received in one epoch."""

    def __init__(self, job: str, neighbours: Sequence[int], epoch: int) -> None:
        self.job = job
        self.neighbours = neighbours
        self.epoch = epoch
        self.round = 0  # the last one sent
        self.inbox: dict[int, Message] = {}  # the neighbours' messages of that round
        # Those of the round after. A neighbour can be no further: it needs our message to go on.
        self._early: dict[int, Message] = {}
        # For the same reason a neighbour can lack only the last two that we sent.
        self._sent: deque[dict[int, Message]] = deque(maxlen=2)
        self._turn: Turn | None = None
        self._first_size: tuple[int, ...] | None = None  # of the vectors of round 1

    @property
    def full(self) -> bool:
        return self.round == 0 or len(self.inbox) == len(self.neighbours)

    def has_heard(self, neighbour: int) -> bool:
        """Whether this neighbour has sent anything in this epoch."""
        return self.round > 1 or neighbour in self.inbox or neighbour in self._early

    def recent(self, neighbour: int) -> list[Message]:
        return [messages[neighbour] for messages in self._sent]

    def check(self, neighbour: int, message: Message) -> None:
        """Raise BadMessage for what no honest neighbour could send now.

        The shape of a message that is a round early can't be known yet, so `send` checks that.
        """
        job, epoch, number = message.job, message.epoch, message.round
        if neighbour not in self.neighbours:
            raise BadMessage(f"peer {neighbour} is not a neighbour")
        if job != self.job:
            raise BadMessage(f"the message is for job {job[:40]!r}, not {self.job}")
        if not (1 <= epoch <= self.epoch + _MAX_EPOCH_LEAD and number >= 1):
            raise BadMessage(f"there is no round {number} of epoch {epoch}")
        if epoch < self.epoch:
            return
        ours = self.round if epoch == self.epoch else 0
        if number > ours + 1:
            raise BadMessage(f"round {number} is too far ahead of round {ours}")
        if number == ours:
            self._check_shape(neighbour, message)
        elif number == 1 and ours > 1 and _size(message) != self._first_size:
            # A neighbour that has restarted may open with this round, and so end the epoch.
            raise BadMessage("the vectors have the wrong size for round 1")

    def put(self, neighbour: int, message: Message) -> None:
        """File a checked message of this epoch. A repeat is dropped."""
        if message.round >= self.round:
            box = self.inbox if message.round == self.round else self._early
            box.setdefault(neighbour, message)

    def send(self, turn: Turn) -> Outgoing:
        """Open the next round: make its messages, and check those that came early for it."""
        self.round += 1
        self._turn = turn
        if self.round == 1:
            self._first_size = _size(turn)
        plain = Message(self.job, self.epoch, self.round, turn.kind, turn.vectors)
        messages = dict.fromkeys(self.neighbours, plain)
        for neighbour, payload in turn.payloads.items():
            messages[neighbour] = plain._replace(payload=payload)
        self._sent.append(messages)
        self.inbox = self._early
        self._early = {}
        refused = {}
        for neighbour, message in list(self.inbox.items()):
            try:
                self._check_shape(neighbour, message)
            except BadMessage as error:
                refused[neighbour] = error
                del self.inbox[neighbour]
        return Outgoing(messages, refused)

    def _check_shape(self, neighbour: int, message: Message) -> None:
        """Raise BadMessage unless the message looks as this peer's own turn says that it must."""
        turn = self._turn
        assert turn is not None
        if message.kind != turn.kind:
            raise BadMessage(f"a {message.kind} message came in a {turn.kind} round")
        theirs, ours = message.vectors, turn.vectors
        if theirs is not None and ours is not None and theirs.shape != ours.shape:
            raise BadMessage(f"the vectors have the wrong size: {theirs.shape}, not {ours.shape}")
        if type(theirs) is not type(ours):
            raise BadMessage("the vectors are compressed out of turn, or whole out of turn")
        if (message.payload is not None) != (neighbour in turn.owed):
            raise BadMessage("a network-wide sum is missing, or came out of turn")
        pattern = turn.owed.get(neighbour)
        if (
            message.payload
            and pattern is not None
            and _shapes(message.payload.arrays) != _shapes(pattern)
        ):
            raise BadMessage("a network-wide sum has the wrong size")


def _size(sent: Message | Turn) -> tuple[int, ...] | None:
    return None if sent.vectors is None else sent.vectors.shape


def _shapes(arrays: Pack) -> dict[str, tuple[int, ...]]:
    return {name: array.shape for name, array in arrays.items() if not name.startswith(RIDER)}
