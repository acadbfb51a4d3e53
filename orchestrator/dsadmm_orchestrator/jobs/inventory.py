"""The inventory: a YAML file of a deployment's peers and, if wanted, its graph and shares."""

from __future__ import annotations

import math
import os
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from dsadmm.errors import InputError
from dsadmm.limits import MAX_PEERS
from dsadmm.linalg.arrays import Array
from dsadmm.wire.addresses import split_address
from dsadmm_orchestrator.jobs.routing import Endpoint

FORMAT_VERSION = 1

# A name must fit in a certificate as a DNS name, and serve as a folder's name.
_LABEL = r"[A-Za-z0-9_][A-Za-z0-9_-]{0,62}"
_NAME = re.compile(rf"{_LABEL}(\.{_LABEL})*")
_ROUNDING = 1e-3  # how far shares typed in decimals may be from summing to 1


@dataclass(frozen=True)
class Inventory:
    names: list[str]
    addresses: list[str]
    edges: list[tuple[int, int]] | None
    W: Array | None
    shares: list[float] | None
    vias: list[str]  # for a peer that only dials out, its relay, whose address it then has

    @property
    def endpoints(self) -> list[Endpoint]:
        return list(map(Endpoint, self.addresses, self.names, self.vias))

    def graph_has(self, index: int) -> bool:
        """Whether the inventory's own graph or shares give this peer a part."""
        in_edges = any(index in edge for edge in self.edges or ())
        return self.W is not None or in_edges or bool(self.shares and self.shares[index])


class _Loader(yaml.BaseLoader):
    """Every scalar stays text, so a peer may be called `no` or `01`. No key may repeat."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        mapping = super().construct_mapping(node, deep)
        _check_distinct([key.value for key, _ in node.value], "the key")
        return mapping


def read_inventory(path: str | os.PathLike[str]) -> Inventory:
    try:
        with Path(path).open("rb") as stream:
            return _inventory(yaml.load(stream, _Loader))
    except OSError as error:
        raise InputError(f"the inventory {path} can't be read: {error.strerror}") from None
    except yaml.MarkedYAMLError as error:
        where = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise InputError(f"{path}{where}: not valid YAML: {error.problem}") from None
    except (yaml.YAMLError, RecursionError):
        raise InputError(f"{path} is not a YAML file, or is not saved as UTF-8") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def check_name(name: object) -> str:
    if not (isinstance(name, str) and len(name) <= 253 and _NAME.fullmatch(name)):
        raise InputError(
            f"{_shown(name)} can't be a name. Write it like a host name: ASCII letters, digits, "
            "'-', '_' and '.'"
        )
    return name


def _inventory(document: object) -> Inventory:
    if isinstance(document, dict) and document.get("format_version", "1") != str(FORMAT_VERSION):
        raise InputError(
            f"format_version is {_shown(document['format_version'])}, and this dsadmm reads "
            f"version {FORMAT_VERSION}"
        )
    top = _fields(document, "the inventory", ["peers"], ["format_version", "edges", "W"])
    listed = top["peers"]
    if not isinstance(listed, list) or not 1 <= len(listed) <= MAX_PEERS:
        raise InputError(f"peers must be a list of 1 to {MAX_PEERS} entries")
    peers = [
        _fields(peer, f"peer {number}", ["name"], ["address", "via", "share"])
        for number, peer in enumerate(listed, 1)
    ]
    names = [check_name(peer["name"]) for peer in peers]
    addresses = [_address(peer, peers) for peer in peers]
    _check_distinct([name.lower() for name in names], "the name")
    _check_distinct([peer["address"] for peer in peers if "address" in peer], "the address")
    if "edges" in top and "W" in top:
        raise InputError("give edges or W, not both")
    return Inventory(
        names,
        addresses,
        _edges(top["edges"], names) if "edges" in top else None,
        _matrix(top["W"], names) if "W" in top else None,
        _shares(peers),
        [peer.get("via", "") for peer in peers],
    )


def _fields(entry: object, what: str, needed: list[str], optional: list[str]) -> dict[str, Any]:
    if not isinstance(entry, dict):
        raise InputError(f"{what} must be a mapping with {' and '.join(needed)}")
    for key in entry:
        if key not in needed + optional:
            known = ", ".join(needed + optional)
            raise InputError(f"{what} has an unknown key {_shown(key)}. The keys are {known}")
    for key in needed:
        if key not in entry:
            raise InputError(f"{what} has no {key}")
    return entry


def _address(peer: dict[str, Any], peers: list[dict[str, Any]]) -> str:
    if "via" in peer:
        relay = next((each for each in peers if each["name"] == peer["via"]), None)
        if "address" in peer:
            raise InputError(f"{peer['name']} has both an address and via. Give one")
        if relay is None or "via" in relay:
            raise InputError(
                f"{peer['name']} goes via {_shown(peer['via'])}, which is no peer with an address"
            )
        peer = relay
    if "address" not in peer:
        raise InputError(
            f"peer {peers.index(peer) + 1} has no address. If it only dials out, give via"
        )
    if not isinstance(peer["address"], str):
        raise InputError(f"the address of {peer['name']} must be HOST:PORT")
    split_address(peer["address"])
    return peer["address"]


def _edges(listed: object, names: list[str]) -> list[tuple[int, int]]:
    if not isinstance(listed, list) or not all(isinstance(e, list) and len(e) == 2 for e in listed):
        raise InputError("edges must be a list of pairs of names, such as [[a, b], [b, c]]")
    index = {name: i for i, name in enumerate(names)}
    for edge in listed:
        for end in edge:
            if not isinstance(end, str) or end not in index:
                raise InputError(f"an edge names {_shown(end)}, which is not one of the peers")
        if edge[0] == edge[1]:
            raise InputError(f"an edge joins {edge[0]} to itself")
    return [(index[one], index[other]) for one, other in listed]


def _matrix(rows: object, names: list[str]) -> Array:
    n = len(names)
    if not (
        isinstance(rows, list)
        and len(rows) == n
        and all(isinstance(row, list) and len(row) == n for row in rows)
    ):
        raise InputError(f"W must be a list of {n} rows of {n} numbers, in the order of the peers")
    return np.array(
        [
            [_number(weight, f"the row of W for {name}") for weight in row]
            for name, row in zip(names, rows, strict=True)
        ]
    )


def _shares(peers: list[dict[str, Any]]) -> list[float] | None:
    lacking = [peer["name"] for peer in peers if "share" not in peer]
    if len(lacking) == len(peers):
        return None
    if lacking:
        raise InputError(f"{lacking[0]} has no share. Give one for every peer, or for none")
    shares = [_number(peer["share"], f"the share of {peer['name']}") for peer in peers]
    if abs((total := sum(shares)) - 1) > _ROUNDING:
        raise InputError(f"the shares sum to {total:g}. They must sum to 1")
    return [share / total for share in shares]


def _number(text: object, where: str) -> float:
    """A decimal, or a fraction such as 1/3."""
    try:
        value = math.nan
        if isinstance(text, str):
            value = float(Fraction(text) if "/" in text else text)
    except (ValueError, ArithmeticError):
        pass
    if not 0 <= value < math.inf:
        raise InputError(f"{where}: expected a number that is not negative, found {_shown(text)}")
    return value


def _check_distinct(values: Sequence[str], what: str) -> None:
    for value, count in Counter(values).items():
        if count > 1:
            raise InputError(f"{what} {_shown(value)} appears {count} times")


def _shown(value: object) -> str:
    return repr(value[:80]) if isinstance(value, str) else "a list or mapping"
