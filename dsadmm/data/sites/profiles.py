"""Each site's columns in a few figures, and where one site disagrees with the rest."""

from __future__ import annotations

import math
import shlex
import statistics
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

from dsadmm.data.encoding.labels import label_key
from dsadmm.data.messages import column_label, listed, quoted
from dsadmm.data.readers.numbers import folded, spelled
from dsadmm.data.sites.outcomes import Outcome
from dsadmm.errors import InputError
from dsadmm.notices import Notice

MOST_COLUMNS = 1000  # that are compared
MOST_CATEGORIES = 100  # of a column whose categories are compared
_LEVEL = 1.5  # standard deviations between two means
_SPREAD = 4.0  # the ratio of two standard deviations
_BEYOND_CHANCE = 4.0  # standard errors
_MISSING = 0.3  # between two shares of missing cells
_OWN_CATEGORIES = 0.25  # of a site's cells, in categories that no other site has


class ColumnProfile(NamedTuple):
    filled: int
    mean: float | None = None  # None for text
    deviation: float = 0.0
    categories: dict[str, int] | None = None  # None for numbers, and if there are very many
    note: str = ""  # its unit; or in a survey, why it can't be used


class Blends(NamedTuple):
    """The figures that `blends.py` describes. A site may withhold either list."""

    means: Sequence[float] = ()
    deviations: Sequence[float] = ()


@dataclass(frozen=True)
class Profile:
    """One site's part of a summary. Unlike the rest, it is not merged with the others'."""

    peer: str
    rows: int
    labels: list[str] = field(default_factory=list)  # none if there are very many
    columns: dict[str, ColumnProfile] = field(default_factory=dict)
    dropped: int = 0  # rows
    blends: Blends = field(default_factory=Blends)
    outcome: Outcome = field(default_factory=Outcome)

    @classmethod
    def from_json(cls, values: dict[str, Any]) -> Profile:
        columns = {name: ColumnProfile(*figures) for name, figures in values["columns"].items()}
        blends = Blends(*([float(x) for x in figures] for figures in values.get("blends", ())))
        return cls(
            values["peer"],
            values["rows"],
            values["labels"],
            columns,
            values["dropped"],
            blends,
            Outcome(**values.get("outcome", {})),
        )

    def column(self, name: str) -> ColumnProfile | None:
        """Return the column of this name, or else the first whose name differs only in case."""
        return self.columns.get(name) or self._by_folded_name.get(name.casefold())

    @cached_property
    def _by_folded_name(self) -> dict[str, ColumnProfile]:
        columns: dict[str, ColumnProfile] = {}
        for name, column in self.columns.items():
            columns.setdefault(name.casefold(), column)
        return columns


class Disagreement(NamedTuple):
    peer: str
    column: str
    text: str
    is_gap: bool = False  # then the text has neither the peer nor the column


def column_names(profiles: Sequence[Profile]) -> list[str]:
    """The first site's, then any others."""
    names: dict[str, str] = {}
    for name in (name for profile in profiles for name in profile.columns):
        names.setdefault(name if name in profiles[0].columns else name.casefold(), name)
    own = {name.casefold() for name in profiles[0].columns} if profiles else set()
    return [name for key, name in names.items() if name in profiles[0].columns or key not in own]


def disagreements(profiles: Sequence[Profile]) -> list[Disagreement]:
    """The gravest first: levels, spreads and categories, then what is missing."""
    profiles = [profile for profile in profiles if profile.rows]
    grave: list[Disagreement] = []
    gaps: list[Disagreement] = []
    for name in column_names(profiles) if len(profiles) > 1 else ():
        sites = {p.peer: (own, p.rows) for p in profiles if (own := p.column(name)) is not None}
        columns = {peer: own for peer, (own, _) in sites.items()}
        grave += [*_of_numbers(name, columns), *_of_categories(name, columns)]
        gaps += _of_gaps(name, sites)
    return grave + gaps


def as_notices(found: Sequence[Disagreement]) -> list[Notice]:
    """What is missing at one peer is said in one notice."""
    notices, gaps = [], dict[str, list[str]]()
    for peer, column, text, is_gap in found:
        if is_gap:
            gaps.setdefault(peer, []).append(f"{text} in {column_label(column)}")
        else:
            notices.append(Notice.warning("sites-differ", f"{column_label(column)}: {text}"))
    for peer, parts in gaps.items():
        more = f"; and {len(parts) - 6} more" if len(parts) > 6 else ""
        text = f"peer {peer} {'; '.join(parts[:6])}{more} (see --ignore and --drop-incomplete)"
        notices.append(Notice.warning("site-lacks-values", text))
    return notices


def _of_numbers(name: str, columns: dict[str, ColumnProfile]) -> Iterator[Disagreement]:
    sites = {peer: own for peer, own in columns.items() if own.mean is not None and own.filled > 2}
    # Of two that differ neither is the odd one, and one notice names both, the narrower first.
    suspects = (
        sorted(sites, key=lambda peer: sites[peer].deviation)[:1] if len(sites) == 2 else sites
    )
    for peer in suspects:
        own, rest = sites[peer], {other: each for other, each in sites.items() if other != peer}
        odd = [other for other, each in rest.items() if _differ(own, each)]
        if 2 * len(odd) <= len(rest):
            continue
        mean = statistics.median(rest[other].mean or 0.0 for other in odd)
        deviation = statistics.median(rest[other].deviation for other in odd)
        where = f"peer {odd[0]}" if len(odd) == 1 else "the other peers"
        theirs = f"a mean of {mean:.3g} (sd {deviation:.2g}) at {where}"
        if own.deviation == 0:
            option = shlex.quote(f"{name}={spelled(own.mean or 0.0)}")
            text = (
                f"every value at peer {peer} is {own.mean:.6g}, against {theirs}. "
                f"If that means not measured, see --missing {option}"
            )
        else:
            text = (
                f"peer {peer} has a mean of {own.mean:.3g} (sd {own.deviation:.2g}), against "
                f"{theirs}. Check its unit and its codes"
            )
        yield Disagreement(peer, name, text)


def _differ(a: ColumnProfile, b: ColumnProfile) -> bool:
    narrow, wide = sorted((a, b), key=lambda own: own.deviation)
    distance = abs((a.mean or 0.0) - (b.mean or 0.0))
    if distance <= 1e-9 * abs(a.mean or 0.0) and not narrow.deviation:
        return False
    if not narrow.deviation:  # constant, which for a rare event is no surprise
        return distance * math.sqrt(min(narrow.filled, 50)) > _BEYOND_CHANCE * wide.deviation
    error = math.hypot(a.deviation / math.sqrt(a.filled), b.deviation / math.sqrt(b.filled))
    is_wider = min(a.filled, b.filled) >= 10 and wide.deviation > _SPREAD * narrow.deviation
    return is_wider or distance > max(_LEVEL * wide.deviation, _BEYOND_CHANCE * error)


def _of_categories(name: str, columns: dict[str, ColumnProfile]) -> Iterator[Disagreement]:
    sites = {peer: own.categories for peer, own in columns.items() if own.categories}
    keys = {peer: set(map(folded, categories)) for peer, categories in sites.items()}
    for turn, (peer, categories) in enumerate(sites.items() if len(sites) > 1 else ()):
        others = [other for other in sites if other != peer]
        known = set().union(*(keys[other] for other in others))
        own = {text: count for text, count in categories.items() if folded(text) not in known}
        theirs = sorted(
            {text for other in others for text in sites[other] if folded(text) not in keys[peer]}
        )
        where = f"peer {others[0]}" if len(others) == 1 else "the other peers"
        if len(own) == len(categories) and (len(others) > 1 or not turn):
            both = f"{listed(list(own), 4)} against {listed(theirs, 4)}"
            text = f"peer {peer} and {where} share no category: {both}"
        elif len(own) < len(categories) and sum(own.values()) >= max(
            2, _OWN_CATEGORIES * sum(categories.values())
        ):
            text = f"only peer {peer} has {listed(list(own), 4)}"
        else:
            continue
        yield Disagreement(
            peer, name, f"{text}. If they mean the same, see --recode {name}:FROM=TO"
        )


def _of_gaps(name: str, sites: dict[str, tuple[ColumnProfile, int]]) -> Iterator[Disagreement]:
    shares = {peer: 1 - own.filled / rows for peer, (own, rows) in sites.items()}
    best = min(shares.values(), default=1.0)
    for peer, share in shares.items():
        if share == 1 > best:
            yield Disagreement(peer, name, "has no value", True)
        elif share > best + _MISSING and share * sites[peer][1] > 2:
            yield Disagreement(peer, name, f"lacks {min(share, 0.99):.0%} of the values", True)


def labels_by_peer(profiles: Sequence[Profile], target: str) -> str:
    """The end of a message about labels, if they differ between sites."""
    by_peer = values_by_peer({profile.peer: profile.labels for profile in profiles})
    return by_peer and f"{by_peer}. Give each class one label with --recode {target}:FROM=TO"


def values_by_peer(values: Mapping[str, Sequence[str]]) -> str:
    """Say which peers have which values. The text is empty if they all have the same."""
    sets: dict[tuple[str, ...], list[str]] = {}
    for peer, own in values.items():
        sets.setdefault(tuple(own), []).append(peer)
    sets.pop((), None)
    if len(sets) < 2:
        return ""
    parts = [f"peer {', '.join(peers[:4])} has {listed(own, 20)}" for own, peers in sets.items()]
    return "; ".join(parts[:8])


def check_labels(profiles: Sequence[Profile], named: str, target: str) -> None:
    """Refuse to set one label against the rest, if the rest is not the same thing at every site."""
    key = label_key(named)
    sites = [set(map(label_key, profile.labels)) for profile in profiles if profile.labels]
    for i, own in enumerate(sites):
        others = set().union(*(each for j, each in enumerate(sites) if j != i)) - {key}
        is_apart = own - {key} and others and own.isdisjoint(others)
        is_spelled_otherwise = (
            key not in own and len(own) > 1 and others and own - others and len(others) < len(own)
        )
        if is_apart or is_spelled_otherwise:
            raise InputError(
                f"the peers' labels differ, and setting {quoted(named)} against the rest would put "
                f"them in one class unnoticed: {labels_by_peer(profiles, target)}"
            )
