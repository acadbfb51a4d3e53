"""The options that say which running peers to talk to."""

from __future__ import annotations

import functools
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import click

from dsadmm.errors import InputError
from dsadmm.wire.tls import Credentials
from dsadmm_orchestrator.jobs.backends import have_own_data
from dsadmm_orchestrator.jobs.client import PeerClient, Unreachable
from dsadmm_orchestrator.jobs.discovery import discover
from dsadmm_orchestrator.jobs.fleet import Fleet
from dsadmm_orchestrator.jobs.inventory import Inventory, read_inventory
from dsadmm_orchestrator.jobs.routing import Endpoint

_DISCOVERY_SECONDS = 120.0
# A container is in DNS before the peer in it listens.
_DISCOVERED_START_SECONDS = 60.0

job_id_option = click.option(
    "--job",
    "job_id",
    default="",
    metavar="ID",
    help="The job's id. The default is your own latest job, or else the peers' latest.",
)


@dataclass(frozen=True)
class Peers:
    fleet: Fleet
    inventory: Inventory | None
    discovered: bool

    def roll_call(self) -> None:
        """Call the roll, and wait for peers that were found by DNS to listen."""
        deadline = time.monotonic() + _DISCOVERED_START_SECONDS * self.discovered
        while True:
            try:
                self.fleet.roll_call()
            except Unreachable:
                if time.monotonic() > deadline:
                    raise
                time.sleep(0.5)
            else:
                return

    def sites(self) -> list[PeerClient]:
        """Call the roll, and return those that have rows of their own."""
        self.fleet.roll_call()
        if not have_own_data(self.fleet):
            raise click.UsageError("the peers have no files of their own: start them with --data")
        return [client for client in self.fleet.named if client.seen.has_data]


def _tls(name: str, metavar: str, text: str) -> Callable[..., Any]:
    return click.option(
        f"--tls-{name}", metavar=metavar, envvar=f"DSADMM_TLS_{name.upper()}", help=text
    )


_OPTIONS = [
    click.option(
        "--peer", "addresses", multiple=True, metavar="HOST:PORT", help="A peer; repeat it."
    ),
    click.option("--inventory", metavar="FILE", help="A file that lists the peers."),
    click.option("--discover", "service", metavar="NAME:PORT", help="Find the peers by DNS."),
    click.option("--peers", "count", type=click.IntRange(1), metavar="N", help="How many to find."),
    _tls("dir", "DIR", "An operator's folder, with ca.crt, tls.crt and tls.key."),
    _tls("ca", "FILE", "The authority that the peers' certificates must come from."),
    _tls("cert", "FILE", "The operator's certificate."),
    _tls("key", "FILE", "Its private key."),
]


def optional_peer_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Like `peer_options`, with None if no peer is named."""
    return peer_options(command, required=False)


def peer_options(command: Callable[..., Any], required: bool = True) -> Callable[..., Any]:
    """Add the options, and pass the command one keyword for them all: `peers: Peers`."""

    @functools.wraps(command)
    def gather(
        *,
        addresses: tuple[str, ...],
        inventory: str | None,
        service: str | None,
        count: int | None,
        **given: Any,
    ) -> Any:
        tls = [given.pop(f"tls_{part}") for part in ("dir", "ca", "cert", "key")]
        ways = sum(map(bool, (addresses, inventory, service)))
        if not ways and not required:
            return command(peers=None, **given)
        if ways != 1:
            raise click.UsageError("name the peers in one way: --peer, --inventory or --discover")
        credentials = Credentials.load(*tls)
        listed = read_inventory(inventory) if inventory else None
        found: Sequence[str | Endpoint] = listed.endpoints if listed else addresses
        if service:
            if count is None:
                raise click.UsageError("--discover needs --peers N, to know when all are there")
            found = discover(service, count, _DISCOVERY_SECONDS)
        elif count not in (None, len(found)):
            raise InputError(f"--peers is {count}, but {len(found)} peers are named")
        with Fleet(found, credentials) as fleet:
            return command(peers=Peers(fleet, listed, bool(service)), **given)

    decorated: Callable[..., Any] = gather
    for option in reversed(_OPTIONS):
        decorated = option(decorated)
    return decorated
