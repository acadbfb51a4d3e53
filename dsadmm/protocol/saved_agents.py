"""The journal's entry for an agent that has iterated before or beside a sum."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

from dsadmm.linalg.arrays import Pack
from dsadmm.protocol.compression import Streams
from dsadmm.protocol.messages import Payload
from dsadmm.protocol.packing import pack, unpack

# These start the names of the arrays of the entry's three parts.
_AT_THE_TERM, _AFTER, _STREAMS = "term.", "after.", "streams."


class SavedAgent(NamedTuple):
    """What an entry holds."""

    at_the_term: Any  # the agent's state when the stage made the sum's term
    after: Any  # its state at the end of the sum
    streams: Streams  # the state of its compression then


def pack_agent(at_the_term: Payload, after: Any, streams: Streams) -> Payload:
    """Make an entry. An array that both states share, such as an old iterate, is stored once."""
    now = pack(after)
    earlier = at_the_term.arrays.items()
    changed = {name: array for name, array in earlier if array is not now.arrays.get(name)}
    parts = {_AT_THE_TERM: changed, _AFTER: now.arrays, _STREAMS: pack(streams).arrays}
    arrays = {start + name: array for start, part in parts.items() for name, array in part.items()}
    return replace(now, arrays=arrays)


def unpack_agent(state_type: type[Any], entry: Payload) -> SavedAgent:
    """Read an entry that `pack_agent` has made."""

    def part(start: str) -> Pack:
        own = (item for item in entry.arrays.items() if item[0].startswith(start))
        return {name.removeprefix(start): array for name, array in own}

    return SavedAgent(
        at_the_term=unpack(state_type, replace(entry, arrays=part(_AFTER) | part(_AT_THE_TERM))),
        after=unpack(state_type, replace(entry, arrays=part(_AFTER))),
        streams=unpack(Streams, Payload(part(_STREAMS))),
    )
