"""Packs and unpacks the journal entry that saves an agent's state at a network-wide sum.

An agent may go on iterating while a sum travels. So the entry holds two of its states: the one from
which the peer made its term of the sum, and the one at the end of the sum.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

from dsadmm.linalg.arrays import Pack
from dsadmm.protocol.compression import Streams
from dsadmm.protocol.messages import Payload
from dsadmm.protocol.packing import pack, unpack

# An entry has three parts. The prefix of an array's name says which part it belongs to.
_AT_THE_TERM, _AFTER, _STREAMS = "term.", "after.", "streams."


class SavedAgent(NamedTuple):
    """The two states of an agent that a journal entry holds, and the state of its compression."""

    at_the_term: Any  # the agent's state when the stage made the sum's term
    after: Any  # its state at the end of the sum
    streams: Streams  # the state of its compression at the end of the sum


def pack_agent(at_the_term: Payload, after: Any, streams: Streams) -> Payload:
    """Make an entry. An array that both states share, such as an old iterate, is stored once."""
    now = pack(after)
    earlier = at_the_term.arrays.items()
    changed = {name: array for name, array in earlier if array is not now.arrays.get(name)}
    parts = {_AT_THE_TERM: changed, _AFTER: now.arrays, _STREAMS: pack(streams).arrays}
    arrays = {
        prefix + name: array for prefix, part in parts.items() for name, array in part.items()
    }
    return replace(now, arrays=arrays)


def unpack_agent(state_type: type[Any], entry: Payload) -> SavedAgent:
    """Read an entry that `pack_agent` has made."""

    def part(prefix: str) -> Pack:
        own = (item for item in entry.arrays.items() if item[0].startswith(prefix))
        return {name.removeprefix(prefix): array for name, array in own}

    return SavedAgent(
        at_the_term=unpack(state_type, replace(entry, arrays=part(_AFTER) | part(_AT_THE_TERM))),
        after=unpack(state_type, replace(entry, arrays=part(_AFTER))),
        streams=unpack(Streams, Payload(part(_STREAMS))),
    )
