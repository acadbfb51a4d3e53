"""The sites' agreement on the shared variables, which together make the vector x.

Each site offers the names and shapes of the variables that it shares, with its guesses at their
sizes and penalties. The offers are united on the way up the tree, and every peer is sent the whole.
"""

from __future__ import annotations

import json
import math
from dataclasses import asdict, dataclass, field

import numpy as np

from dsadmm.data.messages import listed, quoted
from dsadmm.errors import InputError
from dsadmm.limits import MAX_SHARED_ENTRIES
from dsadmm.linalg.arrays import Array, Indices
from dsadmm.notices import Notice
from dsadmm.parts.part import MAXIMISES, MINIMISES, Interface, Shapes


@dataclass(frozen=True)
class _Guesses:
    """Some sites' guesses at a figure for each entry of a variable, as sums of their log2."""

    count: int = 0
    logs: list[float] = field(default_factory=list)

    @classmethod
    def of(cls, values: Array | None, entries: slice) -> _Guesses:
        return cls() if values is None else cls(1, np.log2(values[entries]).tolist())

    def merge(self, other: _Guesses) -> _Guesses:
        if not (self.count and other.count):
            return self if self.count else other
        return _Guesses(self.count + other.count, np.add(self.logs, other.logs).tolist())

    def mean(self, length: int) -> Array:
        """Return the geometric means, or zeros if no site has made a guess."""
        return np.exp2(np.divide(self.logs, self.count)) if self.count else np.zeros(length)


@dataclass(frozen=True)
class _Variable:
    """What some sites say of one shared variable."""

    shape: list[int]
    sites: list[str]  # up to two of those that share it, for errors and notices
    sizes: _Guesses
    penalties: _Guesses
    needs_scalar_penalty: bool


@dataclass(frozen=True)
class Offer:
    """The term of the first sum. It is JSON, since a record's arrays must be alike at all peers."""

    text: str

    @classmethod
    def of(cls, interface: Interface, site: str, warm_job: str) -> Offer:
        """Return one site's offer. `warm_job` is the job that it could go on from, or empty."""
        variables = {
            name: _Variable(
                list(interface.shapes[name]),
                [site],
                _Guesses.of(interface.sizes, entries),
                _Guesses.of(interface.penalties, entries),
                interface.needs_scalar_penalty,
            )
            for name, entries in entries_of(interface.shapes).items()
        }
        sites = 1 if variables else 0  # a relay shares nothing
        return _Offers(variables, [interface.sense], [warm_job], sites).as_term()

    def merge(self, other: Offer) -> Offer:
        ours, theirs = _Offers.read(self), _Offers.read(other)
        variables = dict(ours.variables)
        for name, variable in theirs.variables.items():
            if name in variables:
                variables[name] = _joined(name, variables[name], variable)
            else:
                variables[name] = variable
        senses = sorted({*ours.senses, *theirs.senses})
        warm_jobs = sorted({*ours.warm_jobs, *theirs.warm_jobs})
        return _Offers(variables, senses, warm_jobs, ours.sites + theirs.sites).as_term()


@dataclass(frozen=True)
class _Offers:
    """The contents of an `Offer`."""

    variables: dict[str, _Variable]
    senses: list[int]  # the distinct values of the sites' `Interface.sense`
    warm_jobs: list[str]  # the distinct jobs that they could go on from, with "" for none
    sites: int  # how many have a part, which a relay has not

    def as_term(self) -> Offer:
        if sum(math.prod(each.shape) for each in self.variables.values()) > MAX_SHARED_ENTRIES:
            raise InputError(f"the sites share over {MAX_SHARED_ENTRIES:,} numbers")
        return Offer(json.dumps(asdict(self)))

    @classmethod
    def read(cls, offer: Offer) -> _Offers:
        values = json.loads(offer.text)
        variables = {}
        for name, own in values["variables"].items():
            guesses = {key: _Guesses(**own[key]) for key in ("sizes", "penalties")}
            variables[name] = _Variable(**own | guesses)
        return cls(variables, values["senses"], values["warm_jobs"], values["sites"])


@dataclass(frozen=True)
class Layout:
    """The shared variables of all sites. x holds them in the order of their names, row by row."""

    shapes: Shapes
    sizes: Array  # a guess for each entry of x, or 0 if no site could make one
    penalties: Array  # those with which a fresh job starts
    groups: Indices  # entries with the same number must keep the same penalty
    is_gain: bool  # whether the sites maximise
    warm_job: str  # the job that all sites can go on from, or else empty
    sites: int  # how many have a part
    notices: list[Notice]

    @classmethod
    def agreed(cls, total: Offer) -> Layout:
        """Return the layout that follows from all the sites' offers. Every peer finds the same."""
        offers = _Offers.read(total)
        variables = dict(sorted(offers.variables.items()))
        if not variables:
            raise InputError("no peer has a problem of its own: start them with --problem")
        shapes = {name: tuple(variable.shape) for name, variable in variables.items()}
        sizes, penalties, groups = [], [], []
        for variable, entries in zip(variables.values(), entries_of(shapes).values(), strict=True):
            places = np.arange(entries.start, entries.stop)
            sizes.append(variable.sizes.mean(len(places)))
            penalties.append(_first_penalties(variable, sizes[-1]))
            if variable.needs_scalar_penalty:
                groups.append(np.full(len(places), entries.start))
            else:
                groups.append(places)
        return cls(
            shapes,
            np.concatenate(sizes),
            np.concatenate(penalties),
            np.concatenate(groups),
            is_gain=MAXIMISES in offers.senses and MINIMISES not in offers.senses,
            warm_job=offers.warm_jobs[0] if len(offers.warm_jobs) == 1 else "",
            sites=offers.sites,
            notices=_notices(variables, offers.senses) if offers.sites > 1 else [],
        )

    @property
    def dimension(self) -> int:
        return len(self.sizes)

    @property
    def units(self) -> Array:
        """The guessed sizes, with 1 where there is none."""
        return np.where(self.sizes > 0, self.sizes, 1.0)

    def places_of(self, shapes: Shapes) -> Indices:
        """Return where in x each entry of one site's own vector stands."""
        entries = entries_of(self.shapes)
        places = [np.arange(entries[name].start, entries[name].stop) for name in shapes]
        return np.concatenate([np.zeros(0, np.intp), *places])


def entries_of(shapes: Shapes) -> dict[str, slice]:
    """Return where each variable stands in a vector that holds them one after another."""
    entries, start = {}, 0
    for name, shape in shapes.items():
        entries[name] = slice(start, start + math.prod(shape))
        start = entries[name].stop
    return entries


def _joined(name: str, a: _Variable, b: _Variable) -> _Variable:
    if a.shape != b.shape:
        raise InputError(
            f"the shared variable {quoted(name)} has the shape {tuple(a.shape)} at peer "
            f"{a.sites[0]}, but {tuple(b.shape)} at peer {b.sites[0]}"
        )
    return _Variable(
        a.shape,
        (a.sites + b.sites)[:2],  # the other peers need not learn of any more
        a.sizes.merge(b.sizes),
        a.penalties.merge(b.penalties),
        a.needs_scalar_penalty or b.needs_scalar_penalty,
    )


def _first_penalties(variable: _Variable, sizes: Array) -> Array:
    if variable.penalties.count:
        penalties = variable.penalties.mean(len(sizes))
    elif variable.sizes.count:
        penalties = 1 / sizes**2
    else:
        penalties = np.ones(len(sizes))
    if variable.needs_scalar_penalty:
        return np.full(len(sizes), np.exp(np.log(penalties).mean()))
    return penalties


def _notices(variables: dict[str, _Variable], senses: list[int]) -> list[Notice]:
    alone: dict[str, list[str]] = {}
    for name, variable in variables.items():
        if len(variable.sites) == 1:
            alone.setdefault(variable.sites[0], []).append(name)
    notices = [
        Notice.warning(
            "shared-by-one",
            f"only peer {site} shares {listed(names)}. If another site means the same variable, "
            "give it the same name there",
        )
        for site, names in sorted(alone.items())
    ]
    if MINIMISES in senses and MAXIMISES in senses:
        text = "some sites minimise and some maximise, so the objective is the costs less the gains"
        notices.append(Notice.info("mixed-senses", text))
    return notices
