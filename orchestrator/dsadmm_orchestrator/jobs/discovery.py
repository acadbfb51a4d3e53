"""Finding peers through a DNS name that has one address for each."""

from __future__ import annotations

import re
import socket
import time
from concurrent.futures import ThreadPoolExecutor

from dsadmm.errors import InputError, PeerError
from dsadmm.wire.addresses import join_address, split_address

_POLL_SECONDS = 0.5
# How long a peer that was just removed may linger in DNS.
_SURPLUS_SECONDS = 10.0
_CACHE_SECONDS = 35.0  # a little longer than a cluster's DNS usually keeps an answer
_PARALLEL_LOOKUPS = 32


def discover(target: str, peers: int, timeout: float) -> list[str]:
    """Wait until NAME:PORT has `peers` addresses, and return them as HOST:PORT in a fixed order.

    HOST is the peer's own name where DNS has one, since that outlives the address.
    """
    name, port = split_address(target)
    start = time.monotonic()
    while True:
        found = list(_addresses(name))
        waited = time.monotonic() - start
        if len(found) == peers:
            with ThreadPoolExecutor(_PARALLEL_LOOKUPS) as pool:
                names = list(pool.map(_reverse_name, found))
                hosts = list(pool.map(_lasting_host, found, names))
            # Where the peers have names under this one, as on Kubernetes, a peer without one has
            # just moved, and some of DNS's answers still come from a cache.
            is_stale = hosts != names and any(_is_under(own, name) for own in names)
            if not is_stale or waited >= min(timeout, _CACHE_SECONDS):
                return [join_address(host, port) for host in sorted(hosts, key=_natural_order)]
        # Taking some of them could leave a site's rows out of the model, unnoticed.
        elif len(found) > peers and waited >= min(timeout, _SURPLUS_SECONDS):
            raise PeerError(f"{name} has {len(found)} addresses, but --peers is {peers}")
        elif waited >= timeout:
            raise PeerError(
                f"found {len(found)} of {peers} peers at {name} in {timeout:g} s. "
                "Check the name, --peers, and that every peer is running"
            )
        time.sleep(_POLL_SECONDS)


def _addresses(name: str) -> set[str]:
    """Of one family only, or a peer that has both would be counted twice."""
    try:
        records = socket.getaddrinfo(name, None, type=socket.SOCK_STREAM)
    except (OSError, UnicodeError):
        return set()
    ipv4 = [record for record in records if record[0] == socket.AF_INET]
    return {str(record[4][0]) for record in ipv4 or records}


def _reverse_name(address: str) -> str:
    """The address's name in reverse DNS, or no text if it has none that can be used."""
    try:
        name = socket.gethostbyaddr(address)[0]
        split_address(f"{name}:0")
    except (OSError, InputError):
        return ""
    return name


def _lasting_host(address: str, name: str) -> str:
    """The name, provided that it leads back to this address alone, or else the address."""
    return name if name and _addresses(name) == {address} else address


def _is_under(own: str, name: str) -> bool:
    """For example, pod.peers.default.svc is under peers, and under peers.default."""
    parent = own.partition(".")[2]
    return f"{parent}.".startswith(f"{name.removesuffix('.')}.")


def _natural_order(host: str) -> list[int | str]:
    """peer-2 comes before peer-10."""
    return [int(part) if i % 2 else part for i, part in enumerate(re.split("([0-9]+)", host))]
