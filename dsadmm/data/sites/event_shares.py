"""Count each site's events, and notice a site whose codes may mean the opposite of the others'."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

from dsadmm.data.encoding.labels import label_key
from dsadmm.data.sites.profiles import Profile
from dsadmm.notices import Notice

_BEYOND_CHANCE = 3.0  # standard errors
_WIDE = 0.3  # a difference between two shares of events


class Tally(NamedTuple):
    """A site's events. For two classes, they are the rows of the positive one."""

    peer: str
    events: int
    rows: int

    @property
    def share(self) -> float:
        return self.events / self.rows

    @property
    def has_one_value(self) -> bool:
        return not 0 < self.events < self.rows


def tally_events(profiles: Sequence[Profile], event: str, other: str | None) -> list[Tally]:
    """Return a tally for each site with rows, or none at all if some site sent no counts.

    If `other` is given, as by --negative-label alone, every row without that label is an event.
    """
    tallies = []
    for profile in profiles:
        if not profile.rows:
            continue
        outcome = profile.outcome
        if outcome.counts is None:
            return []
        counts = {label_key(value): count for value, count in outcome.counts.items()}
        if other is None:
            events = counts.get(outcome.own_key(event), 0)
        else:
            events = profile.rows - counts.get(outcome.own_key(other), 0)
        tallies.append(Tally(profile.peer, events, profile.rows))
    return tallies


def share_notices(tallies: Sequence[Tally], column: str, are_classes: bool) -> list[Notice]:
    """Name each site whose share of events differs from that of most other sites.

    Sites often differ in how common a class is. So for classes, the share must also be about what
    swapped labels would give.
    """
    notices = []
    suspects = tallies
    if len(tallies) == 2:
        suspects = tallies[1:]  # neither is the odd one, and one notice names both
    for own in suspects:
        others = [other for other in tallies if other is not own]
        unlike = [other for other in others if _differ(own, other, are_classes)]
        if len(unlike) <= len(others) / 2:
            continue
        theirs = sum(other.events for other in unlike) / sum(other.rows for other in unlike)
        where = f"peer {unlike[0].peer}" if len(unlike) == 1 else "the other peers"
        text = (
            f"the share of events differs at peer {own.peer}: {own.share:.0%} of its rows, against "
            f"{theirs:.0%} at {where}. Check that the codes of {column} mean the same at every site"
        )
        notices.append(Notice.warning("event-share-differs", text))
    return notices


def _differ(a: Tally, b: Tally, are_classes: bool) -> bool:
    """Return whether two sites' shares differ beyond chance, and as a miscoded column's would."""
    gap = abs(a.share - b.share)
    pooled = (a.events + b.events) / (a.rows + b.rows)
    error = math.sqrt(pooled * (1 - pooled) * (1 / a.rows + 1 / b.rows))
    if gap <= _BEYOND_CHANCE * error:
        return False
    looks_swapped = abs(a.share - (1 - b.share)) < gap / 2
    if are_classes:
        return looks_swapped and gap > _WIDE
    return looks_swapped or gap > _WIDE or a.has_one_value or b.has_one_value
