"""Prometheus metrics. They are read off the peer at each scrape, so a round pays nothing."""

from __future__ import annotations

import socket
import threading
from collections.abc import Iterator
from socketserver import TCPServer, ThreadingMixIn
from typing import Any
from wsgiref.simple_server import WSGIRequestHandler, WSGIServer

from prometheus_client import CollectorRegistry, ProcessCollector, make_wsgi_app
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, InfoMetricFamily, Metric
from prometheus_client.registry import Collector

from dsadmm.errors import InputError
from dsadmm.job.outcome import Status
from dsadmm.protocol.messages import KINDS
from dsadmm.wire.addresses import join_address, split_address
from dsadmm.wire.tls import Credentials
from dsadmm_peer.jobs import Jobs

STATES = ("idle", "assigned", "running", "stalled", *Status)

_PLAIN = {
    "rounds": "Communication rounds completed, set-up included",
    "iterations": "Iterations completed",
    "compute_seconds": "Time in the proxes and the rest of the algorithm",
    "wait_seconds": "Time waiting for neighbours' messages",
}
_BY_KIND = {
    "sent_messages": "Round messages sent",
    "received_messages": "Round messages received and used",
    "sent_bytes": "Serialized bytes of the round messages sent",
    "received_bytes": "Serialized bytes of the round messages received and used",
}
_PROGRESS = {
    "objective": "The objective at the latest model that the peers agreed on",
    "suboptimality": "The relative gap between that objective and the best lower bound",
    "primal_residual": "The primal residual over the whole network",
    "dual_residual": "The dual residual over the whole network",
}


class _PeerCollector(Collector):
    def __init__(self, jobs: Jobs, credentials: Credentials | None) -> None:
        self._jobs = jobs
        self._credentials = credentials

    def collect(self) -> Iterator[Metric]:
        counters, status = self._jobs.counters, self._jobs.status()
        totals = counters.totals()
        for name, meaning in _PLAIN.items():
            yield CounterMetricFamily(f"dsadmm_{name}", meaning, totals[name, ""])
        for name, meaning in _BY_KIND.items():
            by_kind = CounterMetricFamily(f"dsadmm_{name}", meaning, labels=["kind"])
            for kind in KINDS:
                by_kind.add_metric([kind], totals[name, kind])
            yield by_kind
        for name, meaning, count in (
            ("reconnects", "Streams to neighbours opened again", counters.reconnects),
            ("resent_bytes", "Bytes sent at the start of those streams", counters.resent_bytes),
            ("refused_messages", "Bad or outdated messages, and refused streams", counters.refused),
            (
                "refused_requests",
                "Calls refused, by the policy or otherwise",
                self._jobs.audit.refusals,
            ),
        ):
            yield CounterMetricFamily(f"dsadmm_{name}", meaning, count)

        for name, meaning in _PROGRESS.items():
            if name in status.progress:
                yield GaugeMetricFamily(f"dsadmm_{name}", meaning, status.progress[name])
        yield GaugeMetricFamily("dsadmm_epoch", "The latest job's epoch", status.epoch)
        states = GaugeMetricFamily("dsadmm_job_state", "1 for the job's state", labels=["state"])
        for state in STATES:
            states.add_metric([str(state)], state == status.state)
        yield states
        missing = GaugeMetricFamily(
            "dsadmm_neighbour_missing", "1 for a neighbour with no stream", labels=["neighbour"]
        )
        for name in self._jobs.neighbours():
            missing.add_metric([name], name in status.missing)
        yield missing
        identity = {"name": status.member or status.name, "version": status.version}
        yield InfoMetricFamily("dsadmm_peer", "The peer's name and release", identity)
        if self._credentials:
            yield from _tls_metrics(self._credentials)


def _tls_metrics(credentials: Credentials) -> Iterator[Metric]:
    yield GaugeMetricFamily(
        "dsadmm_certificate_expiry_timestamp_seconds",
        "When the peer's certificate expires",
        credentials.expires,
    )
    lists = credentials.list_health()
    yield GaugeMetricFamily(
        "dsadmm_revocation_list_unusable",
        "1 if a revocation list can't be read, or its signature can't be checked",
        not lists.is_usable,
    )
    yield GaugeMetricFamily(
        "dsadmm_revocation_list_expiry_timestamp_seconds",
        "When the first of the revocation lists is out of date",
        lists.expires,
    )


def serve_metrics(jobs: Jobs, address: str, credentials: Credentials | None) -> str:
    """Serve from a thread of its own, and return the address with its port filled in."""
    host, port = split_address(address)
    registry = CollectorRegistry()
    registry.register(_PeerCollector(jobs, credentials))
    ProcessCollector(registry=registry)
    try:
        family, *_, target = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)[0]
        server = _Server(family, target)
    except OSError as error:
        raise InputError(f"can't serve metrics on {address}: {error.strerror}") from None
    server.set_app(make_wsgi_app(registry))
    threading.Thread(target=server.serve_forever, daemon=True).start()
    return join_address(host, server.server_port)


class _QuietHandler(WSGIRequestHandler):
    def log_message(self, *_: object) -> None:
        pass


class _Server(ThreadingMixIn, WSGIServer):
    """The usual one looks up its own name in reverse DNS, which can take half a minute."""

    daemon_threads = True

    def __init__(self, family: socket.AddressFamily, target: Any) -> None:
        self.address_family = family
        super().__init__(target, _QuietHandler)

    def server_bind(self) -> None:
        TCPServer.server_bind(self)
        self.server_name, self.server_port = self.socket.getsockname()[:2]
        self.setup_environ()
